// Package doctor finds out which links work for the current user, and what
// would mend the rest. It opens each link for a moment, sends nothing, and
// leaves the host as it was.
package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

// A Report is what the doctor found.
type Report struct {
	Process  Process   `json:"process"`
	Links    []Link    `json:"links"`
	Settings []Setting `json:"settings"`
}

// A Link is the verdict on one value of --link.
type Link struct {
	Link     string   `json:"link"`
	SCTP     bool     `json:"sctp"`
	GTPU     bool     `json:"gtpu"`
	Offloads []string `json:"offloads,omitempty"`
	Causes   []string `json:"causes,omitempty"` // of what does not work
	Fixes    []Fix    `json:"fixes,omitempty"`
}

// A Fix is one way to mend a fault.
type Fix struct {
	// What says what the command does, or what to do if there is none.
	What    string `json:"what"`
	Command string `json:"command,omitempty"`
}

// Examine tries the given links, or one of each kind if none is given.
func Examine(specs ...link.Spec) Report {
	root := os.DirFS("/")
	r := Report{Process: readProcess(root), Settings: readSettings(root)}
	if len(specs) == 0 {
		specs = []link.Spec{link.Default, {Kind: link.FD, FD: inheritedTUN()}, {Kind: link.Host}, {Kind: link.UDP, Port: stack.EncapsulationPort}}
	}
	for _, spec := range specs {
		l := Link{Link: spec.String()}
		switch spec.Kind {
		case link.TUN:
			l.tryTUN(spec.Name, r.Process)
		case link.FD:
			l.tryFD(spec.FD)
		default:
			l.trySockets(spec.Port, r.Process)
		}
		r.Links = append(r.Links, l)
	}
	return r
}

// Works reports whether some link carries both protocols.
func (r Report) Works() bool {
	for _, l := range r.Links {
		if l.SCTP && l.GTPU {
			return true
		}
	}
	return false
}

var quotedCommand = regexp.MustCompile("`(sudo [^`]+)`")

// fail records an error of the library, which reads "cause; remedy". Its
// remedy counts unless the caller knows better ones.
func (l *Link) fail(err error, better ...Fix) {
	cause, remedy, _ := strings.Cut(strings.TrimPrefix(err.Error(), "tun: "), "; ")
	l.Causes = append(l.Causes, cause)
	l.Fixes = append(l.Fixes, better...)
	if len(better) > 0 || remedy == "" {
		return
	}
	fix := Fix{What: remedy}
	if m := quotedCommand.FindStringSubmatch(remedy); m != nil {
		fix = Fix{What: strings.Replace(remedy, m[0], "this command", 1), Command: m[1]}
	}
	l.Fixes = append(l.Fixes, fix)
}

func (l *Link) offload(name string, on bool) {
	if on {
		l.Offloads = append(l.Offloads, name)
	}
}

// A device is a TUN device as it was before the doctor touched it.
type device struct{ exists, up, virtio bool }

func (l *Link) tryTUN(name string, p Process) {
	dev := findDevice(name)
	try := name
	if dev.exists && !dev.up {
		// Bringing it up and down again would lose its IPv6 addresses. Whoever
		// may create a device may also bring this one up.
		try = ""
	}
	d, err := tun.Open(tun.Config{Name: try})
	switch {
	case err == nil:
		l.SCTP, l.GTPU = true, true
		l.offload("tcp-segmentation", d.Offloads().TCP)
		l.offload("udp-segmentation", d.Offloads().UDP)
		d.Close()
		if dev.up && !dev.virtio {
			// A device keeps the header format of its last user.
			if d, err := tun.Open(tun.Config{Name: name, NoOffloads: true}); err == nil {
				d.Close()
			}
		}
	case !mayOpenTUN():
		l.fail(err)
		l.Fixes = append(l.Fixes, p.containerFix("NET_ADMIN", " --device /dev/net/tun")...)
	case try != name:
		l.fail(fmt.Errorf("%s is down", name), Fix{"bring it up", "sudo ip link set " + name + " up"})
	case !dev.exists && errors.Is(err, fs.ErrPermission):
		premade := Fix{
			What:    "make the device for this user, then route tnl's addresses to it",
			Command: fmt.Sprintf("sudo ip tuntap add dev %[1]s mode tun user %[2]d && sudo ip link set %[1]s up", name, p.UID),
		}
		l.fail(err, append([]Fix{premade}, p.grant("NET_ADMIN", " --device /dev/net/tun")...)...)
	default:
		l.fail(err)
	}
}

// tryFD only looks: the descriptor's state is shared with the parent process.
func (l *Link) tryFD(fd int) {
	if fd < 0 {
		l.Link = "fd:N"
		l.fail(errors.New("no TUN descriptor was inherited"))
	} else if err := checkTUN(fd); err != nil {
		l.fail(fmt.Errorf("descriptor %d is not an attached TUN device (%w); have the parent process pass one", fd, err))
	} else {
		l.SCTP, l.GTPU = true, true
	}
}

// trySockets tries the udp link on a port, or with zero the host link.
func (l *Link) trySockets(udpPort uint16, p Process) {
	h, err := host.New(host.Config{SCTPOverUDP: stack.Encapsulation{Port: udpPort}, SilentSCTP: true})
	if err != nil {
		l.fail(err)
		return
	}
	defer h.Close()
	bind := func(protocol netio.Protocol, port uint16) error {
		_, err := netio.Of(h).Bind(netio.Binding{Protocol: protocol, Port: port, Handler: deaf{}})
		return err
	}

	switch err := bind(netio.SCTP, 0); {
	case err == nil:
		l.SCTP = true
	case udpPort == 0 && errors.Is(err, fs.ErrPermission):
		l.fail(err, p.grant("NET_RAW", "")...)
	case errors.Is(err, stack.ErrPortInUse):
		l.fail(err, findHolder(udpPort))
	default:
		l.fail(err)
	}
	const gtpuPort = 2152
	switch err := bind(netio.UDP, gtpuPort); {
	case err == nil:
		l.GTPU = true
	case errors.Is(err, stack.ErrPortInUse):
		l.fail(err, findHolder(gtpuPort))
	default:
		l.fail(err)
	}
	offloads := h.Offloads()
	l.offload("batches", offloads.Batch)
	l.offload("udp-gso", offloads.GSO)
	l.offload("udp-gro", offloads.GRO)
}

func findHolder(port uint16) Fix {
	return Fix{
		What:    "use an address on which the port is free, or stop the process that this shows",
		Command: fmt.Sprintf("sudo ss -uanp sport = :%d", port),
	}
}

// deaf is the handler of a socket that is bound only to see whether it can be.
type deaf struct{}

func (deaf) HandleDatagrams([]netio.Datagram) {}
func (deaf) HandleICMP(netio.ICMPError)       {}
