package engine

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ratelimit"
	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

var be = binary.BigEndian

// maxOutbox caps the control packets that peers and timers can queue between
// two calls of Transmit.
const maxOutbox = 1024

// An Endpoint is one port and the associations on it.
type Endpoint struct {
	cfg     Config
	binding Binding
	port    uint16
	rand    rand.Source
	cookies cookieJar
	retired retiredTags

	listening bool
	count     int // open associations
	backlog   int // those that a peer opened and the driver has not accepted
	byPeer    map[netip.AddrPort]*Association

	timers  schedule
	touched ring.Ring[*Association] // may have packets to send or timers to schedule
	changed ring.Ring[*Association] // have news for the driver
	outbox  ring.Ring[controlPacket]

	strayRate, initRate ratelimit.Limiter
	stats               Stats

	// Space that one call uses and the next overwrites.
	chunks, replies []byte
	gaps            []wire.Gap
	routes          []netio.Route
	peer            offer
}

// A controlPacket is a finished packet that waits for Transmit.
type controlPacket struct {
	env netio.Envelope
	buf *pool.Buffer
}

// NewEndpoint returns an endpoint that does not listen yet. Its tags, keys and
// nonces all come from random, which a peer must not be able to predict.
func NewEndpoint(cfg Config, binding Binding, random rand.Source) *Endpoint {
	return &Endpoint{
		cfg:       cfg,
		binding:   binding,
		port:      binding.Port(),
		rand:      random,
		byPeer:    make(map[netip.AddrPort]*Association),
		strayRate: ratelimit.New(cfg.StrayReplyRate),
		initRate:  ratelimit.New(cfg.InitReplyRate),
	}
}

// Listen says whether peers may open new associations.
func (e *Endpoint) Listen(on bool) { e.listening = on }

// Len returns the number of open associations.
func (e *Endpoint) Len() int { return e.count }

// Associations returns the open associations, ordered by peer address.
func (e *Endpoint) Associations() []*Association {
	all := make([]*Association, 0, e.count)
	for key, a := range e.byPeer {
		if key.Addr() == a.primary.addr {
			all = append(all, a)
		}
	}
	slices.SortFunc(all, func(a, b *Association) int { return a.key(a.primary).Compare(b.key(b.primary)) })
	return all
}

// Drop closes every association without a word to the peers, as a crash would.
func (e *Endpoint) Drop(err error) {
	e.listening = false
	for _, a := range e.Associations() {
		a.close(err)
	}
}

// Expire runs the timers that are due. If very many are, it leaves some, and
// Deadline stays in the past.
func (e *Endpoint) Expire(now Time) {
	for len(e.timers) > 0 && e.timers[0].wakeAt <= now && e.outbox.Len() < maxOutbox/2 {
		a := e.timers[0]
		e.timers.remove(a)
		a.touch()
		a.expire(now)
	}
}

// Deadline returns when to call Expire, or zero. It is right only once
// Transmit has nothing more.
func (e *Endpoint) Deadline() Time {
	if len(e.timers) == 0 {
		return 0
	}
	return e.timers[0].wakeAt
}

// Pending reports whether Transmit has work.
func (e *Endpoint) Pending() bool { return e.outbox.Len() > 0 || e.touched.Len() > 0 }

// Transmit adds packets to b until it is full or Pending is false. Control
// packets go first, then associations take turns.
func (e *Endpoint) Transmit(now Time, b *netio.Batch) {
	before := b.Len()
	for e.outbox.Len() > 0 && !b.Full() {
		p := e.outbox.Pop()
		b.Commit(p.env, append(b.Reserve(), p.buf.B...))
		p.buf.Release()
	}
	for e.touched.Len() > 0 && !b.Full() {
		a := e.touched.Pop()
		a.touched = false
		if a.state == Closed {
			continue
		}
		a.transmit(now, b)
		e.timers.wakeBy(a, a.deadline())
		if b.Full() {
			a.touch()
		}
	}
	e.stats.PacketsSent += uint64(b.Len() - before)
}

// NextChanged returns an association that is new, has changed state, has more
// to read or has room to write; or nil.
func (e *Endpoint) NextChanged() *Association {
	if e.changed.Len() == 0 {
		return nil
	}
	a := e.changed.Pop()
	a.changed = false
	return a
}

// find returns the association that any of addrs belongs to (§5.1.2 D).
func (e *Endpoint) find(addrs []netip.Addr, port uint16) *Association {
	for _, addr := range addrs {
		if a := e.byPeer[netip.AddrPortFrom(addr, port)]; a != nil {
			return a
		}
	}
	return nil
}

// newTag returns a random tag, which is never zero (§5.3.1).
func (e *Endpoint) newTag() wire.Tag {
	for {
		if tag := wire.Tag(e.rand.Uint64()); tag != 0 {
			return tag
		}
	}
}

func (e *Endpoint) randomize(b []byte) {
	for i := range b {
		b[i] = byte(e.rand.Uint64())
	}
}

// post queues a packet of the given chunks, outside any association's keys.
func (e *Endpoint) post(env netio.Envelope, port uint16, tag wire.Tag, chunks []byte) {
	buf := pool.Get(wire.HeaderLen + len(chunks))
	buf.B = wire.Seal(append(wire.AppendHeader(buf.B, e.port, port, tag), chunks...))
	env.TOS, env.Fragment = e.cfg.TOS, len(buf.B) > minMTU4-maxOverhead
	e.outbox.Push(controlPacket{env, buf})
}
