package doctor

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
)

// A Process is who the links were tried as.
type Process struct {
	UID int `json:"uid"`
	// Capabilities are those held of CAP_NET_ADMIN and CAP_NET_RAW.
	Capabilities []string `json:"capabilities"`
	System       string   `json:"system"`
	Container    bool     `json:"container"`

	program  string
	bounding uint64 // the capabilities that it could gain
	noGain   bool   // no_new_privs: a file's capabilities are ignored
}

var capabilityBits = map[string]uint64{"NET_ADMIN": 1 << 12, "NET_RAW": 1 << 13}

func readProcess(root fs.FS) Process {
	p := Process{UID: os.Geteuid(), Capabilities: []string{}}
	p.program, _ = os.Executable() // only for show
	p.System = strings.TrimSpace(runtime.GOOS + " " + readLine(root, "proc/sys/kernel/osrelease"))

	status, _ := fs.ReadFile(root, "proc/self/status") // not every system has it
	field := func(name string) uint64 {
		_, rest, _ := strings.Cut(string(status), "\n"+name+":\t")
		hex, _, _ := strings.Cut(rest, "\n")
		n, _ := strconv.ParseUint(hex, 16, 64)
		return n
	}
	for _, name := range []string{"NET_ADMIN", "NET_RAW"} {
		if field("CapEff")&capabilityBits[name] != 0 {
			p.Capabilities = append(p.Capabilities, "CAP_"+name)
		}
	}
	p.bounding, p.noGain = field("CapBnd"), field("NoNewPrivs") != 0

	for _, mark := range []string{".dockerenv", "run/.containerenv", "var/run/secrets/kubernetes.io"} {
		if _, err := fs.Stat(root, mark); err == nil {
			p.Container = true
		}
	}
	return p
}

// grant returns the ways to give the program a capability. A container also
// needs dockerFlags.
func (p Process) grant(capability, dockerFlags string) []Fix {
	if p.bounding&capabilityBits[capability] != 0 && !p.noGain {
		// setcap replaces what the file had.
		caps := "cap_" + strings.ToLower(capability)
		for _, held := range p.Capabilities {
			caps += "," + strings.ToLower(held)
		}
		setcap := Fix{"give the program CAP_" + capability, fmt.Sprintf("sudo setcap %s+ep %s", caps, shellQuote(p.program))}
		return append([]Fix{setcap}, p.containerFix(capability, dockerFlags)...)
	}
	// Here setcap would do nothing, or stop the program from starting.
	p.Container = true
	unit := Fix{What: fmt.Sprintf("under systemd, add AmbientCapabilities=CAP_%[1]s and CapabilityBoundingSet=CAP_%[1]s to the unit", capability)}
	return append(p.containerFix(capability, dockerFlags), unit)
}

func (p Process) containerFix(capability, dockerFlags string) []Fix {
	if !p.Container {
		return nil
	}
	return []Fix{{
		What:    "start the container with these flags (in Kubernetes, securityContext.capabilities.add)",
		Command: fmt.Sprintf("docker run --cap-add %s%s ...", capability, dockerFlags),
	}}
}

var plainWord = regexp.MustCompile(`^[\w/.+=@-]+$`)

func shellQuote(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
