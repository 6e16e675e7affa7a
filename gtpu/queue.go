package gtpu

import (
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
)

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

// A queue is packets in order, and knows how much memory they hold.
type queue struct {
	packets ring.Ring[kept]
	bytes   int
}

func (q *queue) len() int { return q.packets.Len() }

func (q *queue) push(k kept) {
	q.packets.Push(k)
	q.bytes += k.cost()
}

// offer queues a copy of p unless the queue has reached limit. An End Marker
// gets in even then, once: its reader has no other way to learn of it.
func (q *queue) offer(p *Packet, limit int) bool {
	if q.bytes >= limit && (!p.EndMarker || q.packets.At(q.len()-1).EndMarker) {
		return false
	}
	q.push(keep(p))
	return true
}

func (q *queue) pop() kept {
	k := q.packets.Pop()
	q.bytes -= k.cost()
	return k
}

func (q *queue) discard() {
	for q.len() > 0 {
		q.pop().release()
	}
	q.packets.Trim()
}
