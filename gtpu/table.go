package gtpu

import (
	"math/bits"
	"sync/atomic"
)

// A table finds tunnels by their local end, with no lock: open addressing in
// an array that is replaced, never resized in place. Changes need Endpoint.mu.
type table struct {
	slots atomic.Pointer[slots]
	live  int
	used  int // live, and tombstones
}

// The length of slots is a power of two, and at least half of them are nil.
type slots []atomic.Pointer[Tunnel]

// A tombstone keeps a probe sequence whole after a removal. It matches nothing.
var tombstone = new(Tunnel)

// home spreads TEIDs that count up as well as random ones. Peers do not choose
// them, so they cannot force collisions.
func (s slots) home(teid TEID) int {
	return int(uint64(teid) * 0x9e3779b97f4a7c15 >> bits.LeadingZeros64(uint64(len(s)-1)))
}

func (s slots) next(i int) int { return (i + 1) & (len(s) - 1) }

func (tb *table) load() slots {
	if s := tb.slots.Load(); s != nil {
		return *s
	}
	return nil
}

func (tb *table) find(local Addr) *Tunnel {
	s := tb.load()
	if s == nil || local.TEID == 0 {
		return nil
	}
	for i := s.home(local.TEID); ; i = s.next(i) {
		if t := s[i].Load(); t == nil || t.local == local {
			return t
		}
	}
}

func (tb *table) insert(t *Tunnel) {
	if 2*(tb.used+1) > len(tb.load()) {
		tb.rebuild()
	}
	tb.load().place(t)
	tb.live++
	tb.used++
}

func (s slots) place(t *Tunnel) {
	i := s.home(t.local.TEID)
	for s[i].Load() != nil {
		i = s.next(i)
	}
	s[i].Store(t)
}

func (tb *table) remove(t *Tunnel) {
	s := tb.load()
	i := s.home(t.local.TEID)
	for s[i].Load() != t {
		i = s.next(i)
	}
	s[i].Store(tombstone)
	tb.live--
}

// rebuild drops the tombstones and leaves the table at most a third full.
func (tb *table) rebuild() {
	s := make(slots, 1<<bits.Len(uint(3*tb.live+4)))
	for t := range tb.all {
		s.place(t)
	}
	tb.slots.Store(&s)
	tb.used = tb.live
}

func (tb *table) all(yield func(*Tunnel) bool) {
	s := tb.load()
	for i := range s {
		t := s[i].Load()
		if t != nil && t != tombstone && t.state.Load() != nil && !yield(t) {
			return
		}
	}
}
