package engine

import wire "github.com/tnlstack/tnl/internal/sctpwire"

// maxDuplicates caps the duplicate TSNs in one SACK.
const maxDuplicates = 16

// arrivals records which TSNs have come.
type arrivals struct {
	cum, highest wire.TSN
	beyond       tsnSet     // those past a gap
	duplicates   []wire.TSN // since the last SACK
}

func (r *arrivals) hasGaps() bool { return r.beyond.len > 0 }

// plain reports whether the cumulative TSN says all that there is to say.
func (r *arrivals) plain() bool { return !r.hasGaps() && len(r.duplicates) == 0 }

// inRange reports whether a SACK could describe t.
func (r *arrivals) inRange(t wire.TSN) bool { return t.Sub(r.cum) <= maxGapOffset }

// duplicate reports whether t, which is in range, has come before, and if so
// remembers it for the next SACK.
func (r *arrivals) duplicate(t wire.TSN) bool {
	if t.After(r.cum) && !r.beyond.has(t) {
		return false
	}
	if len(r.duplicates) < maxDuplicates {
		r.duplicates = append(r.duplicates, t)
	}
	return true
}

// add records a new TSN.
func (r *arrivals) add(t wire.TSN) {
	if t.After(r.highest) {
		r.highest = t
	}
	if t == r.cum+1 {
		r.cum = t
	} else {
		r.beyond.add(t)
	}
}

// advance moves the cumulative TSN on by one if the next has come already.
func (r *arrivals) advance() bool {
	if !r.beyond.has(r.cum + 1) {
		return false
	}
	r.cum++
	r.beyond.remove(r.cum)
	return true
}

// appendGaps appends up to limit blocks, lowest first (§6.7), and reports
// whether that was all of them.
func (r *arrivals) appendGaps(dst []wire.Gap, limit int) ([]wire.Gap, bool) {
	end := r.highest + 1
	for t := r.beyond.nextIn(r.cum+1, end); t != end; t = r.beyond.nextIn(t, end) {
		if len(dst) == limit {
			return dst, false
		}
		start := t
		t = r.beyond.nextOut(t, end)
		dst = append(dst, wire.Gap{Start: uint16(start - r.cum), End: uint16(t - 1 - r.cum)})
	}
	return dst, true
}
