package netio

import "sync"

const (
	// Headroom is the free space in front of each datagram of a Batch: enough
	// for an IPv6 and a UDP header.
	Headroom = 48
	// MaxDatagram is the most that Reserve can give.
	MaxDatagram = 1<<16 - 1
	// BatchSize is the most datagrams in a Batch.
	BatchSize = 64

	// A batch is full at this many bytes, and has room for one more datagram.
	batchBytes = BatchSize * (Headroom + 1500)
)

// A Batch is outgoing datagrams, built in place in one pooled buffer.
type Batch struct {
	datagrams [BatchSize]Datagram
	starts    [BatchSize]int
	n, used   int
	released  bool
	arena     *[batchBytes + Headroom + MaxDatagram]byte
}

var batches = sync.Pool{New: func() any {
	return &Batch{arena: new([batchBytes + Headroom + MaxDatagram]byte)}
}}

// NewBatch takes an empty batch from the pool.
func NewBatch() *Batch {
	b := batches.Get().(*Batch)
	b.released = false
	return b
}

// Release returns the batch to the pool.
func (b *Batch) Release() {
	if b.released {
		panic("netio: batch released twice")
	}
	b.Reset()
	b.released = true
	batches.Put(b)
}

// Reset empties the batch.
func (b *Batch) Reset() { b.n, b.used = 0, 0 }

// Len returns the number of datagrams.
func (b *Batch) Len() int { return b.n }

// Full reports whether the batch must be sent before the next Reserve.
func (b *Batch) Full() bool { return b.n == BatchSize || b.used > batchBytes }

// Reserve returns an empty slice to append the next datagram to, with a
// capacity of MaxDatagram. Unless Commit follows, nothing is added.
func (b *Batch) Reserve() []byte {
	start := b.used + Headroom
	return b.arena[start : start : start+MaxDatagram]
}

// Commit adds the datagram that was appended to the slice from Reserve.
func (b *Batch) Commit(env Envelope, data []byte) {
	start := b.used + Headroom
	b.datagrams[b.n] = Datagram{env, b.arena[start : start+len(data)]}
	b.starts[b.n] = start
	b.n++
	b.used = start + len(data)
}

// Datagrams returns the contents, valid until Reset or Release.
func (b *Batch) Datagrams() []Datagram { return b.datagrams[:b.n] }

// Frame returns datagram i with n bytes of its headroom in front.
func (b *Batch) Frame(i, n int) []byte {
	start := b.starts[i]
	return b.arena[start-n : start+len(b.datagrams[i].Data)]
}
