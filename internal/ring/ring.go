// Package ring is a first-in, first-out queue with random access.
package ring

// A Ring grows by doubling and keeps its array until Trim. The zero value is
// empty and owns no memory.
type Ring[T any] struct {
	items   []T // its length is a power of two
	head, n int32
}

// Len returns the number of items.
func (r *Ring[T]) Len() int { return int(r.n) }

// Cap returns how many items fit without growing.
func (r *Ring[T]) Cap() int { return len(r.items) }

// At returns the item i places from the front, valid until the next Push.
func (r *Ring[T]) At(i int) *T { return &r.items[(int(r.head)+i)&(len(r.items)-1)] }

// Push adds v at the back.
func (r *Ring[T]) Push(v T) { *r.Add() = v }

// Add adds a zero item at the back, to be filled in place.
func (r *Ring[T]) Add() *T {
	if r.Len() == len(r.items) {
		r.grow()
	}
	r.n++
	return r.Back()
}

// Back returns the newest item, which must exist.
func (r *Ring[T]) Back() *T { return r.At(r.Len() - 1) }

func (r *Ring[T]) grow() {
	items := make([]T, max(2*len(r.items), 2))
	n := copy(items, r.items[r.head:])
	copy(items[n:], r.items[:r.head])
	r.items, r.head = items, 0
}

// Pop removes and returns the front item, which must exist.
func (r *Ring[T]) Pop() T {
	v := *r.At(0)
	r.Drop()
	return v
}

// Drop is Pop for an item that has been read in place.
func (r *Ring[T]) Drop() {
	var zero T
	*r.At(0) = zero
	r.head = (r.head + 1) & int32(len(r.items)-1)
	r.n--
}

// Trim frees the array if the ring is empty.
func (r *Ring[T]) Trim() {
	if r.n == 0 {
		*r = Ring[T]{}
	}
}
