//go:build interop && linux

package interop

import (
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// newSCTPHosts returns a namespace for tnl, at 192.0.2.1 and 2001:db8:a::1,
// which is the default router of one for a peer, at .2 and ::2.
func newSCTPHosts(t *testing.T) (ours, theirs *lab.Netns) {
	ours, theirs = lab.NewNetns(t), lab.NewNetns(t)
	lab.Veth(t,
		lab.End{Netns: ours, Name: "peer0", Addrs: []string{"192.0.2.1/24", "2001:db8:a::1/64"}},
		lab.End{Netns: theirs, Name: "eth0", Addrs: []string{"192.0.2.2/24", "2001:db8:a::2/64"}})
	theirs.Sh(t, "ip route add default via 192.0.2.1; ip route add default via 2001:db8:a::1")
	theirs.AllowRawSCTP(t)
	return ours, theirs
}

func usrsctpIn(ns *lab.Netns) sctpPeer {
	return func(t *testing.T, args string) *lab.Proc {
		t.Helper()
		program := lab.CC(t, "testdata/sctp_usrsctp.c", "-lusrsctp", "-pthread")
		return ns.Start(t, append([]string{program}, strings.Fields(args)...)...)
	}
}

func TestSCTPWithUsrsctp(t *testing.T) {
	t.Parallel()
	for _, family := range []struct{ name, ours, theirs string }{
		{"IPv4", "203.0.113.1/203.0.113.2", "192.0.2.2"},
		{"IPv6", "[2001:db8:c::1]", "[2001:db8:a::2]"},
	} {
		t.Run(family.name, func(t *testing.T) {
			t.Parallel()
			ours, theirs := newSCTPHosts(t)
			p := sctpPair{ns: ours, peer: usrsctpIn(theirs), ours: family.ours, theirs: family.theirs}
			t.Run("serves", p.testServes)
			t.Run("dials", p.testDials)
		})
	}
}
