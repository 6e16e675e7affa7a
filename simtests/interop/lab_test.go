//go:build interop && linux

package interop

import (
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// The other tests mean nothing if the lab hides a failure, leaves a privilege
// in place, or does not really cut a link.
func TestLabTellsTheTruth(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	for want, user := range map[string]*lab.Netns{
		"0000000000000000": ns.Nobody(),
		"0000000000002000": ns.Nobody("net_raw"),
	} {
		if got := user.Sh(t, "id -un; grep CapEff /proc/self/status"); got != "nobody\nCapEff:\t"+want+"\n" {
			t.Errorf("got %q, want nobody with capabilities %s", got, want)
		}
	}

	linux := lab.BootLinux(t, ns)
	if got := linux.Sh(t, "cat /proc/net/protocols"); !strings.Contains(got, "SCTPv6") {
		t.Errorf("the guest has no SCTP:\n%s", got)
	}
	if status := linux.Start(t, "exit 3").Wait(); status != 3 {
		t.Errorf("got status %d, want 3", status)
	}
	sleeper := linux.Start(t, "echo asleep; sleep 1000")
	sleeper.WaitFor("asleep")
	sleeper.Kill()

	ns.Cut(t, "peer0")
	linux.Sh(t, "ping -c1 198.51.100.1; ping -c1 2001:db8:b::1")
	if linux.Start(t, "ping -c1 -W0.2 192.0.2.1").Wait() == 0 {
		t.Error("a ping crossed a cut link")
	}
	ns.Restore(t, "peer0")
	linux.Sh(t, "ping -c1 192.0.2.1")
}
