package engine

import (
	"math/bits"
	"sync"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// maxGapOffset is how far past the cumulative TSN a SACK can describe.
const maxGapOffset = 1<<16 - 1

// A tsnSet is a bitmap of TSNs that lie within maxGapOffset of each other. It
// borrows its memory only while it has members, that is, while there is a gap.
type tsnSet struct {
	words *tsnWords
	len   int
}

type tsnWords [(maxGapOffset + 1) / 64]uint64

var emptyTSNWords = sync.Pool{New: func() any { return new(tsnWords) }}

func (s *tsnSet) has(t wire.TSN) bool { return s.len > 0 && s.words[uint16(t)/64]>>(t%64)&1 != 0 }

// add needs t to be absent, and remove needs it to be present.
func (s *tsnSet) add(t wire.TSN) {
	if s.len++; s.len == 1 {
		s.words = emptyTSNWords.Get().(*tsnWords)
	}
	s.words[uint16(t)/64] |= 1 << (t % 64)
}

func (s *tsnSet) remove(t wire.TSN) {
	s.words[uint16(t)/64] &^= 1 << (t % 64)
	if s.len--; s.len == 0 {
		emptyTSNWords.Put(s.words)
		s.words = nil
	}
}

// nextIn returns the first member from t on, or end if none precedes it.
func (s *tsnSet) nextIn(t, end wire.TSN) wire.TSN {
	if s.len == 0 {
		return end
	}
	return s.scan(t, end, 0)
}

// nextOut returns the first TSN from t on that is no member, or end.
func (s *tsnSet) nextOut(t, end wire.TSN) wire.TSN {
	if s.len == 0 {
		return t
	}
	return s.scan(t, end, ^uint64(0))
}

func (s *tsnSet) scan(t, end wire.TSN, invert uint64) wire.TSN {
	for ; t.Before(end); t += 64 - t%64 {
		if word := (s.words[uint16(t)/64] ^ invert) >> (t % 64); word != 0 {
			if t = t.Add(bits.TrailingZeros64(word)); t.Before(end) {
				return t
			}
			break
		}
	}
	return end
}
