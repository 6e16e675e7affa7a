// Package route decides, for one neighbour, which association and stream each
// message takes and when it leaves. It does no I/O and reads no clock.
//
//	Push → the UE's flow → its lane, by priority → Next, Sent → Drained
//
// A flow is the queued messages of one UE, and a lane is an association. When
// a UE changes lanes while the old one still holds messages of it, its flow
// waits until that lane has drained, so that no message overtakes another.
package route

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tnlstack/tnl/internal/ring"
)

// Errors of Push and Rebind.
var (
	ErrNoLane     = errors.New("neighbour is not up")
	ErrNoUEStream = errors.New("the peer offers no stream for UE-associated signalling")
	ErrTooManyUEs = errors.New("neighbour has Config.MaxUEs; release those that are finished")
	ErrFull       = errors.New("queue is full")
)

// MaxLanes is the most associations that a neighbour can have.
const MaxLanes = 32

// crossing is how long after we have moved a UE a message from the peer on the
// old lane is taken to have crossed ours, and not to move the UE back.
const crossing = 3 * time.Second

// A UE names a UE, or if it is zero, non-UE-associated signalling.
type UE struct {
	ID    uint64
	Valid bool
}

// Limits bound a Router. All but UEs are bytes that wait in its queues.
type Limits struct{ UEs, Queue, Onset, Abatement int }

// A slot is a lane's index plus one. Zero is no lane.
type slot uint8

// A binding is 16 bytes with no pointer, so the collector never scans the table.
type binding struct {
	on       slot
	last     slot // where its last message went
	left     slot // what Rebind took it from
	released bool // to be deleted once its flow is empty
	stream   uint16
	used     uint16 // the stream of its last message
	epoch    uint32 // of last, when that message went
	until    uint32 // the second before which left cannot claim it back
}

// A Lane is an association that is fit for traffic.
type Lane struct {
	slot    slot
	streams uint16 // for UEs: 1 to streams
	turn    uint16
	ues     int
	retired bool
	former  []UE // bound to it when it was retired

	levels  [Levels]list
	waiting []*flow // for it to drain
	epoch   uint32  // how often it has
	unacked ring.Ring[receipt]
	charged int // the sum over unacked
}

// UEs returns how many UEs are bound to the lane.
func (l *Lane) UEs() int { return l.ues }

// A Router holds the bindings and queues of one neighbour.
type Router struct {
	limits *Limits
	slots  []*Lane
	lanes  []*Lane // oldest first

	common   binding // of non-UE-associated signalling
	bindings map[uint64]binding
	peak     int

	queue
}

// New returns a Router with no lanes.
func New(limits *Limits) *Router { return &Router{limits: limits} }

// UEs returns how many UEs the router knows.
func (r *Router) UEs() int { return len(r.bindings) }

func (r *Router) lane(s slot) *Lane {
	if s == 0 {
		return nil
	}
	return r.slots[s-1]
}

func (r *Router) get(ue UE) (binding, bool) {
	if !ue.Valid {
		return r.common, true
	}
	b, ok := r.bindings[ue.ID]
	return b, ok
}

// admit is get for a UE that may be new.
func (r *Router) admit(ue UE) (binding, error) {
	b, known := r.get(ue)
	if !known && len(r.bindings) >= r.limits.UEs {
		return b, ErrTooManyUEs
	}
	return b, nil
}

func (r *Router) put(ue UE, b binding) {
	if !ue.Valid {
		r.common = b
		return
	}
	if r.bindings == nil {
		r.bindings = make(map[uint64]binding)
	}
	r.bindings[ue.ID] = b
	r.peak = max(r.peak, len(r.bindings))
}

// Binding returns the lane and stream of ue, or nil if it has none now.
func (r *Router) Binding(ue UE) (*Lane, uint16) {
	b, _ := r.get(ue)
	return r.lane(b.on), b.stream
}

// Add makes a lane of an association that has the given pairs of streams.
// Stream 0 is for non-UE-associated signalling alone, and the rest for UEs.
// There must be fewer than MaxLanes.
func (r *Router) Add(pairs uint16) *Lane {
	i := slices.Index(r.slots, nil)
	if i < 0 {
		i, r.slots = len(r.slots), append(r.slots, nil)
	}
	l := &Lane{slot: slot(i + 1), streams: max(pairs, 1) - 1}
	r.slots[i], r.lanes = l, append(r.lanes, l)
	r.failOver()
	return l
}

// failOver keeps exactly one lane for non-UE-associated signalling.
func (r *Router) failOver() {
	if r.common.on == 0 {
		_ = r.choose(UE{}, &r.common) // with no lane left it stays unbound
	}
}

// choose binds ue to the lane with the fewest UEs. Non-UE-associated signalling
// gets the oldest, which is likely the peer's choice too.
func (r *Router) choose(ue UE, b *binding) error {
	var best *Lane
	err := ErrNoLane
	for _, l := range r.lanes {
		switch {
		case l.retired:
		case ue.Valid && l.streams == 0:
			err = ErrNoUEStream
		case best == nil || ue.Valid && l.ues < best.ues:
			best = l
		}
	}
	if best == nil {
		return err
	}
	r.bind(ue, b, best, 0)
	return nil
}

// bind moves b to l: back to the stream that may still hold its last message, or
// to stream if that is one of l's UE streams, or else to the next in turn.
func (r *Router) bind(ue UE, b *binding, l *Lane, stream uint16) {
	if ue.Valid {
		if old := r.lane(b.on); old != nil {
			old.ues--
		}
		l.ues++
		if b.last == l.slot {
			stream = b.used
		} else if stream == 0 || stream > l.streams {
			l.turn = l.turn%l.streams + 1
			stream = l.turn
		}
		b.stream = stream
	}
	b.on, b.left = l.slot, 0
}

// Rebind moves ue to l at our own wish.
func (r *Router) Rebind(ue UE, l *Lane) error {
	b, err := r.admit(ue)
	switch {
	case err != nil || b.on == l.slot:
		return err
	case ue.Valid && l.streams == 0:
		return ErrNoUEStream
	}
	left := b.on
	r.bind(ue, &b, l, 0)
	b.left, b.until = left, 0
	r.update(ue, b)
	return nil
}

// Heard notes that a message for ue came on l, and reports whether that moved
// it from another lane (TS 36.422 §7: the peer updates a binding by sending on
// a different association). A new UE is answered on the stream that it came on.
func (r *Router) Heard(now time.Duration, ue UE, l *Lane, stream uint16) (moved bool, err error) {
	b, err := r.admit(ue)
	switch {
	case err != nil || l.retired || ue.Valid && l.streams == 0:
		return false, err
	case b.on == l.slot:
		if b.left != 0 { // the peer has followed us
			b.left = 0
			r.put(ue, b)
		}
		return false, nil
	case b.left == l.slot && (b.until == 0 || seconds(now) < b.until):
		return false, nil
	}
	moved = b.on != 0
	r.bind(ue, &b, l, stream)
	r.update(ue, b)
	return moved, nil
}

func seconds(d time.Duration) uint32 { return uint32(d / time.Second) }

// update stores a binding that has changed lanes, and takes its flow along.
func (r *Router) update(ue UE, b binding) {
	r.put(ue, b)
	if f := r.flows[ue]; f != nil {
		r.route(f)
	}
}

// Release forgets ue, as soon as none of its messages is queued.
func (r *Router) Release(ue UE) {
	b, known := r.get(ue)
	switch {
	case !known || !ue.Valid:
	case r.flows[ue] != nil:
		b.released = true
		r.put(ue, b)
	default:
		r.forget(ue, b)
	}
}

func (r *Router) forget(ue UE, b binding) {
	if l := r.lane(b.on); l != nil {
		l.ues--
	}
	delete(r.bindings, ue.ID)
	if r.peak > 1024 && len(r.bindings) < r.peak/8 { // a map never shrinks by itself
		smaller := make(map[uint64]binding, len(r.bindings))
		maps.Copy(smaller, r.bindings)
		r.bindings, r.peak = smaller, len(smaller)
	}
}

// unbind clears every reference to l, except that a lane which is not gone may
// still hold messages. It returns the UEs that were on it, in no order. They
// get a new lane with their next message, whichever side sends it.
func (r *Router) unbind(l *Lane, gone bool) (ues []UE) {
	without := func(b binding) binding {
		if b.on == l.slot {
			b.on, b.left = 0, 0
		}
		if b.left == l.slot {
			b.left = 0
		}
		if gone && b.last == l.slot {
			b.last = 0
		}
		return b
	}
	for id, b := range r.bindings {
		if b.on == l.slot {
			ues = append(ues, UE{id, true})
		}
		if next := without(b); next != b {
			r.bindings[id] = next
		}
	}
	l.retired, l.ues, r.common = true, 0, without(r.common)
	r.failOver()
	return ues
}

// Retire takes all traffic off l, which is shutting down.
func (r *Router) Retire(l *Lane) {
	if !l.retired {
		l.former = r.unbind(l, false)
		for _, f := range l.flows() {
			r.route(f)
		}
	}
}

// Drop removes l. It returns the UEs that were on it or lose a message, by ID,
// and the queued messages that will not be sent. unacked are those that its
// association handed back: what is queued behind them must not go either.
// With the last lane, every UE is returned and forgotten.
func (r *Router) Drop(l *Lane, unacked []Message) (ues []UE, unsent []Message) {
	flows := l.flows()
	ues = r.unbind(l, true)
	for _, ue := range l.former {
		if _, known := r.get(ue); known {
			ues = append(ues, ue)
		}
	}
	broken := make(map[UE]bool)
	for _, m := range unacked {
		broken[m.UE] = true
	}
	var lost []*flow
	for _, f := range flows {
		if broken[f.ue] || !r.route(f) {
			lost = append(lost, f)
		}
	}
	unsent = r.handBack(lost)
	for _, m := range slices.Concat(unacked, unsent) {
		if m.UE.Valid {
			ues = append(ues, m.UE)
		}
	}
	r.slots[l.slot-1] = nil
	if r.lanes = slices.DeleteFunc(r.lanes, func(x *Lane) bool { return x == l }); len(r.lanes) == 0 {
		for id := range r.bindings {
			ues = append(ues, UE{id, true})
		}
		*r = Router{limits: r.limits, queue: queue{congested: r.congested}}
	}
	slices.SortFunc(ues, func(a, b UE) int { return cmp.Compare(a.ID, b.ID) })
	return slices.Compact(ues), unsent
}
