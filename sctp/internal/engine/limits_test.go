package engine

import (
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("slow under the race detector, and has no concurrency")
	}
}

func dataChunk(tsn wire.TSN, stream wire.StreamID, flags wire.Flags, n int) []byte {
	return wire.AppendData(nil, wire.DataHeader{TSN: tsn, Stream: stream, Flags: flags}, noise[:n])
}

func drain(a *Association) (messages, bytes int) {
	for ; a.Readable(); a.Pop() {
		if m, notice := a.Peek(); notice == nil {
			messages, bytes = messages+1, bytes+len(m.Data)
		}
	}
	return messages, bytes
}

func strangersInit(i int) *netio.Datagram {
	b := wire.BeginChunk(wire.AppendHeader(nil, 5000, testPort, 0), wire.TypeInit, 0)
	b = wire.InitHeader{Tag: wire.Tag(i + 1), Window: 1 << 16, OutStreams: 65535, InStreams: 65535}.Append(b)
	d := &netio.Datagram{Data: wire.Seal(wire.EndChunk(b, wire.HeaderLen))}
	d.Local = netip.MustParseAddrPort("192.0.2.2:0")
	d.Remote = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 0)
	return d
}

func TestMillionInitsLeaveTheHeapFlatAndTrafficFlowing(t *testing.T) {
	skipIfShort(t)
	r, a, b := connected(t, Defaults())
	carry, answers, received := r.carry, 0, 0
	r.carry = func(from *host, d netio.Datagram) {
		if slices.Contains(from.peer.addrs, d.Remote.Addr()) {
			carry(from, d)
		} else {
			answers++
		}
	}
	before := liveHeap()
	const rounds, perRound = 1000, 1000 // in one second
	for round := range rounds {
		for i := range perRound {
			b.ep.Receive(r.now, strangersInit(round*perRound+i))
		}
		if err := a.Send(&Message{Data: noise[:100]}); err != nil {
			t.Fatal(err)
		}
		r.runFor(time.Millisecond)
		n, _ := drain(b)
		received += n
	}
	r.runFor(100 * time.Millisecond)
	n, _ := drain(b)
	if grown := liveHeap() - before; grown > 256<<10 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	stats := b.ep.Stats()
	if received+n != rounds || a.counters.Retransmits != 0 || stats.Associations != 1 {
		t.Errorf("%d messages arrived, with %d retransmits and %d associations", received+n, a.counters.Retransmits, stats.Associations)
	}
	if limit := 2 * b.ep.cfg.InitReplyRate; answers > limit || answers < limit*9/10 || int(stats.RepliesSuppressed) != rounds*perRound-answers {
		t.Errorf("%d answers and %d suppressed, for a limit of %d", answers, stats.RepliesSuppressed, limit)
	}
}

// hostile lists what a peer can do to make work. Each does n units of it, and
// BenchmarkHostilePeer shows that the cost of a unit does not depend on n.
var hostile = map[string]func(t testing.TB, n int){
	"one-byte fragments, last first": func(t testing.TB, n int) {
		cfg := Defaults()
		cfg.ReceiveBuffer = n * minCharge
		r, _, b := connected(t, cfg)
		first := b.arrivals.cum + 2 // behind a gap
		r.inject(b, dataChunk(first.Add(n-1), 5, wire.FlagEnd, 1))
		for i := n - 2; i > 0; i-- {
			r.inject(b, dataChunk(first.Add(i), 5, 0, 1))
		}
		r.inject(b, dataChunk(first, 5, wire.FlagBegin, 1))
		if messages, bytes := drain(b); messages != 1 || bytes != n || b.inbox.used != 0 {
			t.Errorf("%d messages of %d bytes, and %d still held", messages, bytes, b.inbox.used)
		}
	},
	"endless gaps": func(t testing.TB, n int) {
		r, _, b := connected(t, Defaults())
		r.silence()
		for i := range n {
			r.inject(b, dataChunk(b.arrivals.cum.Add(2+2*i), 5, wire.FlagBegin, 1))
			transmit(r, b.ep)
		}
		if c := b.counters; b.inbox.used > b.inbox.size || c.GapsTruncated == 0 || (n > 1<<14 && c.WindowDrops == 0) {
			t.Errorf("%d bytes held, counters %+v", b.inbox.used, c)
		}
	},
	"a message on each stream": func(t testing.TB, n int) {
		r, _, b := connected(t, Defaults())
		b.inStreams = 65535
		for i := 2; i < n; i++ {
			r.inject(b, dataChunk(b.arrivals.cum+1, wire.StreamID(i), wholeMessage, 1))
			if messages, _ := drain(b); messages != 1 {
				t.Fatalf("nothing on stream %d", i)
			}
		}
		if size := 2 * cap(b.reassembly.ssns); size > 4*n {
			t.Errorf("%d bytes for %d streams", size, n)
		}
	},
	"SACKs that never fill the first gap": func(t testing.TB, n int) {
		r, a, _ := connected(t, Defaults())
		n /= 2
		a.ep.cfg.SendBuffer, a.peerWindow, a.primary.cwnd = 1<<28, 1<<28, 1<<28
		for range n {
			_ = a.Send(&Message{Data: noise[:1]})
		}
		transmit(r, a.ep)
		for end := 2; end <= n; end++ {
			r.inject(a, wire.AppendSack(nil, a.flight.cum, 1<<28, []wire.Gap{{Start: 2, End: uint16(end)}}, nil))
		}
		if a.flight.acked.len != n-1 || a.counters.FastRetransmits != 1 {
			t.Errorf("%d of %d acknowledged, %d fast retransmits", a.flight.acked.len, n, a.counters.FastRetransmits)
		}
	},
}

// transmit is settle without the checks, whose cost grows with the window.
func transmit(r *rig, e *Endpoint) {
	b := netio.NewBatch()
	defer b.Release()
	for ; e.Pending(); b.Reset() {
		e.Transmit(r.now, b)
	}
}

func TestHostilePeerCostsBoundedMemory(t *testing.T) {
	skipIfShort(t)
	for name, attack := range hostile {
		t.Run(name, func(t *testing.T) { attack(t, 65534) })
	}
}

func BenchmarkHostilePeer(b *testing.B) {
	for name, attack := range hostile {
		for label, n := range map[string]int{"6k": 6000, "60k": 60_000} {
			b.Run(name+"/"+label, func(b *testing.B) {
				for b.Loop() {
					attack(b, n)
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/unit")
			})
		}
	}
}

func TestPeerThatNeverReadsHoldsTwoBuffersAndStaysUp(t *testing.T) {
	cfg := Defaults()
	cfg.SendBuffer, cfg.ReceiveBuffer = 64<<10, 64<<10
	r, a, b := connected(t, cfg)
	accepted := 0
	r.hosts[0].onChange = func() {
		for a.Send(&Message{Data: noise[:1]}) == nil {
			accepted++
		}
	}
	r.runFor(time.Hour)
	if limit := (cfg.SendBuffer + cfg.ReceiveBuffer) / minCharge; accepted > limit || a.state != Established || a.primary.state != PathActive {
		t.Fatalf("%d messages taken, of at most %d; state %d", accepted, limit, a.state)
	}
	r.hosts[0].onChange = nil
	received := 0
	r.hosts[1].onChange = func() { n, _ := drain(b); received += n }
	if !r.runUntil(time.Second, func() bool { return received == accepted }) {
		t.Errorf("%d of %d arrived in the second after the window opened", received, accepted)
	}
}

func TestOversizeMessageAbortsAsSoonAsItPassesTheLimit(t *testing.T) {
	cfg := Defaults()
	cfg.MaxMessageSize = 2000
	r, _, b := connected(t, cfg)
	r.inject(b, dataChunk(b.arrivals.cum+1, 5, wire.FlagBegin, 2000))
	if b.state != Established {
		t.Fatal(b.err)
	}
	r.inject(b, dataChunk(b.arrivals.cum+1, 5, 0, 1))
	if !errors.Is(b.err, ErrMessageTooLarge) || b.inbox.used != 0 || b.ep.stats.OversizeMessages != 1 {
		t.Errorf("error %v, %d bytes held", b.err, b.inbox.used)
	}
}

func TestEventsThatAPeerCanRepeatAreCapped(t *testing.T) {
	r, _, b := connected(t, Defaults())
	for range 1000 {
		r.inject(b, wire.AppendCauseChunk(nil, wire.TypeError, 0, wire.CauseOutOfResource, nil))
	}
	for range 100 {
		r.hosts[0].boot()
		r.hosts[0].dial()
		r.runFor(100 * time.Millisecond)
	}
	limit := b.ep.cfg.MaxEvents
	if b.inbox.items.Len() != limit+1 || b.Restarts() != 100 || int(b.ep.stats.EventsDropped) != 1000-limit {
		t.Errorf("%d events for %d restarts, %d dropped", b.inbox.items.Len(), b.Restarts(), b.ep.stats.EventsDropped)
	}
}

func TestPeerAddressesAreCapped(t *testing.T) {
	cfg := Defaults()
	r := newRig(t, 1, [2]Config{cfg, cfg}, [2]int{1, 1})
	for i := range 99 {
		r.hosts[0].addrs = append(r.hosts[0].addrs, netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}))
	}
	r.hosts[0].dial()
	r.runFor(time.Second)
	b := r.hosts[1].assocs[0]
	if len(b.paths) != cfg.MaxPeerAddrs || int(b.ep.stats.AddrsIgnored) != 100-cfg.MaxPeerAddrs {
		t.Errorf("%d paths, %d addresses ignored", len(b.paths), b.ep.stats.AddrsIgnored)
	}
}

func TestIdleAssociationGivesItsArraysBack(t *testing.T) {
	r, a, b := connected(t, Defaults())
	for range 1000 {
		_ = a.Send(&Message{Data: noise[:100]})
	}
	r.runFor(time.Second)
	drain(b)
	r.runFor(3 * trimAfter)
	if n := a.queue.messages.Cap() + a.flight.chunks.Cap() + b.inbox.items.Cap(); n != 0 {
		t.Errorf("room for %d items is still held", n)
	}
}
