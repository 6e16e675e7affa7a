package gtpu_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/stack"
)

// A tap is a link with no network behind it, for tests of batches, allocation
// and real concurrency.
type tap struct {
	stack.Receiver
	send func([]stack.Packet)
}

func (*tap) MTU() int                  { return 1500 }
func (l *tap) Attach(r stack.Receiver) { l.Receiver = r }
func (*tap) Close() error              { return nil }
func (l *tap) Send(packets []stack.Packet) error {
	l.send(packets)
	return nil
}

func tapped(t testing.TB, send func([]stack.Packet)) (*tap, *gtpu.Endpoint) {
	link := &tap{send: send}
	node := must(stack.New(stack.Config{Link: link, Addrs: []netip.Prefix{netip.PrefixFrom(self, 24)}}))
	t.Cleanup(func() { node.Close() })
	return link, must(gtpu.Open(node, gtpu.Config{}))
}

func arriving(m wire.Message) stack.Packet {
	return stack.Packet{Data: udpPacket(peer, self, must(m.Append(nil))), Verified: true}
}

func leaving(p stack.Packet) (m wire.Message) {
	if err := m.Parse(p.Data[ip.V4Len+ip.UDPLen:]); err != nil {
		panic(err)
	}
	return m
}

// addRelays opens n tunnels that relay to themselves, with TEIDs from 1.
func addRelays(ep *gtpu.Endpoint, n int) {
	for teid := range gtpu.TEID(n) {
		cfg := gtpu.TunnelConfig{Local: gtpu.Addr{IP: self, TEID: teid + 1}, Remote: gtpu.Addr{IP: peer2, TEID: teid + 1}}
		cfg.Relay = must(ep.Add(cfg))
		if err := cfg.Relay.Update(cfg); err != nil {
			panic(err)
		}
	}
}

// train returns 32 packets, for each of the first tunnels in turn.
func train(tunnels int, extensions wire.Extensions) (packets []stack.Packet) {
	for i := range 32 {
		packets = append(packets, arriving(wire.Message{
			Type: wire.GPDU, TEID: gtpu.TEID(1 + i%tunnels), Extensions: extensions, Payload: make([]byte, 1400),
		}))
	}
	return packets
}

func TestOneBatchInIsOneBatchOut(t *testing.T) {
	var batches []int
	link, ep := tapped(t, func(packets []stack.Packet) { batches = append(batches, len(packets)) })
	addRelays(ep, 5)
	link.Receive(train(5, nil))
	if err := ep.Tunnel(gtpu.Addr{IP: self, TEID: 1}).Update(gtpu.TunnelConfig{Handler: func(_ *gtpu.Tunnel, packets []gtpu.Packet) {
		batches = append(batches, -len(packets))
	}}); err != nil {
		t.Fatal(err)
	}
	link.Receive(train(1, nil))
	if !slices.Equal(batches, []int{32, -32}) {
		t.Errorf("got batches of %v", batches)
	}
}

func TestSteadyTrafficDoesNotAllocate(t *testing.T) {
	if nodetest.Race {
		t.Skip("the race detector empties pools")
	}
	link, ep := tapped(t, func([]stack.Packet) {})
	addRelays(ep, 1)
	remote := gtpu.Addr{IP: peer, TEID: 1}
	reader := must(ep.Add(gtpu.TunnelConfig{Local: gtpu.Addr{TEID: 2}, Remote: remote, Direction: gtpu.Uplink}))
	must(ep.Add(gtpu.TunnelConfig{Local: gtpu.Addr{TEID: 3}, Remote: remote, Handler: func(t *gtpu.Tunnel, p []gtpu.Packet) { _ = t.Send(p...) }}))
	inner := must(ep.Add(gtpu.TunnelConfig{Local: gtpu.Addr{TEID: 4}, Remote: remote})).Link(0)
	inner.Attach(mirror{inner})
	packets, buf, ctx := train(4, none.AppendPDCPNumber(1)), make([]byte, 2000), t.Context()
	if n := testing.AllocsPerRun(100, func() {
		link.Receive(packets)
		for range 4 {
			must(reader.Write(must(reader.Receive(ctx, buf)).Payload))
			must(reader.Read(buf))
		}
	}); n != 0 || ep.Stats().PacketsSent != 101*28 {
		t.Errorf("%v allocations, and %+v", n, ep.Stats())
	}
}

type mirror struct{ stack.Link }

func (m mirror) Receive(packets []stack.Packet) { _ = m.Send(packets) }
func (mirror) LinkChanged(error)                {}

func TestNothingFollowsTheMarkerWhileOthersSend(t *testing.T) {
	var (
		mu    sync.Mutex
		ended = map[gtpu.TEID]bool{}
	)
	link, ep := tapped(t, func(packets []stack.Packet) {
		runtime.Gosched() // widens the time in which a batch is on its way
		mu.Lock()
		defer mu.Unlock()
		for _, p := range packets {
			m := leaving(p)
			if ended[m.TEID] {
				t.Errorf("a %v followed the marker to %v", m.Type, m.TEID)
			}
			ended[m.TEID] = m.Type == wire.EndMarker
		}
	})
	addRelays(ep, 1)
	tunnel, packets := ep.Tunnel(gtpu.Addr{IP: self, TEID: 1}), train(1, nil)
	var senders sync.WaitGroup
	for _, send := range []func(){func() { link.Receive(packets) }, func() { _ = tunnel.Send(text("a")) }, func() { _, _ = tunnel.Write(nil) }} {
		senders.Go(func() {
			for tunnel.Remote().IP.IsValid() {
				send()
			}
		})
	}
	const switches = 300
	for teid := range gtpu.TEID(switches) {
		if err := tunnel.Switch(gtpu.Addr{IP: peer2, TEID: teid + 2}); err != nil {
			t.Error(err)
		}
		runtime.Gosched()
	}
	cfg := gtpu.TunnelConfig{Handler: func(*gtpu.Tunnel, []gtpu.Packet) {}}
	if err := tunnel.Update(cfg); err != nil {
		t.Fatal(err)
	}
	senders.Wait()
	for teid := range gtpu.TEID(switches) {
		if !ended[teid+1] {
			t.Fatalf("no marker went to %v", teid+1)
		}
	}
}

// Packets keep arriving on another goroutine while the source starts to
// forward, and while the target merges two streams.
func TestHandoverKeepsTheOrderUnderConcurrency(t *testing.T) {
	const total = 400
	for range 20 {
		var next uint32
		link, ep := tapped(t, func(packets []stack.Packet) {
			for _, p := range packets {
				if n := binary.BigEndian.Uint32(leaving(p).Payload); n != next {
					t.Errorf("got packet %d, want %d", n, next)
				}
				next++
			}
		})
		bearer := must(ep.Add(gtpu.TunnelConfig{}))
		h := must(bearer.ExpectForwarding(gtpu.HandoverConfig{Downlink: self, Timeout: 1 << 50}))
		feed := func(to *gtpu.Tunnel, first, end uint32) {
			for n := first; n < end; n++ {
				link.Receive([]stack.Packet{arriving(wire.Message{Type: wire.GPDU, TEID: to.Local().TEID, Payload: binary.BigEndian.AppendUint32(nil, n)})})
				runtime.Gosched()
			}
		}
		var wg sync.WaitGroup
		wg.Go(func() { feed(bearer, total/4, total) })
		wg.Go(func() {
			feed(h.Downlink, 0, total/4)
			link.Receive([]stack.Packet{arriving(stream(h.Downlink, "|")[0])})
		})
		for bearer.Stats().PacketsReceived < total/8 {
			runtime.Gosched()
		}
		must(bearer.Forward(gtpu.ForwardingAddrs{Downlink: target.Downlink}))
		if wg.Wait(); next != total {
			t.Fatalf("%d packets came out, of %d", next, total)
		}
	}
}

// BenchmarkRelay times a 1,400-byte packet through the stack and a relay, in
// trains of 32 for one tunnel among many.
func BenchmarkRelay(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for _, tunnels := range []int{1, 1_000_000} {
		b.Run(fmt.Sprint("tunnels=", tunnels), func(b *testing.B) {
			link, ep := tapped(b, func([]stack.Packet) {})
			before := heap()
			addRelays(ep, tunnels)
			each, packets := (heap()-before)/float64(tunnels), train(1, nil)
			b.ReportAllocs()
			for b.Loop() {
				link.Receive(packets)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(packets)), "ns/packet")
			if tunnels > 1 {
				b.ReportMetric(each, "B/tunnel")
			}
		})
	}
}
