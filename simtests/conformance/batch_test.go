package conformance

import (
	"net/netip"
	"testing"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// A batchLink hands the stack all the packets of a step in one call, as a
// device does when it is busy. Simnet's links deliver them one at a time.
type batchLink struct {
	peer  func([]byte)
	stack stack.Receiver
}

func (b *batchLink) MTU() int                { return 1500 }
func (b *batchLink) Attach(r stack.Receiver) { b.stack = r }
func (b *batchLink) Close() error            { return nil }

func (b *batchLink) Send(packets []stack.Packet) error {
	for _, p := range packets {
		b.peer(p.Data)
	}
	return nil
}

// batching returns an association on a batchLink, past its first DATA.
func batching(t *testing.T) *ladder {
	t.Helper()
	l := in(t, closed)
	link := &batchLink{peer: l.receive}
	node, err := stack.New(stack.Config{Link: link, Addrs: []netip.Prefix{netip.PrefixFrom(l.addrs["Z"], 24)}, Clock: l.net})
	l.must(err)
	t.Cleanup(func() { node.Close() })
	l.ep, err = sctp.Open(node, sctp.Addr{Port: stackPort}, sctp.Config{})
	l.must(err)
	l.deliver = func(packets []stack.Packet) { link.stack.Receive(packets) }
	return l.accepts("INIT").send("DATA 1").expect("SACK 1")
}

// §6.2, a departure
func TestABatchSharesASackAmong16Packets(t *testing.T) {
	batching(t).send(each("DATA %d", 2, 21)...).expect("SACK 17", "SACK 21")
}

// §7.2.4, §6.7: enough for a fast retransmission, and then the final state.
func TestABatchStillReportsAGapThreeTimes(t *testing.T) {
	l := batching(t).send(each("DATA %d", 3, 10)...)
	l.expect("SACK 1 gaps=3", "SACK 1 gaps=3-4", "SACK 1 gaps=3-5", "SACK 1 gaps=3-10")
	l.send("DATA 11", "DATA 12").expect("SACK 1 gaps=3-11", "SACK 1 gaps=3-12")
}
