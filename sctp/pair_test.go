package sctp_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

const oneWay = 5 * time.Millisecond

var (
	addrA = sctp.MustParseAddr("192.0.2.1:36422")
	addrB = sctp.MustParseAddr("192.0.2.2:36422")
	// bothB is all of b's addresses in a multi-homed pair.
	bothB = sctp.MustParseAddr("192.0.2.2/[2001:db8::2]:36422")
)

// A pair is two nodes on a simulated network, for blocking code.
type pair struct {
	*simnet.Network
	t       *testing.T
	a, b    *simnet.Node
	primary *simnet.Link
}

func withPair(t *testing.T, f func(*testing.T, *pair)) {
	simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, n *simnet.Network) { f(t, newPair(t, n)) })
}

func newPair(t *testing.T, n *simnet.Network) *pair {
	p := &pair{Network: n, t: t, a: n.AddNode("a"), b: n.AddNode("b")}
	p.primary = n.Connect(p.a, "192.0.2.1/24", p.b, "192.0.2.2/24", simnet.Conditions{Delay: oneWay})
	return p
}

// multiHome adds a second link, with IPv6.
func (p *pair) multiHome() *simnet.Link {
	return p.Connect(p.a, "2001:db8::1/64", p.b, "2001:db8::2/64", simnet.Conditions{Delay: oneWay})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (p *pair) listen(cfg sctp.Config) *sctp.Listener {
	return must(sctp.Listen(p.b.Stack(), sctp.Addr{Port: addrB.Port}, cfg))
}

func (p *pair) dial(cfg sctp.Config) *sctp.Conn {
	return must(sctp.Dial(p.t.Context(), p.a.Stack(), sctp.Addr{Port: addrA.Port}, addrB, cfg))
}

// connect returns a's end and b's, with their Up events read.
func (p *pair) connect(cfgA, cfgB sctp.Config) (client, server *sctp.Conn) {
	ln := p.listen(cfgB)
	client = p.dial(cfgA)
	server = must(ln.AcceptSCTP(p.t.Context()))
	nextEvent[sctp.Up](p.t, client)
	nextEvent[sctp.Up](p.t, server)
	return client, server
}

// dropFirst loses the first packet that has a chunk for which match holds.
func (p *pair) dropFirst(match func(wire.Chunk) bool) (dropped *bool) {
	dropped = new(bool)
	p.Intercept(func(pkt *simnet.Packet) {
		for c := range chunks(*pkt) {
			if !*dropped && match(c) {
				*dropped = true
				pkt.Drop()
			}
		}
	})
	return dropped
}

// watch calls f with every chunk that arrives.
func (p *pair) watch(f func(simnet.Packet, wire.Chunk)) {
	p.Watch(func(pkt simnet.Packet) {
		for c := range chunks(pkt) {
			if pkt.Fate.Arrived() {
				f(pkt, c)
			}
		}
	})
}

func chunks(pkt simnet.Packet) func(func(wire.Chunk) bool) {
	if parsed, err := wire.Parse(pkt.Payload()); err == nil {
		return parsed.Chunks()
	}
	return func(func(wire.Chunk) bool) {}
}

// next returns the next delivery that is not a path event.
func next(t *testing.T, c *sctp.Conn) sctp.Delivery {
	t.Helper()
	for {
		d, err := c.Receive(t.Context(), nil)
		if err != nil {
			t.Fatal(err)
		}
		if _, skip := d.Event.(sctp.PathChange); !skip {
			return d
		}
	}
}

func nextEvent[E sctp.Event](t *testing.T, c *sctp.Conn) E {
	t.Helper()
	d := next(t, c)
	e, ok := d.Event.(E)
	if !ok {
		t.Fatalf("got %v (%d bytes), want a %T", d.Event, len(d.Data), e)
	}
	return e
}

func expect(t *testing.T, c *sctp.Conn, want []byte) sctp.Message {
	t.Helper()
	d := next(t, c)
	if d.Event != nil || d.Partial || !bytes.Equal(d.Data, want) {
		t.Fatalf("got %v and %d bytes %.20q, want %d bytes %.20q", d.Event, len(d.Data), d.Data, len(want), want)
	}
	return d.Message
}

func send(t *testing.T, c *sctp.Conn, data []byte) {
	t.Helper()
	if err := c.Send(t.Context(), sctp.Message{Data: data}); err != nil {
		t.Error(err)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

// payload returns n bytes that differ for each n.
func payload(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(b)
	return b
}

// async runs f beside the test, and returns a function that waits for its error.
func async(f func() error) (wait func() error) {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return func() error { return <-done }
}
