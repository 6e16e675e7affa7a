//go:build interop && linux

package interop

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// A finding is a link or a setting in the output of "tnl doctor --json".
type finding struct {
	Link, Name       string
	SCTP, GTPU, OK   bool
	Offloads, Causes []string
	Fixes            []struct{ What, Command string }
}

func parseFindings(t *testing.T, stdout string) map[string]finding {
	t.Helper()
	var report struct{ Links, Settings []finding }
	if err := json.Unmarshal([]byte(stdout), &report); err != nil {
		t.Fatalf("%q: %v", stdout, err)
	}
	found := make(map[string]finding)
	for _, f := range slices.Concat(report.Links, report.Settings) {
		found[f.Link+f.Name] = f
	}
	return found
}

func examine(t *testing.T, ns *lab.Netns, tnl string) map[string]finding {
	t.Helper()
	return parseFindings(t, ns.Run(t, tnl, "doctor", "--json"))
}

// mend runs the first fix of a finding, as root.
func mend(t *testing.T, ns *lab.Netns, f finding) {
	t.Helper()
	if len(f.Fixes) == 0 || f.Fixes[0].Command == "" {
		t.Fatalf("no command mends %+v", f)
	}
	ns.Sh(t, strings.ReplaceAll(f.Fixes[0].Command, "sudo ", ""))
}

func TestDoctorAgreesWithThePrivileges(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	for name, c := range map[string]struct {
		user      *lab.Netns
		tun, host bool
	}{
		"root":          {ns, true, true},
		"nobody":        {ns.Nobody(), false, false},
		"CAP_NET_RAW":   {ns.Nobody("net_raw"), false, true},
		"CAP_NET_ADMIN": {ns.Nobody("net_admin"), true, false},
	} {
		found := examine(t, c.user, lab.TNL(t))
		for link, want := range map[string][2]bool{
			"tun:tnl0": {c.tun, c.tun}, "fd:N": {}, "host": {c.host, true}, "udp:9899": {true, true},
		} {
			f := found[link]
			if [2]bool{f.SCTP, f.GTPU} != want || (len(f.Causes) == 0) != f.SCTP || (len(f.Offloads) > 0) != f.GTPU {
				t.Errorf("%s, %s: got %+v, want SCTP and GTP-U %v", name, link, f, want)
			}
		}
	}
	if status := ns.Nobody().Start(t, lab.TNL(t), "doctor", "--link", "host").Wait(); status != 1 {
		t.Errorf("got status %d for a link that does not work, want 1", status)
	}
}

func TestDoctorsCommandsMendWhatTheyName(t *testing.T) {
	t.Parallel()
	ns, _ := newSCTPHosts(t)
	ns.Sh(t, "sysctl -w net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0 net.ipv4.conf.peer0.rp_filter=1")
	tnl := lab.Dir(t) + "/a copy of tnl" // setcap changes the file
	lab.Run(t, "cp", lab.TNL(t), tnl)

	for _, name := range []string{"tun:tnl0", "host", "net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding", "net.ipv4.conf.*.rp_filter"} {
		before := examine(t, ns.Nobody(), tnl)[name]
		if before.SCTP || before.OK {
			t.Errorf("%s needs no mending: %+v", name, before)
		}
		mend(t, ns, before)
		if after := examine(t, ns.Nobody(), tnl)[name]; !after.SCTP && !after.OK {
			t.Errorf("%s is not mended: %+v", name, after)
		}
	}

	ns.Sh(t, "ip link set tnl0 down")
	mend(t, ns, examine(t, ns.Nobody(), tnl)["tun:tnl0"])
	if after := examine(t, ns.Nobody(), tnl)["tun:tnl0"]; !after.SCTP {
		t.Errorf("a device that was down is not mended: %+v", after)
	}
}

func TestDoctorChangesNothingAndSendsNothing(t *testing.T) {
	t.Parallel()
	ns, _ := newSCTPHosts(t)
	// The kernel itself chatters in ICMPv6.
	ns.Run(t, "nft", `table inet watch {
		chain out { type filter hook output priority raw; meta l4proto != ipv6-icmp counter; }
	}`)
	ns.Sh(t, `sysctl -w net.ipv6.conf.default.addr_gen_mode=1
		ip tuntap add dev up0 mode tun; ip link set up0 up
		ip tuntap add dev down0 mode tun; ip address add 2001:db8:d::1/64 dev down0`)
	const state = `ip -details address show type tun | sed 's/ state [A-Z]*//'; ip route; nft list ruleset
		sysctl -a -r 'forward|rp_filter'`
	before := ns.Sh(t, state)
	ns.Run(t, lab.TNL(t), "doctor")
	ns.Run(t, lab.TNL(t), "doctor", "--link", "tun:up0")
	ns.Run(t, lab.TNL(t), "doctor", "--link", "tun:down0")
	// The kernel takes a moment to show that a carrier is off again.
	lab.Eventually(t, "the host to be as it was:\n"+before, func() bool { return ns.Sh(t, state) == before })
}

func TestDoctorSeesTheKernelsOwnSCTP(t *testing.T) {
	t.Parallel()
	linux := lab.BootLinux(t, lab.NewNetns(t))
	doctor := lab.TNL(t) + " doctor --json"
	found := parseFindings(t, linux.Sh(t, doctor))
	if f := found["host"]; f.SCTP || !f.GTPU || !strings.Contains(strings.Join(f.Causes, ""), "kernel's own SCTP") || !found["udp:9899"].SCTP {
		t.Errorf("with the module loaded, got %+v", found)
	}
}
