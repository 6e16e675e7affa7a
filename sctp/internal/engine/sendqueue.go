package engine

import (
	"slices"

	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A Message is a user message. Of the flags, Unordered and Immediate apply to
// sending; on receiving, End is missing if more of the message is to come.
type Message struct {
	Data   []byte
	PPID   wire.PPID
	Stream wire.StreamID
	Flags  wire.Flags
}

// An Undelivered is a message that the peer has not acknowledged.
type Undelivered struct {
	Message
	Sent bool // all of it was transmitted, so it may have arrived
}

// minCharge is the least that a message or fragment counts against a buffer:
// about what it costs to keep one, however small.
const minCharge = 64

func charge(n int) int { return max(n, minCharge) }

// streamSSNs is the next SSN of each stream. It grows to the highest in use, so
// streams that are offered and not used cost nothing.
type streamSSNs []wire.SSN

func (s *streamSSNs) next(id wire.StreamID) *wire.SSN {
	if n := int(id) + 1 - len(*s); n > 0 {
		*s = append(*s, make([]wire.SSN, n)...)
	}
	return &(*s)[id]
}

type queuedMessage struct {
	pool.Span
	ppid   wire.PPID
	stream wire.StreamID
	ssn    wire.SSN
	key    wire.KeyID
	flags  wire.Flags
}

// A sendQueue owns each message from Send until its last chunk is acknowledged.
// It cuts chunks as late as it can, to the MTU that holds then.
type sendQueue struct {
	messages ring.Ring[queuedMessage]
	next     int // index of the first message that is not wholly cut,
	offset   int // and how much of it is
	bytes    int
	ssns     streamSSNs
}

func (q *sendQueue) empty() bool { return q.messages.Len() == 0 }

func (q *sendQueue) hasUnsent() bool { return q.next < q.messages.Len() }

func (q *sendQueue) push(m *Message, key wire.KeyID) {
	var last *pool.Span
	if !q.empty() {
		last = &q.messages.Back().Span
	}
	data := pool.CopyAfter(last, m.Data)
	qm := q.messages.Add()
	qm.Span, qm.ppid, qm.stream, qm.key, qm.flags = data, m.PPID, m.Stream, key, m.Flags
	if !m.Flags.Has(wire.FlagUnordered) { // §6.5
		ssn := q.ssns.next(m.Stream)
		qm.ssn = *ssn
		*ssn++
	}
	q.bytes += charge(len(m.Data))
}

// peek returns the next chunk's payload size, if chunks are cut to limit, and its key.
func (q *sendQueue) peek(limit int) (int, wire.KeyID) {
	m := q.messages.At(q.next)
	return min(len(m.B)-q.offset, limit), m.key
}

// exceeds reports whether the rest of the next message is more than n bytes.
func (q *sendQueue) exceeds(n int) bool { return len(q.messages.At(q.next).B)-q.offset > n }

// cut makes c of the next n bytes (§6.9), which it borrows.
func (q *sendQueue) cut(c *sentChunk, n int) {
	m := q.messages.At(q.next)
	c.PPID, c.Stream, c.SSN, c.Flags = m.ppid, m.stream, m.ssn, m.flags&wire.FlagUnordered
	c.payload, c.key = m.B[q.offset:q.offset+n], m.key
	if q.offset == 0 {
		c.Flags |= wire.FlagBegin
	}
	if q.offset += n; q.offset == len(m.B) {
		c.Flags |= wire.FlagEnd | m.flags&wire.FlagImmediate
		q.next, q.offset = q.next+1, 0
	}
}

// release frees the oldest message.
func (q *sendQueue) release() {
	m := q.messages.At(0)
	q.next--
	q.bytes -= charge(len(m.B))
	m.Release()
	q.messages.Drop()
}

// handBack empties the queue into memory that the application may keep.
func (q *sendQueue) handBack() (all []Undelivered) {
	for !q.empty() {
		m := q.messages.At(0)
		all = append(all, Undelivered{Message{slices.Clone(m.B), m.ppid, m.stream, m.flags}, q.next > 0})
		q.release()
	}
	return all
}
