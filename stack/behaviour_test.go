package stack_test

import (
	"net/netip"
	"testing"

	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/stack"
)

var (
	aAddrs = []netip.Addr{a4, netip.MustParseAddr("192.0.2.11"), a6, netip.MustParseAddr("2001:db8::1a")}
	bAddrs = []netip.Addr{b4, netip.MustParseAddr("192.0.2.12"), b6, netip.MustParseAddr("2001:db8::1b")}
)

func TestBehaviour(t *testing.T) {
	for name, encap := range map[string][2]stack.Encapsulation{
		"OnIP":  {},
		"InUDP": {{Port: 9899, PeerPort: 9900}, {Port: 9900, PeerPort: 9899}},
	} {
		t.Run(name, func(t *testing.T) {
			a, aw := newStack(t, stack.Config{SCTPOverUDP: encap[0]}, aAddrs...)
			b, bw := newStack(t, stack.Config{SCTPOverUDP: encap[1]}, bAddrs...)
			join(t, aw, bw)
			nodetest.Run(t, nodetest.End{Node: a, Addrs: aAddrs}, nodetest.End{Node: b, Addrs: bAddrs})
			nodetest.RunClose(t, a, func() { a.Close() })
		})
	}
}

func TestBehaviourOnAnUnmodifiedNetstack(t *testing.T) {
	a, w := newStack(t, stack.Config{}, aAddrs...)
	b := newPlainNetstack(t, bAddrs...)
	w.peer = later(t, b.inject)
	toA := later(t, func(p []byte) { w.inject(p) })
	b.link.AddNotify(onWrite(func() {
		for _, p := range b.take() {
			toA([]stack.Packet{{Data: p}})
		}
	}))
	nodetest.Run(t, nodetest.End{Node: a, Addrs: aAddrs}, nodetest.End{Node: b.Node, Addrs: bAddrs})
	nodetest.RunClose(t, b.Node, b.stack.Close)
}
