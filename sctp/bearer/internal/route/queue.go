package route

import (
	"cmp"
	"slices"
	"time"

	"github.com/tnlstack/tnl/internal/pool"
)

// Levels is the number of priorities. The highest goes first.
const Levels = 3

// A Message is what the application asked to have sent.
type Message struct {
	UE    UE
	Level uint8
	Last  bool // releases the UE
	Data  []byte
}

// charge is what a message counts against a limit: about what it costs to keep
// one, however small. SCTP counts in the same way.
func charge(n int) int { return max(n, 64) }

// An item is a queued message. It is in its flow, and unless that is waiting,
// in the list of its level on the flow's lane.
type item struct {
	Message
	buf        *pool.Buffer
	seq        uint64
	flow       *flow
	later      *item // in the flow
	prev, next *item // in the level
}

type list struct{ head, tail *item }

func (l *list) push(it *item) {
	if it.prev, it.next = l.tail, nil; l.tail == nil {
		l.head = it
	} else {
		l.tail.next = it
	}
	l.tail = it
}

func (l *list) remove(it *item) {
	if it.prev == nil {
		l.head = it.next
	} else {
		it.prev.next = it.next
	}
	if it.next == nil {
		l.tail = it.prev
	} else {
		it.next.prev = it.prev
	}
}

// A flow is the queued messages of one UE, oldest first. It is never empty.
type flow struct {
	ue         UE
	head, tail *item
	lane       *Lane
	stream     uint16
	waits      bool // for lane to drain, and will then go elsewhere
}

// A spares keeps a few objects for use again, so that steady traffic allocates nothing.
type spares[T any] []*T

func (s *spares[T]) get() *T {
	n := len(*s)
	if n == 0 {
		return new(T)
	}
	v := (*s)[n-1]
	*s = (*s)[:n-1]
	return v
}

func (s *spares[T]) put(v *T) {
	if *v = *new(T); len(*s) < 256 {
		*s = append(*s, v)
	}
}

type queue struct {
	flows      map[UE]*flow
	bytes      int
	seq        uint64
	congested  bool
	spareItems spares[item]
	spareFlows spares[flow]
}

// Queued returns the bytes that wait for an association to take them.
func (r *Router) Queued() int { return r.bytes }

// Push queues a copy of m. The highest level may fill the queue to twice its
// limit, so that there is room for the message that relieves an overload.
func (r *Router) Push(m Message) error {
	limit := r.limits.Queue
	if m.Level == Levels-1 {
		limit *= 2
	}
	if r.bytes >= limit {
		return ErrFull
	}
	old, err := r.admit(m.UE)
	b := old
	if err == nil && b.on == 0 {
		err = r.choose(m.UE, &b)
	}
	if err != nil {
		return err
	}
	if b.released = m.Last && m.UE.Valid; b != old {
		r.put(m.UE, b)
	}

	it := r.spareItems.get()
	r.seq++
	r.bytes += charge(len(m.Data))
	it.Message, it.buf, it.seq = m, pool.Copy(m.Data), r.seq
	it.Data = it.buf.B
	if f := r.flows[m.UE]; f != nil {
		it.flow, f.tail.later, f.tail = f, it, it
		if f.waits {
			r.route(f)
		} else {
			f.lane.levels[m.Level].push(it)
		}
		return nil
	}
	if r.flows == nil {
		r.flows = make(map[UE]*flow)
	}
	f := r.spareFlows.get()
	f.ue, f.head, f.tail = m.UE, it, it
	it.flow, r.flows[m.UE] = f, f
	r.route(f)
	return nil
}

// route puts f where its binding says, or has it wait for the lane that still
// holds its earlier messages. If it has nowhere to go, it stays with the lane
// that it has, to be handed back when that ends, and route reports false.
func (r *Router) route(f *flow) bool {
	b, _ := r.get(f.ue)
	if b.on == 0 {
		if r.choose(f.ue, &b) != nil {
			f.move(f.lane, true)
			return false
		}
		r.put(f.ue, b)
	}
	if last := r.lane(b.last); last != nil && b.last != b.on && last.epoch == b.epoch {
		f.move(last, true)
	} else {
		f.stream = b.stream
		f.move(r.lane(b.on), false)
	}
	return true
}

// move takes f off its lane and, unless l is nil, puts it on l.
func (f *flow) move(l *Lane, waits bool) {
	switch {
	case f.lane == l && f.waits == waits:
		return
	case f.lane == nil:
	case f.waits:
		// Flows mostly leave in the order in which they came.
		w := f.lane.waiting
		i := slices.Index(w, f)
		copy(w[1:], w[:i])
		f.lane.waiting = w[1:]
	default:
		for it := f.head; it != nil; it = it.later {
			f.lane.levels[it.Level].remove(it)
		}
	}
	switch f.lane, f.waits = l, waits; {
	case l == nil:
	case waits:
		l.waiting = append(l.waiting, f)
	default:
		for it := f.head; it != nil; it = it.later {
			l.levels[it.Level].push(it)
		}
	}
}

// flows returns those that are on l or wait for it.
func (l *Lane) flows() []*flow {
	flows := slices.Clone(l.waiting)
	for _, level := range slices.Backward(l.levels[:]) {
		for it := level.head; it != nil; it = it.next {
			if it == it.flow.head {
				flows = append(flows, it.flow)
			}
		}
	}
	return flows
}

// first returns the oldest message of the UE that has the most urgent one. So
// a priority lifts the messages in front of it, and never passes them.
func (l *Lane) first() *item {
	for level := Levels - 1; level >= 0; level-- {
		if it := l.levels[level].head; it != nil {
			return it.flow.head
		}
	}
	return nil
}

// Awaited reports whether a UE waits for the lane to drain. Until Drained is
// called, the lane then offers no messages.
func (l *Lane) Awaited() bool { return len(l.waiting) > 0 }

// Next returns the message to send and its stream, or nil. The data is borrowed
// until Sent.
func (l *Lane) Next() (data []byte, stream uint16) {
	if it := l.first(); it != nil && !l.Awaited() {
		return it.Data, it.flow.stream
	}
	return nil, 0
}

// A receipt is what an association cannot say of a message that it hands back.
type receipt struct {
	ue     UE
	charge int32
	level  uint8
	last   bool
}

// Sent says that l's association has taken what Next returned. held is how many
// bytes it held unacknowledged before that.
func (r *Router) Sent(now time.Duration, l *Lane, held int) {
	it := l.first()
	f := it.flow
	// SCTP frees messages oldest first, so the held bytes are the newest.
	for l.unacked.Len() > 0 && l.charged-int(l.unacked.At(0).charge) >= held {
		l.charged -= int(l.unacked.Pop().charge)
	}
	l.charged += charge(len(it.Data))
	l.unacked.Push(receipt{f.ue, int32(charge(len(it.Data))), it.Level, it.Last})

	old, _ := r.get(f.ue)
	b := old
	if b.last, b.used, b.epoch = l.slot, f.stream, l.epoch; b.left != 0 && b.until == 0 {
		b.until = seconds(now+crossing) + 1
	}
	if b != old {
		r.put(f.ue, b)
	}
	l.levels[it.Level].remove(it)
	r.pop(f, b)
}

// pop frees the head of f, which is in no level. b is the flow's binding.
func (r *Router) pop(f *flow, b binding) {
	it := f.head
	r.bytes -= charge(len(it.Data))
	f.head = it.later
	it.buf.Release()
	r.spareItems.put(it)
	if f.head == nil {
		if delete(r.flows, f.ue); b.released {
			r.forget(f.ue, b)
		}
		r.spareFlows.put(f)
	}
}

// Drained says that the peer has acknowledged all that was sent on l.
func (r *Router) Drained(l *Lane) {
	l.epoch++
	for _, f := range slices.Clone(l.waiting) {
		r.route(f)
	}
}

// Recall fills in all but the data of the newest messages sent on l, which its
// association has handed back.
func (l *Lane) Recall(messages []Message) {
	for i := range messages {
		if at := l.unacked.Len() - len(messages) + i; at >= 0 {
			rc, m := l.unacked.At(at), &messages[i]
			m.UE, m.Level, m.Last = rc.ue, rc.level, rc.last
		}
	}
}

// handBack empties flows into memory that the application may keep, oldest first.
func (r *Router) handBack(flows []*flow) (messages []Message) {
	var items []*item
	for _, f := range flows {
		f.move(nil, false)
		for it := f.head; it != nil; it = it.later {
			items = append(items, it)
		}
	}
	slices.SortFunc(items, func(a, b *item) int { return cmp.Compare(a.seq, b.seq) })
	for _, it := range items {
		m := it.Message
		m.Data = slices.Clone(m.Data)
		messages = append(messages, m)
		b, _ := r.get(m.UE)
		r.pop(it.flow, b)
	}
	return messages
}

// Congested reports whether the queue has reached the onset, and not yet fallen
// to the abatement.
func (r *Router) Congested() bool { return r.congested }

// CheckCongestion brings Congested up to date, and reports whether it changed.
func (r *Router) CheckCongestion() bool {
	was := r.congested
	r.congested = r.bytes >= r.limits.Onset || was && r.bytes > r.limits.Abatement
	return r.congested != was
}
