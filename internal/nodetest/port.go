package nodetest

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

// patience bounds each wait. It is long, because a busy machine must not fail a test.
const patience = 30 * time.Second

// A Port is a socket that keeps what it receives.
type Port struct {
	netio.Socket
	Datagrams chan netio.Datagram
	Errors    chan netio.ICMPError
	Evictions atomic.Int32

	t        testing.TB
	protocol netio.Protocol
}

// Bind returns a Port that is closed when the test ends.
func Bind(t testing.TB, node stack.Node, protocol netio.Protocol, port uint16, addrs ...netip.Addr) *Port {
	t.Helper()
	p := &Port{Datagrams: make(chan netio.Datagram, 1024), Errors: make(chan netio.ICMPError, 64), t: t, protocol: protocol}
	var err error
	if p.Socket, err = netio.Of(node).Bind(netio.Binding{Protocol: protocol, Addrs: addrs, Port: port, Handler: p}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { p.Close() })
	return p
}

// HandleDatagrams copies the batch to p.Datagrams, as far as there is room.
func (p *Port) HandleDatagrams(batch []netio.Datagram) {
	for _, d := range batch {
		d.Data = bytes.Clone(d.Data)
		offer(p.Datagrams, d)
	}
}

// HandleICMP copies e to p.Errors, if there is room.
func (p *Port) HandleICMP(e netio.ICMPError) {
	e.Data = bytes.Clone(e.Data)
	offer(p.Errors, e)
}

// HandleClose counts in p.Evictions.
func (p *Port) HandleClose() { p.Evictions.Add(1) }

func offer[T any](ch chan T, v T) {
	select {
	case ch <- v:
	default:
	}
}

// Next waits for a value on ch.
func Next[T any](t testing.TB, ch <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-ch:
	case <-time.After(patience):
		t.Fatalf("no %T arrived", v)
	}
	return v
}

// To returns a datagram of size bytes for a port, whose contents depend on seq.
func (p *Port) To(addr netip.Addr, port uint16, size, seq int) netio.Datagram {
	d := netio.Datagram{Data: make([]byte, size)}
	for i := range d.Data {
		d.Data[i] = byte(seq + i + i>>8)
	}
	if p.protocol == netio.SCTP {
		binary.BigEndian.PutUint32(d.Data, uint32(p.Port())<<16|uint32(port))
		port = 0
	}
	d.Remote = netip.AddrPortFrom(addr, port)
	return d
}

// Try sends the datagrams as one batch.
func (p *Port) Try(datagrams ...netio.Datagram) error {
	b := netio.NewBatch()
	defer b.Release()
	for _, d := range datagrams {
		b.Commit(d.Envelope, append(b.Reserve(), d.Data...))
	}
	return p.Send(b)
}

// Put is Try, and requires success.
func (p *Port) Put(datagrams ...netio.Datagram) {
	p.t.Helper()
	if err := p.Try(datagrams...); err != nil {
		p.t.Fatal(err)
	}
}

// Expect requires that the next datagram has the data of want, and returns it.
func (p *Port) Expect(want netio.Datagram) netio.Datagram {
	p.t.Helper()
	got := Next(p.t, p.Datagrams)
	if !bytes.Equal(got.Data, want.Data) {
		p.t.Fatalf("received %d bytes %.16x, want %d bytes %.16x", len(got.Data), got.Data, len(want.Data), want.Data)
	}
	return got
}

// A Func is a Handler that ignores ICMP errors.
type Func func([]netio.Datagram)

// HandleDatagrams calls f.
func (f Func) HandleDatagrams(batch []netio.Datagram) { f(batch) }

// HandleICMP does nothing.
func (Func) HandleICMP(netio.ICMPError) {}
