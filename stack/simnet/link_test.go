package simnet

import (
	"bytes"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
)

var (
	addrA = netip.MustParseAddr("192.0.2.1")
	addrB = netip.MustParseAddr("192.0.2.2")
)

// A wire is a link between two functions.
type wire struct {
	*Network
	link    *Link
	a, b    *Port
	arrived []int // the numbers of the packets that b received
	times   []time.Duration
	fates   map[Fate]int
}

func newWire(t testing.TB, c Conditions) *wire {
	w := &wire{Network: ForTest(t, Config{Seed: 1}), fates: map[Fate]int{}}
	w.link = w.AddLink("wire", c)
	w.a = must(w.link.AttachFunc("a", func([]byte) {}, addrA))
	w.b = must(w.link.AttachFunc("b", func(p []byte) {
		w.arrived, w.times = append(w.arrived, int(be.Uint32(p[ip.V4Len:]))), append(w.times, w.Elapsed())
	}, addrB))
	w.Watch(func(p Packet) { w.fates[p.Fate]++ })
	return w
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// numbered returns a packet of 1000 bytes.
func numbered(i int) []byte {
	return NewPacket(addrA, addrB, 253, append(be.AppendUint32(nil, uint32(i)), make([]byte, 976)...))
}

func (w *wire) send(count int, gap time.Duration) {
	for i := range count {
		w.a.Send(numbered(i))
		w.RunFor(gap)
	}
	w.RunFor(time.Second)
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > want/5 {
		t.Errorf("%s = %v, want about %v", what, got, want)
	}
}

func TestRateQueueAndDelay(t *testing.T) {
	w := newWire(t, Conditions{Delay: 10 * ms, Rate: 8e6, Queue: 2500})
	w.send(5, 0)
	if want := []time.Duration{11 * ms, 12 * ms, 13 * ms}; !slices.Equal(w.times, want) || w.fates[FateOverflowed] != 2 {
		t.Errorf("arrivals %v, want %v; fates %v", w.times, want, w.fates)
	}
}

func TestJitterKeepsOrder(t *testing.T) {
	w := newWire(t, Conditions{Delay: 10 * ms, Jitter: 5 * ms})
	w.send(500, ms)
	var delays []time.Duration
	for i, at := range w.times {
		delays = append(delays, at-time.Duration(i)*ms)
	}
	if lo, hi := slices.Min(delays), slices.Max(delays); lo < 10*ms || hi > 15*ms || hi-lo < 3*ms || !slices.IsSorted(w.arrived) {
		t.Errorf("delays from %v to %v, in order: %v", lo, hi, slices.IsSorted(w.arrived))
	}
}

func TestRandomImpairmentsHaveTheirRates(t *testing.T) {
	const count = 10000
	run := func(c Conditions) *wire {
		w := newWire(t, c)
		w.send(count, ms)
		return w
	}
	steps := func(w *wire, is func(step int) bool) (n float64) {
		for i := 1; i < len(w.arrived); i++ {
			if is(w.arrived[i] - w.arrived[i-1]) {
				n++
			}
		}
		return n
	}
	near(t, "lost", float64(count-len(run(Conditions{Loss: 0.1}).arrived)), 1000)
	near(t, "duplicates", steps(run(Conditions{Duplicate: 0.1}), func(s int) bool { return s == 0 }), 1000)
	near(t, "overtaken", steps(run(Conditions{Reorder: 0.03, ReorderDelay: 5 * ms}), func(s int) bool { return s < 0 }), 300)
	w := run(Conditions{BurstLoss: 0.02, BurstLength: 6})
	bursts := steps(w, func(s int) bool { return s > 1 })
	near(t, "bursts", bursts, 0.02*float64(len(w.arrived)))
	near(t, "burst length", float64(w.fates[FateLost])/bursts, 6)
}

func TestCorruptionFlipsOneBit(t *testing.T) {
	w := newWire(t, Conditions{Corrupt: 1})
	flipped := 0
	w.Watch(func(p Packet) {
		for i, b := range numbered(0) {
			flipped += bits.OnesCount8(b ^ p.Data[i])
		}
	})
	w.send(1, 0)
	if flipped != 1 || w.fates[FateCorrupted] != 1 || len(w.arrived) != 1 {
		t.Errorf("%d bits flipped; fates %v", flipped, w.fates)
	}
}

func TestCuts(t *testing.T) {
	for name, c := range map[string]struct {
		cut         func(*wire)
		there, back bool
	}{
		"link":      {func(w *wire) { w.link.Cut() }, false, false},
		"port":      {func(w *wire) { w.a.Cut() }, false, false},
		"sending":   {func(w *wire) { w.a.CutSending() }, false, true},
		"receiving": {func(w *wire) { w.a.CutReceiving() }, true, false},
	} {
		w := newWire(t, Conditions{Delay: ms})
		passed := map[*Port]bool{}
		w.Watch(func(p Packet) { passed[p.From] = p.Fate.Arrived() })
		for _, step := range []string{"in flight", "cut", "restored"} {
			w.a.Send(numbered(0))
			w.b.Send(NewPacket(addrB, addrA, 253, nil))
			w.RunFor(ms / 2)
			if step == "in flight" {
				c.cut(w)
			}
			w.RunFor(ms)
			if ok := step == "restored"; passed[w.a] != (ok || c.there) || passed[w.b] != (ok || c.back) {
				t.Errorf("%s, %s: there %v, back %v", name, step, passed[w.a], passed[w.b])
			}
			if step == "cut" {
				w.link.Restore()
			}
		}
	}
}

func TestInterceptDropsDelaysAndChanges(t *testing.T) {
	w := newWire(t, Conditions{})
	own := numbered(42)
	remove := w.Intercept(func(p *Packet) {
		switch be.Uint32(p.Payload()) {
		case 0:
			p.Drop()
		case 1:
			p.Delay = 5 * ms
		case 2:
			p.Data = own
		}
	})
	w.send(4, ms)
	remove()
	w.send(1, 0)
	if want := []int{42, 3, 1, 0}; !slices.Equal(w.arrived, want) || !bytes.Equal(own, numbered(42)) {
		t.Errorf("arrived %v, want %v", w.arrived, want)
	}
}

func TestAnyBytesCanBeSent(t *testing.T) {
	n := New(Config{Seed: 1})
	inside := n.AddLink("inside", Conditions{PathMTU: minMTU, Corrupt: 0.5})
	outside := n.AddLink("outside", Conditions{PathMTU: minMTU})
	must(n.AddNAT("nat", NATConfig{Inside: inside, Outside: outside, Public: addrA}))
	ports := []*Port{must(inside.AttachFunc("a", func([]byte) {}, addrA)), must(outside.AttachFunc("b", func([]byte) {}, addrB))}
	ended, random := 0, n.Rand("test")
	n.Watch(func(Packet) { ended++ })
	const count = 20000
	for i := range count {
		protocol := []uint8{ip.ICMPv4, ip.UDP, ip.SCTP}[i%3]
		p := NewPacket(ports[i%2].addrs[0], ports[1-i%2].addrs[0], protocol, bytes.Repeat([]byte{3}, random.IntN(90)))
		p[random.IntN(12)] = byte(random.Uint32())
		p = p[:len(p)-random.IntN(2)*random.IntN(len(p)+1)]
		fixPacket(p)
		ports[i%2].Send(p)
		n.RunFor(0)
	}
	if ended < count {
		t.Errorf("%d of %d packets had a fate", ended, count)
	}
}

func TestConditionsAreValidated(t *testing.T) {
	for _, c := range []Conditions{{Loss: 5}, {Corrupt: math.NaN()}, {Delay: -1}, {MTU: 20}, {PathMTU: 1 << 16}, {BurstLength: 0.5}} {
		if c.Validate() == nil {
			t.Errorf("%+v is accepted", c)
		}
	}
}
