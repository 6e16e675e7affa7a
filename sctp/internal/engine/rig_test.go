package engine

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

const testPort = 36422

// A rig is two endpoints and the packets between them, on a clock of its own.
// It checks the engine's invariants after every step.
type rig struct {
	t     testing.TB
	now   Time
	hosts [2]*host
	queue []event // by time, then by insertion

	// carry decides a packet's fate, by calling deliver or not.
	carry func(from *host, d netio.Datagram)
	// batchWindow is how close packets must be to arrive as one batch.
	batchWindow time.Duration
	trace       bool
}

type event struct {
	at Time
	to *host // with a packet, or else
	d  netio.Datagram
	f  func()
}

// A host is an endpoint and its application.
type host struct {
	rig   *rig
	name  string
	peer  *host
	addrs []netip.Addr
	cfg   Config
	ep    *Endpoint
	boots uint64
	seed  uint64
	wasUp bool

	assocs   []*Association // those that are open or unread, oldest first
	onChange func()
}

func (h *host) Addrs() []netip.Addr { return h.addrs }
func (h *host) Port() uint16        { return testPort }

// Routes prefers the source on the peer address's own subnet.
func (h *host) Routes(dst []netio.Route, remote netip.Addr) []netio.Route {
	start := max(slices.Index(h.peer.addrs, remote), 0)
	for i := range h.addrs {
		if src := h.addrs[(start+i)%len(h.addrs)]; src.Is4() == remote.Is4() {
			dst = append(dst, netio.Route{Source: src, MTU: 1500, Overhead: ipHeaderLen(src)})
		}
	}
	return dst
}

func ipHeaderLen(addr netip.Addr) int {
	if addr.Is4() {
		return 20
	}
	return 40
}

// newRig gives each host one address on each of the first nets of its subnets.
func newRig(t testing.TB, seed uint64, cfg [2]Config, nets [2]int) *rig {
	r := &rig{t: t, now: 1}
	r.carry = func(from *host, d netio.Datagram) { r.deliver(from, d, 5*time.Millisecond) }
	for i, name := range []string{"a", "b"} {
		h := &host{rig: r, name: name, cfg: cfg[i], seed: 2*seed + uint64(i)}
		for _, format := range []string{"192.0.2.%d", "198.51.100.%d", "2001:db8::%d"}[:nets[i]] {
			h.addrs = append(h.addrs, netip.MustParseAddr(fmt.Sprintf(format, i+1)))
		}
		r.hosts[i] = h
		h.boot()
	}
	r.hosts[0].peer, r.hosts[1].peer = r.hosts[1], r.hosts[0]
	return r
}

// connected returns a single-homed rig with an association, and its two ends.
func connected(t testing.TB, cfg Config) (r *rig, a, b *Association) {
	r = newRig(t, 1, [2]Config{cfg, cfg}, [2]int{1, 1})
	a = r.hosts[0].dial()
	r.runFor(100 * time.Millisecond)
	b = r.hosts[1].assocs[0]
	a.Pop()
	b.Pop()
	return r, a, b
}

// hostRandom makes the initial TSN of a host's first association fall just
// short of the wrap. Later ones are far from it, as they would be by chance.
type hostRandom struct {
	*host
	rand.Source
}

func (s hostRandom) Uint64() uint64 {
	if s.wasUp {
		return s.Source.Uint64()
	}
	return s.Source.Uint64() | 0xffffffe0<<32
}

func (h *host) boot() {
	h.wasUp = h.boots > 0
	h.boots++
	h.ep, h.assocs = NewEndpoint(h.cfg, h, hostRandom{h, rand.NewPCG(h.seed, h.boots)}), nil
	h.ep.Listen(true)
}

func (h *host) dial(addrs ...netip.Addr) *Association {
	if addrs == nil {
		addrs = h.peer.addrs[:1]
	}
	a, err := h.ep.Connect(h.rig.now, addrs, testPort)
	if err != nil {
		return nil
	}
	h.assocs = append(h.assocs, a)
	return a
}

func (r *rig) schedule(e event) {
	i, _ := slices.BinarySearchFunc(r.queue, e.at+1, func(e event, t Time) int { return cmp.Or(cmp.Compare(e.at, t), 1) })
	r.queue = slices.Insert(r.queue, i, e)
}

func (r *rig) after(d time.Duration, f func()) { r.schedule(event{at: r.now.Add(d), f: f}) }

func (r *rig) deliver(from *host, d netio.Datagram, delay time.Duration) {
	d.Local, d.Remote, d.Data = d.Remote, d.Local, slices.Clone(d.Data)
	r.schedule(event{at: r.now.Add(delay), to: from.peer, d: d})
}

func (r *rig) runFor(d time.Duration) { r.runUntil(d, func() bool { return false }) }

func (r *rig) runUntil(limit time.Duration, done func() bool) bool {
	end := r.now.Add(limit)
	for steps := 0; ; steps++ {
		if steps > 1_000_000 {
			r.t.Fatal("livelock")
		}
		if r.settle(); done() {
			return true
		}
		next := earliest(r.hosts[0].ep.Deadline(), r.hosts[1].ep.Deadline())
		if len(r.queue) > 0 {
			next = earliest(next, r.queue[0].at)
		}
		if next == 0 || next > end {
			r.now = max(r.now, end)
			return false
		}
		r.now = max(r.now, next)
		r.step()
	}
}

func (r *rig) step() {
	if len(r.queue) == 0 || r.queue[0].at > r.now {
		r.hosts[0].ep.Expire(r.now)
		r.hosts[1].ep.Expire(r.now)
		return
	}
	for e := r.queue[0]; ; e = r.queue[0] {
		if r.queue = r.queue[1:]; e.f != nil {
			e.f()
			return
		}
		r.log(e.to, "receives", e.d)
		e.to.ep.Receive(r.now, &e.d)
		e.to.collect()
		if len(r.queue) == 0 || r.queue[0].to != e.to || r.queue[0].at >= r.now.Add(r.batchWindow) {
			return
		}
	}
}

// collect notes new associations, and reports whether any has news. Streams
// start just short of their wrap, as TSNs do.
func (h *host) collect() (news bool) {
	for a := h.ep.NextChanged(); a != nil; a = h.ep.NextChanged() {
		if news = true; !slices.Contains(h.assocs, a) {
			a.Accept()
			h.assocs = append(h.assocs, a)
		}
		if a.state >= Established && a.queue.ssns == nil {
			h.wasUp = true
			a.queue.ssns, a.reassembly.ssns = streamSSNs{65533, 65535}, streamSSNs{65533, 65535}
		}
	}
	return news
}

func (r *rig) settle() {
	b := netio.NewBatch()
	defer b.Release()
	for _, h := range r.hosts {
		for first := true; h.collect() || h.ep.Pending() || first; first = false {
			if h.onChange != nil {
				h.onChange()
			}
			h.ep.Transmit(r.now, b)
			for _, d := range b.Datagrams() {
				r.log(h, "sends", d)
				r.carry(h, d)
			}
			b.Reset()
		}
		for _, a := range h.assocs {
			if err := a.check(); err != nil {
				r.t.Fatalf("%v: %s: %v", time.Duration(r.now), h.name, err)
			}
		}
	}
}

func (r *rig) logf(format string, args ...any) {
	if r.trace {
		r.t.Logf("%12v "+format, append([]any{time.Duration(r.now)}, args...)...)
	}
}

func (r *rig) log(h *host, verb string, d netio.Datagram) {
	if !r.trace {
		return
	}
	var chunks []string
	for c := range wire.Packet(d.Data).Chunks() {
		s := c.Type().String()
		switch {
		case !c.Valid():
		case c.Type() == wire.TypeData:
			s += fmt.Sprintf("(%d, %d bytes)", wire.Data(c).Header().TSN, len(wire.Data(c).Payload()))
		case c.Type() == wire.TypeSack:
			s += fmt.Sprintf("(%d, window %d, %d gaps)", c.CumTSN(), wire.Sack(c).Window(), wire.Sack(c).Gaps())
		}
		chunks = append(chunks, s)
	}
	r.logf("%s %s [%v, peer %v, tag %08x, %d bytes] %s", h.name, verb, d.Local.Addr(), d.Remote.Addr(),
		wire.Packet(d.Data).Tag(), len(d.Data), strings.Join(chunks, ", "))
}

// inject hands a a packet from its peer, with the right tag and checksum.
func (r *rig) inject(a *Association, chunks []byte) {
	a.ep.Receive(r.now, &netio.Datagram{
		Envelope: a.envelope(a.primary, a.primary.source),
		Data:     wire.Seal(append(wire.AppendHeader(nil, testPort, testPort, a.localTag), chunks...)),
	})
}

// silence loses every packet from now on.
func (r *rig) silence() { r.carry = func(*host, netio.Datagram) {} }
