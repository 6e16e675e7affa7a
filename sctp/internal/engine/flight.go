package engine

import (
	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// maxOutstanding caps the TSNs past the cumulative ack, so that neither they
// nor the SSNs of one stream can be mistaken across a wrap (§6.1).
const maxOutstanding = 1<<15 - 1

// missThreshold is how many reports make a chunk lost (§7.2.4).
const missThreshold = 3

type chunkState uint8

const (
	inFlight chunkState = iota
	gapAcked
	missing  // to be sent again on the same path
	timedOut // to be sent again on another
)

// A sentChunk is a DATA chunk that the cumulative ack has not passed.
type sentChunk struct {
	payload []byte
	path    *path // where it last went
	wire.DataHeader
	packetSize uint16 // of the IP packet that it last went in
	key        wire.KeyID
	state      chunkState
	resent     bool
	moved      bool // it has gone on more than one path
}

func (c *sentChunk) size() int { return wire.DataLen(len(c.payload)) }

func (c *sentChunk) lost() bool { return c.state >= missing }

// A flight is the outstanding chunks, indexed by TSN. Its counts, and each
// path's, change only in setState.
type flight struct {
	chunks ring.Ring[sentChunk]
	cum    wire.TSN // the Cumulative TSN Ack Point
	acked  tsnSet   // those that are gapAcked

	charged   int      // what those in flight will take of the peer's window
	lost      int      // how many wait to be sent again,
	firstLost wire.TSN // none of them before this one

	// A chunk has been reported missing once for each SACK that newly
	// acknowledged a later one. So the three highest such TSNs stand for a
	// counter on every chunk, and no SACK needs to walk the window.
	reports  [missThreshold]wire.TSN // highest first
	reported wire.TSN                // chunks before it have had their third report

	repairs ring.Ring[repair] // fast retransmissions, oldest first
}

// A repair is a fast retransmission. It is reported missing by the
// acknowledgement of a chunk that was first sent after it.
type repair struct{ tsn, sentBefore wire.TSN }

func newFlight(first wire.TSN) flight {
	return flight{cum: first - 1, reports: [missThreshold]wire.TSN{first, first, first}, reported: first}
}

// next returns the TSN that the next new chunk gets.
func (f *flight) next() wire.TSN { return f.cum.Add(1 + f.chunks.Len()) }

func (f *flight) at(t wire.TSN) *sentChunk { return f.chunks.At(t.Sub(f.cum) - 1) }

// add cuts n bytes from q, as a chunk that is going out on p.
func (f *flight) add(q *sendQueue, n int, p *path) *sentChunk {
	tsn := f.next()
	c := f.chunks.Add()
	q.cut(c, n)
	c.TSN, c.path = tsn, p
	f.count(c, +1)
	return c
}

// pop removes the oldest chunk.
func (f *flight) pop() {
	f.count(f.chunks.At(0), -1)
	f.chunks.Drop()
	f.cum++
}

func (f *flight) setState(c *sentChunk, s chunkState, p *path) {
	f.count(c, -1)
	c.state, c.path = s, p
	f.count(c, +1)
}

// count enters c in the totals for its state, or takes it out (§6.2.1 B, C).
func (f *flight) count(c *sentChunk, sign int) {
	switch {
	case c.state == inFlight:
		c.path.flight += sign * c.size()
		f.charged += sign * charge(len(c.payload))
	case c.state == gapAcked && sign > 0:
		f.acked.add(c.TSN)
	case c.state == gapAcked:
		f.acked.remove(c.TSN)
	default:
		if sign > 0 && (f.lost == 0 || c.TSN.Before(f.firstLost)) {
			f.firstLost = c.TSN
		}
		f.lost += sign
	}
}

// nextLost returns the oldest chunk that waits to be sent again, or nil.
func (f *flight) nextLost() *sentChunk {
	if f.lost == 0 {
		return nil
	}
	for !f.firstLost.After(f.cum) || !f.at(f.firstLost).lost() {
		f.firstLost++
	}
	return f.at(f.firstLost)
}

// report counts one miss for each chunk before t, and returns the range of
// those for which it was the third.
func (f *flight) report(t wire.TSN) (from, to wire.TSN) {
	for i := range f.reports {
		if t.After(f.reports[i]) {
			t, f.reports[i] = f.reports[i], t
		}
	}
	from, f.reported = f.reported, f.reports[missThreshold-1]
	return from, f.reported
}

// nextFailedRepair returns a chunk whose fast retransmission has had three
// reports too, or nil.
func (f *flight) nextFailedRepair() *sentChunk {
	for f.repairs.Len() > 0 {
		r := *f.repairs.At(0)
		pending := r.tsn.After(f.cum) && f.at(r.tsn).state == inFlight
		if pending && f.reported.Before(r.sentBefore) {
			break
		}
		if f.repairs.Pop(); pending {
			return f.at(r.tsn)
		}
	}
	return nil
}

// forgetReports keeps the marks from falling behind the window, and so from
// seeming ahead of it after a wrap.
func (f *flight) forgetReports() {
	first := f.cum + 1
	for i, t := range f.reports {
		if t.Before(first) {
			f.reports[i] = first
		}
	}
	f.reported = f.reports[missThreshold-1]
}

// reneged reports whether the peer has dropped chunks that it acknowledged in
// a gap block: if it had the oldest, the cumulative ack would have passed it.
func (f *flight) reneged() bool { return f.chunks.Len() > 0 && f.chunks.At(0).state == gapAcked }
