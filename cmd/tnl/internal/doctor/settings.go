package doctor

import (
	"fmt"
	"io/fs"
	"path"
	"strconv"
	"strings"
)

// A Setting is a setting of the kernel that decides whether packets get through.
type Setting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	OK    bool   `json:"ok"`
	// Effect is what goes wrong, unless OK.
	Effect string `json:"effect,omitempty"`
	Fixes  []Fix  `json:"fixes,omitempty"`
}

// wantedBuffer is the size that the host's sockets ask for.
const wantedBuffer = 4 << 20

// readSettings leaves out what the system does not have.
func readSettings(root fs.FS) []Setting {
	settings := []Setting{}
	atLeast := func(name string, want int, effect, what string) {
		value, err := strconv.Atoi(readLine(root, "proc/sys/"+strings.ReplaceAll(name, ".", "/")))
		if err != nil {
			return
		}
		s := Setting{Name: name, Value: strconv.Itoa(value), OK: value >= want}
		if !s.OK {
			s.Effect, s.Fixes = effect, []Fix{{what, fmt.Sprintf("sudo sysctl -w %s=%d", name, want)}}
		}
		settings = append(settings, s)
	}
	atLeast("net.ipv4.ip_forward", 1, "over IPv4, a tun or fd link reaches only this machine",
		"forward, and have peers route tnl's addresses to this machine")
	atLeast("net.ipv6.conf.all.forwarding", 1, "over IPv6, a tun or fd link reaches only this machine",
		"forward; an interface that needs router advertisements then needs accept_ra=2")
	if s, ok := reversePathFilter(root); ok {
		settings = append(settings, s)
	}
	atLeast("net.core.rmem_max", wantedBuffer, "without CAP_NET_ADMIN, a host or udp link may drop bursts",
		"allow larger socket buffers")
	return settings
}

// reversePathFilter finds the interfaces with a strict filter. Each follows the
// higher of its own value and that of "all": 0 is off, 1 strict and 2 loose.
func reversePathFilter(root fs.FS) (Setting, bool) {
	files, _ := fs.Glob(root, "proc/sys/net/ipv4/conf/*/rp_filter") // the pattern is valid
	all := readLine(root, "proc/sys/net/ipv4/conf/all/rp_filter")
	var strict []string
	for _, file := range files {
		name := path.Base(path.Dir(file))
		if name != "all" && name != "default" && name != "lo" && max(all, readLine(root, file)) == "1" {
			strict = append(strict, name)
		}
	}
	s := Setting{Name: "net.ipv4.conf.*.rp_filter", Value: "not strict", OK: len(strict) == 0}
	if !s.OK {
		s.Value = "strict"
		s.Effect = "a multi-homed peer's packets are dropped on " + strings.Join(strict, ", ") + " unless replies would leave the same way"
		s.Fixes = []Fix{{"filter loosely", "sudo sysctl -w net.ipv4.conf.all.rp_filter=2"}}
	}
	return s, all != ""
}

// readLine returns a one-line file, or nothing if it cannot be read.
func readLine(root fs.FS, name string) string {
	text, _ := fs.ReadFile(root, name)
	return strings.TrimSpace(string(text))
}
