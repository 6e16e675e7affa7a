// Package pool recycles byte buffers, so that steady traffic allocates nothing.
package pool

import (
	"math/bits"
	"sync"
)

// Capacities are powers of two, so a buffer retains less than twice its length.
const (
	minShift = 5
	maxShift = 20
)

var classes [maxShift - minShift + 1]sync.Pool

// A Buffer has one owner, who releases it once.
type Buffer struct {
	B        []byte
	released bool
}

func class(n int) int { return max(bits.Len(uint(max(n, 1)-1)), minShift) - minShift }

// Get returns an empty buffer with room for n bytes.
func Get(n int) *Buffer {
	c := class(n)
	if c < len(classes) {
		if b, ok := classes[c].Get().(*Buffer); ok {
			b.released = false
			return b
		}
	}
	return &Buffer{B: make([]byte, 0, 1<<(c+minShift))}
}

// Copy returns a buffer that holds a copy of p.
func Copy(p []byte) *Buffer {
	b := Get(len(p))
	b.B = append(b.B, p...)
	return b
}

// Append adds p, moving to a larger pooled array when it must.
func (b *Buffer) Append(p []byte) {
	if n := len(b.B) + len(p); n > cap(b.B) {
		larger := Get(n)
		b.B, larger.B = append(larger.B, b.B...), b.B
		larger.Release()
	}
	b.B = append(b.B, p...)
}

// Release returns the buffer to the pool.
func (b *Buffer) Release() {
	if b.released {
		panic("pool: buffer released twice")
	}
	b.released = true
	b.B = b.B[:0]
	if c := class(cap(b.B)); c < len(classes) {
		classes[c].Put(b)
	}
}
