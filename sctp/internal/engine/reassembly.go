package engine

import (
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A piece is received user data: a fragment, a message or the start of one.
type piece struct {
	buf *pool.Buffer
	wire.DataHeader
	charged int32 // what it takes of the receive buffer
}

// continues reports whether h can follow p in one message (§6.9).
func (p *piece) continues(h *wire.DataHeader) bool {
	unordered := h.Flags.Has(wire.FlagUnordered)
	return !h.Flags.Has(wire.FlagBegin) && h.Stream == p.Stream &&
		unordered == p.Flags.Has(wire.FlagUnordered) && (unordered || h.SSN == p.SSN)
}

// A fragment has arrived beyond a gap. Neighbours that can belong to one
// message form a run, whose two ends know each other, so that an arrival finds
// out at once whether it has completed a message.
type fragment struct {
	piece
	otherEnd wire.TSN
}

type streamSSN struct {
	stream wire.StreamID
	ssn    wire.SSN
}

// reassembly turns chunks into messages, and puts those in each stream's order
// (§6.6, §6.9). The fragments of a message have consecutive TSNs, so only one
// message is open at the cumulative TSN, and only a gap makes anything wait.
// Its methods return the reason to abort, if the peer breaks those rules.
type reassembly struct {
	open     piece // the message at the cumulative TSN, if buf is set
	openSize int   // with what was delivered of it
	streamed bool  // part of it has been delivered

	fragments map[wire.TSN]fragment
	waiting   map[streamSSN]piece // whole messages that are ahead of their stream
	deferred  ring.Ring[piece]    // those that would cut into a streamed message
	ssns      streamSSNs
}

const wholeMessage = wire.FlagBegin | wire.FlagEnd

// inOrder takes the chunk at the cumulative TSN.
func (r *reassembly) inOrder(box *inbox, h *wire.DataHeader, payload []byte, limit int) *Abort {
	switch {
	case r.open.buf == nil && h.Flags.Has(wholeMessage) && len(payload) <= limit && r.due(h):
		box.pushCopy(h, payload) // nearly every chunk
		r.passed(box, h)
		return nil
	case r.open.buf == nil && h.Flags.Has(wire.FlagBegin):
		r.open, r.openSize = box.hold(h, payload), 0
	case r.open.buf != nil && r.open.continues(h):
		box.extend(&r.open, payload)
	default:
		return violation("fragments out of sequence")
	}
	if r.openSize += len(payload); r.openSize > limit {
		return tooLarge()
	}
	if !h.Flags.Has(wire.FlagEnd) {
		return nil
	}
	m := r.open
	r.open = piece{}
	m.Flags |= wire.FlagEnd
	box.recharge(&m, charge(len(m.buf.B))) // whatever makeRoom let off, it is unread data now
	if r.streamed {
		r.finishStreamed(box, m)
		return nil
	}
	// Every earlier TSN is here, so no retransmission will bring the SSN that
	// this message would wait for. Bear that only while it costs little.
	if !r.due(&m.DataHeader) && (int16(m.SSN-*r.ssns.next(m.Stream)) < 0 || box.overfull()) {
		box.drop(m)
		return violation("stream sequence numbers out of order")
	}
	return r.complete(box, m)
}

// catchUp is called when the cumulative TSN reaches t, which came earlier.
func (r *reassembly) catchUp(box *inbox, t wire.TSN, limit int) *Abort {
	f, ok := r.fragments[t]
	if !ok {
		return r.skip()
	}
	delete(r.fragments, t)
	defer box.drop(f.piece)
	return r.inOrder(box, &f.DataHeader, f.buf.B, limit)
}

// skip passes a TSN whose data has gone elsewhere.
func (r *reassembly) skip() *Abort {
	if r.open.buf != nil {
		return violation("fragments out of sequence")
	}
	return nil
}

// early takes a chunk beyond a gap.
func (r *reassembly) early(box *inbox, h *wire.DataHeader, payload []byte, limit int) *Abort {
	if len(payload) > limit {
		return tooLarge()
	}
	p := box.hold(h, payload)
	if h.Flags.Has(wholeMessage) {
		return r.complete(box, p)
	}
	if r.fragments == nil {
		r.fragments = make(map[wire.TSN]fragment)
	}
	r.fragments[h.TSN] = fragment{piece: p}
	first, last := h.TSN, h.TSN
	if before, ok := r.fragments[h.TSN-1]; ok && !before.Flags.Has(wire.FlagEnd) && before.continues(h) {
		first = before.otherEnd
	}
	if after, ok := r.fragments[h.TSN+1]; ok && !h.Flags.Has(wire.FlagEnd) && p.continues(&after.DataHeader) {
		last = after.otherEnd
	}
	if r.link(first, last).Has(wire.FlagBegin) && r.fragments[last].Flags.Has(wire.FlagEnd) {
		return r.join(box, first, last, limit)
	}
	r.link(last, first)
	return nil
}

// link tells one end of a run about the other, and returns its flags.
func (r *reassembly) link(end, otherEnd wire.TSN) wire.Flags {
	f := r.fragments[end]
	f.otherEnd = otherEnd
	r.fragments[end] = f
	return f.Flags
}

// join makes a message of a complete run.
func (r *reassembly) join(box *inbox, first, last wire.TSN, limit int) *Abort {
	m := r.fragments[first].piece
	delete(r.fragments, first)
	for t := first + 1; !t.After(last); t++ {
		f := r.fragments[t]
		delete(r.fragments, t)
		box.extend(&m, f.buf.B)
		box.drop(f.piece)
	}
	if len(m.buf.B) > limit {
		box.drop(m)
		return tooLarge()
	}
	m.Flags |= wire.FlagEnd
	return r.complete(box, m)
}

// due reports whether nothing on its stream has to be delivered before m.
func (r *reassembly) due(m *wire.DataHeader) bool {
	return m.Flags.Has(wire.FlagUnordered) || m.SSN == *r.ssns.next(m.Stream)
}

// complete delivers a whole message, or keeps it for its turn.
func (r *reassembly) complete(box *inbox, m piece) *Abort {
	if r.due(&m.DataHeader) {
		r.deliver(box, m)
		r.passed(box, &m.DataHeader)
		return nil
	}
	key := streamSSN{m.Stream, m.SSN}
	if _, taken := r.waiting[key]; taken {
		box.drop(m)
		return violation("stream sequence number used twice")
	}
	if r.waiting == nil {
		r.waiting = make(map[streamSSN]piece)
	}
	r.waiting[key] = m
	return nil
}

// passed moves m's stream on, and delivers the messages that waited for m.
func (r *reassembly) passed(box *inbox, m *wire.DataHeader) {
	if m.Flags.Has(wire.FlagUnordered) {
		return
	}
	ssn := r.ssns.next(m.Stream)
	for *ssn++; len(r.waiting) > 0; *ssn++ {
		key := streamSSN{m.Stream, *ssn}
		next, ok := r.waiting[key]
		if !ok {
			return
		}
		delete(r.waiting, key)
		r.deliver(box, next)
	}
}

func (r *reassembly) deliver(box *inbox, m piece) {
	if r.streamed {
		r.deferred.Push(m)
	} else {
		box.push(m)
	}
}

// makeRoom keeps a large message from shutting the window on its own tail
// (§6.9). Once the application has read everything else, what has come of the
// message leaves the receive buffer: for the application, if it takes partial
// deliveries, or else just off the account, with the size limit as its bound.
func (r *reassembly) makeRoom(box *inbox, partial bool) {
	m := &r.open
	if int(m.charged) < box.size/4 || box.messages > 0 || !r.due(&m.DataHeader) {
		return
	}
	if !partial {
		box.recharge(m, 0)
		return
	}
	box.push(*m)
	m.buf, m.charged, r.streamed = pool.Get(0), 0, true
}

func (r *reassembly) finishStreamed(box *inbox, tail piece) {
	r.streamed = false
	box.push(tail)
	for r.deferred.Len() > 0 {
		box.push(r.deferred.Pop())
	}
	r.passed(box, &tail.DataHeader)
}

// spilled reports whether trim could free anything.
func (r *reassembly) spilled() bool { return r.fragments != nil || r.waiting != nil }

func (r *reassembly) trim() {
	if len(r.fragments) == 0 && len(r.waiting) == 0 {
		r.fragments, r.waiting = nil, nil
	}
	r.deferred.Trim()
}

// drop frees all that has not been delivered.
func (r *reassembly) drop(box *inbox) {
	if r.open.buf != nil {
		box.drop(r.open)
	}
	for _, f := range r.fragments {
		box.drop(f.piece)
	}
	for _, m := range r.waiting {
		box.drop(m)
	}
	for r.deferred.Len() > 0 {
		box.drop(r.deferred.Pop())
	}
}
