package engine

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

var (
	sweepSeeds = flag.Uint64("seeds", 500, "how many seeds TestSweep runs")
	sweepFirst = flag.Uint64("first", 1, "the first seed of TestSweep")
	sweepTrace = flag.Bool("trace", false, "log every packet of the sweep")
)

// TestSweep runs random workloads through random faults. The rig checks the
// engine after every step, and the ledger checks every delivery.
func TestSweep(t *testing.T) {
	if testing.Short() {
		*sweepSeeds = 30
	}
	var total sweepTotals
	for seed := *sweepFirst; seed < *sweepFirst+*sweepSeeds; seed++ {
		total.add(sweep(t, seed))
	}
	t.Logf("%+v", total)
	if *sweepSeeds >= 100 && slices.Contains([]int{total.Delivered, total.HandedBack, total.Restarts, total.Pieces}, 0) {
		t.Error("the sweep has stopped reaching some of what it is for")
	}
}

type sweepTotals struct{ Delivered, HandedBack, Restarts, Pieces int }

func (s *sweepTotals) add(t sweepTotals) {
	*s = sweepTotals{s.Delivered + t.Delivered, s.HandedBack + t.HandedBack, s.Restarts + t.Restarts, s.Pieces + t.Pieces}
}

// seeded makes a failure say how to replay it.
type seeded struct {
	testing.TB
	seed uint64
}

func (s seeded) Fatal(args ...any) { s.Fatalf("%s", fmt.Sprint(args...)) }

func (s seeded) Fatalf(format string, args ...any) {
	s.TB.Fatalf("%s\nreplay: go test ./sctp/internal/engine -run TestSweep -first %d -seeds 1 -trace",
		fmt.Sprintf(format, args...), s.seed)
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func upTo(r *rand.Rand, d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d) + 1)) }

func randomConfig(r *rand.Rand, auth *AuthConfig) Config {
	c := Defaults()
	c.Auth = auth
	c.OutStreams, c.InStreams = pick[uint16](r, 1, 3, 3, 64), pick[uint16](r, 2, 65535)
	c.SendBuffer, c.ReceiveBuffer = pick(r, 2000, 30_000, 1<<20), pick(r, 1500, 4000, 20_000, 1<<20)
	c.MaxMessageSize, c.PartialDelivery = 40_000, r.IntN(3) == 0
	c.SackDelay = pick(r, 0, 40*time.Millisecond, 200*time.Millisecond)
	c.CookieLife = pick(r, 50*time.Millisecond, time.Minute, time.Minute)
	c.FailoverThreshold, c.MaxGapBlocks = pick(r, 0, 0, 1, 5), pick(r, 1, 256, 256)
	c.RTOMax, c.HeartbeatInterval = 8*time.Second, 5*time.Second
	if r.IntN(2) == 0 {
		c.RTOInitial, c.RTOMin, c.RTOMax, c.HeartbeatInterval = 500*time.Millisecond, 300*time.Millisecond, time.Second, time.Second
	}
	return c
}

func sweep(t testing.TB, seed uint64) sweepTotals {
	random := rand.New(rand.NewPCG(seed, 0))
	auth := pick(random, nil, nil, nil, &AuthConfig{
		Chunks: []wire.ChunkType{wire.TypeData, pick(random, wire.TypeSack, wire.TypeCookieEcho, wire.TypeHeartbeat)},
		HMACs:  []wire.HMACID{wire.SHA1}, Keys: map[wire.KeyID][]byte{0: nil},
	})
	r := newRig(seeded{t, seed}, seed,
		[2]Config{randomConfig(random, auth), randomConfig(random, auth)},
		[2]int{1 + random.IntN(3), 1 + random.IntN(3)})
	r.trace, r.batchWindow = *sweepTrace, pick(random, 0, time.Millisecond)
	weather := newWeather(r, random)
	book := &ledger{t: r.t, next: map[flow][]wire.PPID{}}
	var apps [2]*app
	for i, h := range r.hosts {
		apps[i] = &app{host: h, random: random, ledger: book, inboxes: map[*Association]*reader{}}
		h.onChange = apps[i].work
		r.after(upTo(random, pick(random, 0, 20*time.Millisecond, 2*time.Second)), apps[i].redial)
	}

	storm := pick(random, 200*time.Millisecond, 3*time.Second, 20*time.Second)
	for range 3 + random.IntN(10) {
		r.after(upTo(random, storm), pick(random, apps[:]...).burst)
	}
	for range random.IntN(7) {
		a := pick(random, apps[:]...)
		r.after(upTo(random, storm), pick(random, weather.change, weather.change, weather.cut, weather.cut, weather.narrow,
			a.crash, a.pause, a.pause, a.abort, a.shutdown, a.setPrimary))
	}
	r.runFor(storm + upTo(random, storm))

	// Once the faults stop, everything arrives, and then the association ends cleanly.
	weather.clear()
	for _, a := range apps {
		a.paused = false
	}
	quiet := func() bool { return apps[0].idle() && apps[1].idle() && apps[0].agrees(apps[1]) && len(r.queue) == 0 }
	if !r.runUntil(10*time.Minute, quiet) {
		r.t.Fatal("traffic is stuck after the faults have stopped")
	}
	last := len(book.entries)
	apps[0].burst()
	apps[1].burst()
	if !r.runUntil(10*time.Minute, quiet) || slices.ContainsFunc(book.entries[last:], func(e entry) bool { return !e.delivered }) {
		r.t.Fatal("messages sent on a clean network did not arrive")
	}
	apps[0].done, apps[1].done = true, true
	ends := []*Association{apps[0].open(), apps[1].open()}
	for _, a := range pick(random, ends, ends[:1], ends[1:]) {
		a.Shutdown()
	}
	if !r.runUntil(time.Minute, func() bool { return r.hosts[0].ep.Len()+r.hosts[1].ep.Len() == 0 }) ||
		errors.Join(ends[0].err, ends[1].err) != nil {
		r.t.Fatalf("no graceful end: %v, %v", ends[0].err, ends[1].err)
	}
	for _, h := range r.hosts {
		if len(h.ep.byPeer)+len(h.ep.timers)+len(h.assocs) > 0 {
			r.t.Fatalf("%s keeps state after the end", h.name)
		}
	}
	book.close()
	return book.totals
}

// weather is what the network does to packets.
type weather struct {
	*rig
	random                            *rand.Rand
	delay                             time.Duration
	loss, duplicate, reorder, corrupt float64
	deaf, mute                        map[netip.Addr]bool
	mtu                               int
	icmp                              bool
}

func newWeather(r *rig, random *rand.Rand) *weather {
	w := &weather{rig: r, random: random, delay: pick(random, 0, time.Millisecond, 40*time.Millisecond)}
	r.carry = w.carry
	w.clear()
	w.change()
	return w
}

func (w *weather) clear() {
	*w = weather{rig: w.rig, random: w.random, delay: w.delay, mtu: 1500, deaf: map[netip.Addr]bool{}, mute: map[netip.Addr]bool{}}
	w.logf("the weather clears")
}

func (w *weather) change() {
	r := w.random
	w.loss, w.duplicate = pick(r, 0, 0.01, 0.1, 0.3), pick(r, 0, 0, 0.1)
	w.reorder, w.corrupt = pick(r, 0, 0, 0.2), pick(r, 0, 0, 0.05)
}

// cut silences an address for a while, one way or both.
func (w *weather) cut() {
	addr := pick(w.random, pick(w.random, w.hosts[:]...).addrs...)
	ways := 1 + w.random.IntN(3)
	w.deaf[addr], w.mute[addr] = ways&1 != 0, ways&2 != 0
	w.after(upTo(w.random, 15*time.Second), func() { w.deaf[addr], w.mute[addr] = false, false })
}

func (w *weather) narrow() { w.mtu, w.icmp = pick(w.random, 1280, 1300, 1400), w.random.IntN(2) == 0 }

func (w *weather) carry(from *host, d netio.Datagram) {
	size := len(d.Data) + ipHeaderLen(d.Remote.Addr())
	if !d.Fragment && size > 1500 {
		w.t.Fatalf("a packet of %d bytes on a link of 1500", size)
	}
	if d.PathMTU != 0 {
		size = min(size, int(d.PathMTU))
	}
	chance := func(p float64) bool { return p > 0 && w.random.Float64() < p }
	switch {
	case w.mute[d.Local.Addr()] || w.deaf[d.Remote.Addr()] || chance(w.loss):
	case size > w.mtu:
		if w.icmp {
			d.Data = slices.Clone(d.Data[:64])
			w.after(w.delay, func() { from.ep.ICMP(w.now, &netio.ICMPError{Datagram: d, Kind: netio.TooBig, MTU: w.mtu}) })
		}
	case chance(w.corrupt):
		d.Data[w.random.IntN(len(d.Data))] ^= 1 << w.random.IntN(8)
		w.deliver(from, d, w.delay)
	case chance(w.reorder):
		w.deliver(from, d, w.delay+upTo(w.random, pick(w.random, 5*time.Millisecond, 1500*time.Millisecond)))
	default:
		if w.deliver(from, d, w.delay); chance(w.duplicate) {
			w.deliver(from, d, w.delay+upTo(w.random, pick(w.random, 0, 2*time.Second)))
		}
	}
}

// An app keeps an association up, sends what it is told to and reads all.
type app struct {
	*host
	random  *rand.Rand
	ledger  *ledger
	inboxes map[*Association]*reader

	toSend                 []int // sizes
	paused, dialling, done bool
}

func (a *app) open() *Association {
	if i := slices.IndexFunc(a.assocs, func(a *Association) bool { return a.state != Closed }); i >= 0 {
		return a.assocs[i]
	}
	return nil
}

func (a *app) redial() {
	if a.dialling = false; a.open() == nil && !a.done {
		usable := a.peer.addrs
		if len(a.addrs) < 3 {
			usable = usable[:min(len(usable), 2)]
		}
		a.dial(pick(a.random, usable, usable[:1], usable[len(usable)-1:])...)
	}
}

func (a *app) redialSoon() {
	if !a.dialling {
		a.dialling = true
		a.rig.after(upTo(a.random, pick(a.random, 0, 10*time.Millisecond, time.Second)), a.redial)
	}
}

func (a *app) burst() {
	limit := pick(a.random, 4, 100, 100, 1500, 5000, 40_000)
	for range 1 + a.random.IntN(min(40, 100_000/limit)) {
		a.toSend = append(a.toSend, 1+a.random.IntN(limit))
	}
}

func (a *app) pause() {
	a.paused = true
	a.rig.after(upTo(a.random, 20*time.Second), func() { a.paused = false })
}

func (a *app) with(what string, f func(*Association)) {
	if open := a.open(); open != nil {
		a.rig.logf("%s: %s", a.name, what)
		f(open)
	}
}

func (a *app) abort()    { a.with("abort", func(a *Association) { a.Abort(nil) }) }
func (a *app) shutdown() { a.with("shutdown", (*Association).Shutdown) }

func (a *app) setPrimary() {
	a.with("new primary", func(open *Association) { _ = open.SetPrimary(pick(a.random, open.paths...).addr) })
}

// crash excuses what was queued, and nothing that had been acknowledged.
func (a *app) crash() {
	a.rig.logf("%s: crash", a.name)
	a.ep.Drop(errors.New("crash"))
	a.read()
	a.boot()
	a.redialSoon()
}

func (a *app) work() {
	if !a.paused {
		a.read()
	}
	for open := a.open(); open != nil && len(a.toSend) > 0; a.toSend = a.toSend[1:] {
		m := a.ledger.compose(a.toSend[0])
		m.Stream = wire.StreamID(a.random.IntN(int(min(max(open.outStreams, 1), 3))))
		m.Flags = pick(a.random, 0, 0, 0, wire.FlagUnordered, wire.FlagImmediate)
		if open.Send(&m) != nil {
			break
		}
		a.ledger.sent(m, sessionID{open.localTag, open.peerTag})
	}
}

func (a *app) read() {
	a.assocs = slices.DeleteFunc(a.assocs, func(assoc *Association) bool {
		if a.inboxes[assoc] == nil {
			a.inboxes[assoc] = new(reader)
		}
		for ; assoc.Readable(); assoc.Pop() {
			m, notice := assoc.Peek()
			if notice != nil {
				a.rig.logf("%s: notice %d, %v", a.name, notice.Kind, notice.Err)
			}
			a.ledger.received(a.inboxes[assoc], m, notice)
		}
		if assoc.state == Closed {
			a.redialSoon()
		}
		return assoc.state == Closed
	})
}

func (a *app) idle() bool {
	open := a.open()
	return open != nil && open.state == Established && open.queue.empty() && len(a.toSend) == 0
}

func (a *app) agrees(b *app) bool {
	return a.open().localTag == b.open().peerTag && a.open().peerTag == b.open().localTag
}
