package gtpu

import "github.com/tnlstack/tnl/internal/pool"

// A kept packet owns a copy of its bytes.
type kept struct {
	Packet
	buf *pool.Buffer
}

// keptOverhead is about what a queued packet costs beside its buffer. Without
// it, a peer could queue empty packets for free.
const keptOverhead = 128

func keep(p *Packet) kept {
	k := kept{*p, pool.Get(len(p.Payload) + len(p.Extensions))}
	k.Packet, k.buf.B = p.copyTo(k.buf.B)
	return k
}

// copyTo returns p with its bytes appended to buf[:0], and the grown buffer.
func (p *Packet) copyTo(buf []byte) (Packet, []byte) {
	q := *p
	buf = append(append(buf[:0], p.Payload...), p.Extensions...)
	q.Payload, q.Extensions = buf[:len(p.Payload)], nil
	if len(p.Extensions) > 0 {
		q.Extensions = buf[len(p.Payload):]
	}
	return q, buf
}

func (k kept) cost() int { return cap(k.buf.B) + keptOverhead }
func (k kept) release()  { k.buf.Release() }

// A queue is a ring of packets that knows how much memory they hold.
type queue struct {
	ring    []kept // its length is zero or a power of two
	head, n int
	bytes   int
}

func (q *queue) len() int { return q.n }

func (q *queue) at(i int) *kept { return &q.ring[(q.head+i)&(len(q.ring)-1)] }

func (q *queue) push(k kept) {
	if q.n == len(q.ring) {
		ring := make([]kept, max(2*q.n, 4))
		for i := range q.n {
			ring[i] = *q.at(i)
		}
		q.ring, q.head = ring, 0
	}
	*q.at(q.n) = k
	q.n++
	q.bytes += k.cost()
}

// offer queues a copy of p unless the queue has reached limit. An End Marker
// gets in even then, once: its reader has no other way to learn of it.
func (q *queue) offer(p *Packet, limit int) bool {
	if q.bytes >= limit && (!p.EndMarker || q.at(q.n-1).EndMarker) {
		return false
	}
	q.push(keep(p))
	return true
}

func (q *queue) pop() kept {
	k := *q.at(0)
	*q.at(0) = kept{}
	q.head = (q.head + 1) & (len(q.ring) - 1)
	q.n--
	q.bytes -= k.cost()
	return k
}

func (q *queue) discard() {
	for q.n > 0 {
		q.pop().release()
	}
	q.ring = nil
}
