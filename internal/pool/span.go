package pool

// maxShared is the size to which shared buffers grow.
const maxShared = 32 << 10

// A Span is bytes in a queue that is released in order. Neighbours share a
// buffer, which the last of them owns, so that the queue is written and read
// as runs of memory and not a cache miss at a time.
type Span struct {
	B     []byte
	owned *Buffer
}

// Own returns a Span that owns all of b.
func Own(b *Buffer) Span { return Span{b.B, b} }

// CopyAfter returns a copy of p, to follow last in its queue. last may be nil.
// Buffers grow only by doubling one that has filled, so however spans and other
// items alternate, the memory stays in proportion to the bytes.
func CopyAfter(last *Span, p []byte) Span {
	var b *Buffer
	switch {
	case last == nil || last.owned == nil:
		b = Get(len(p))
	case len(last.owned.B)+len(p) > cap(last.owned.B):
		b = Get(max(len(p), min(2*len(last.owned.B), maxShared)))
	default:
		b, last.owned = last.owned, nil
	}
	start := len(b.B)
	b.B = append(b.B, p...)
	return Span{b.B[start:len(b.B):len(b.B)], b}
}

// Release frees the span, after all those before it.
func (s *Span) Release() {
	if s.owned != nil {
		s.owned.Release()
	}
}
