package ran

import (
	"errors"
	"slices"
	"time"

	"github.com/tnlstack/tnl/gtpu/wire"
)

const (
	// maxGaps caps the gaps that wait for a report.
	maxGaps = 1024
	// startSlack is how far past FirstSeq the first frame to arrive may be for
	// those before it to count as lost. Further off, the host began elsewhere.
	startSlack = 1024
)

// A gap is frames that have not arrived, although later ones have.
type gap struct{ first, last position }

// A Peer is the flow control of one bearer at the node that has the radio. It
// finds lost frames and builds reports. The caller queues the PDUs, tells of
// their progress, and reports when [Peer.Due] says so and whenever else it
// likes. It is not safe for concurrent use.
type Peer struct {
	cfg Config

	started  bool
	next     position // after the highest frame so far
	gaps     []gap    // not yet reported, in order
	overdue  position // gaps before this are lost, because of a poll
	unlisted uint64

	owed   bool             // the first report, or the answer to a poll
	target wire.Opt[PDCPSN] // report when it is delivered
	final  bool

	poll       wire.Opt[Seq]   // the latest that has no answer yet
	polled     time.Time       // when it came
	ahead      []Range[PDCPSN] // delivered out of sequence, in order
	wantsAhead bool            // the host has asked for them

	status    NRStatus // holds the highest PDUs between reports
	lteStatus LTEStatus
	arrival   Arrival
}

// NewPeer returns the radio's end of a bearer. Its first report is due at once.
func NewPeer(cfg Config) (*Peer, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	return &Peer{cfg: cfg, next: position(cfg.FirstSeq), owed: true}, nil
}

// An Arrival is a frame from the host. The caller acts on its Flush, Discard
// and PollAssistance. Of an LTE frame only Seq is set.
type Arrival struct {
	NRUserData
	// Stale says that the frame has come before, or was reported lost.
	Stale bool
}

// Receive takes the extension headers of a packet from the host, and the size
// of its payload. It returns the frame in them, valid until the next call, or
// nil if there is none.
func (p *Peer) Receive(now time.Time, e wire.Extensions, size int) (*Arrival, error) {
	content := e.Find(p.cfg.container())
	if content == nil {
		return nil, nil
	}
	a := &p.arrival
	if p.cfg.Protocol == LTE {
		var f LTEUserData
		if err := f.Parse(content); err != nil {
			return nil, err
		}
		a.NRUserData = NRUserData{Seq: f.Seq}
	} else if err := a.Parse(content); err != nil {
		return nil, err
	}
	at := p.cfg.locate(a.Seq, p.next)
	if !p.started && (at < p.next || at > p.next+startSlack) {
		p.next, p.overdue = at, at
	}
	p.started = true
	a.Stale = !p.record(at)
	if a.Poll || p.cfg.Protocol == LTE && size == 0 { // TS 38.425 §5.4.1.1
		p.owed, p.overdue = true, max(p.overdue, at)
	}
	if a.Poll {
		p.poll, p.polled = wire.Some(a.Seq), now
	}
	if a.PollOutOfSequence {
		p.owed, p.wantsAhead = true, true
	}
	if a.ReportDelivered.Valid {
		p.target = a.ReportDelivered
		p.checkTarget()
	}
	return a, nil
}

// record notes a frame, and reports whether it was still awaited.
func (p *Peer) record(at position) bool {
	if at >= p.next {
		if at > p.next {
			p.insert(len(p.gaps), gap{p.next, at - 1})
		}
		p.next = at + 1
		return true
	}
	i := slices.IndexFunc(p.gaps, func(g gap) bool { return g.first <= at && at <= g.last })
	if i < 0 {
		return false
	}
	switch g := &p.gaps[i]; {
	case g.first == g.last:
		p.gaps = slices.Delete(p.gaps, i, i+1)
	case at == g.first:
		g.first++
	case at == g.last:
		g.last--
	default:
		rest := gap{at + 1, g.last}
		g.last = at - 1
		p.insert(i+1, rest)
	}
	return true
}

func (p *Peer) insert(i int, g gap) {
	if p.gaps = slices.Insert(p.gaps, i, g); len(p.gaps) > maxGaps {
		p.unlisted += uint64(p.gaps[0].last - p.gaps[0].first + 1)
		p.gaps = slices.Delete(p.gaps, 0, 1)
	}
}

// Unreported returns how many lost frames will never be reported, because
// 1,024 later gaps came before the caller asked for a report.
func (p *Peer) Unreported() uint64 { return p.unlisted }

func (p *Peer) lost(g gap) bool {
	return g.last < p.overdue || p.next-1-g.last >= position(p.cfg.Reorder)
}

// Transmitted notes that a PDU has gone to the lower layers. Call it in order.
func (p *Peer) Transmitted(pdu PDU) {
	if pdu.Retransmission {
		p.status.Retransmitted = wire.Some(pdu.SN)
	} else {
		p.status.Transmitted = wire.Some(pdu.SN)
	}
}

// Delivered notes that the UE has received a PDU in sequence.
func (p *Peer) Delivered(pdu PDU) {
	if pdu.Retransmission && p.cfg.Protocol == NR {
		p.status.DeliveredRetransmitted = wire.Some(pdu.SN)
		p.owed = p.owed || p.target == wire.Some(pdu.SN)
	} else {
		p.status.Delivered = wire.Some(pdu.SN)
		p.catchUp(pdu.SN)
	}
	p.checkTarget()
}

func (p *Peer) checkTarget() {
	if d := p.status.Delivered; p.target.Valid && d.Valid && p.cfg.atOrBefore(p.target.Value, d.Value) {
		p.owed, p.target = true, wire.Opt[PDCPSN]{}
	}
}

// Due reports whether the host is owed a report: the first, one that it asked
// for, or one of a loss.
func (p *Peer) Due() bool {
	return !p.final && (p.owed || len(p.gaps) > 0 && p.lost(p.gaps[0]))
}

// Report appends to e the container of a report, to send alone or with uplink
// data. It names each lost frame once. If there are more losses than fit, the
// next report is due at once, and a final one takes effect only with the last.
// The answer to an NR poll names the poll, and how long ago it came.
func (p *Peer) Report(now time.Time, e wire.Extensions, f Feedback) (wire.Extensions, error) {
	switch {
	case p.final:
		return e, ErrFinal
	case p.cfg.Protocol == LTE && (f.Rate.Valid || f.Cause.Valid):
		return e, errors.New("ran: an LTE report has no rate or cause: leave them out")
	case p.cfg.Protocol == NR && f.UEBuffer != 0:
		return e, errors.New("ran: an NR report has no buffer size for the UE: leave it out")
	case f.Final:
		p.overdue = p.next
	}
	s := &p.status
	listed := p.listLost()
	s.Buffer, s.Rate, s.Cause, s.Final = f.Buffer, f.Rate, f.Cause, f.Final && listed == len(p.gaps)
	p.answerPolls(now)
	var frame wire.Frame = s
	if p.cfg.Protocol == LTE {
		// The field cannot be left out; before any delivery it is the SN before 0.
		p.lteStatus = LTEStatus{p.cfg.extended(), p.cfg.maxSN(), f.Buffer, f.UEBuffer, s.Lost, s.Final}
		if s.Delivered.Valid {
			p.lteStatus.Delivered = s.Delivered.Value
		}
		frame = &p.lteStatus
	}
	e, err := e.AppendFrame(frame)
	if err == nil {
		p.gaps = slices.Delete(p.gaps, 0, listed)
		p.owed, p.wantsAhead, p.poll, p.final = false, false, wire.Opt[Seq]{}, s.Final
	}
	return e, err
}

// answerPolls fills in what a report has only on request (TS 38.425 §5.4.1.1,
// §5.4.2.1). Delivered ranges get the room that the lost ones have left.
func (p *Peer) answerPolls(now time.Time) {
	s := &p.status
	s.PollSeq, s.FeedbackDelay, s.DeliveredRanges = p.poll, wire.Opt[uint32]{}, nil
	if p.poll.Valid {
		s.FeedbackDelay = wire.Some(uint32(max(now.Sub(p.polled).Milliseconds(), 0)))
	}
	if p.wantsAhead {
		s.DeliveredRanges = p.ahead[:min(len(p.ahead), maxRanges-len(s.Lost))]
	}
}

// listLost fills status.Lost, and returns how many gaps that took.
func (p *Peer) listLost() (n int) {
	ranges := p.status.Lost[:0]
	for ; n < len(p.gaps) && p.lost(p.gaps[n]) && len(ranges)+2 <= maxLostRanges; n++ {
		r := Range[Seq]{p.cfg.seq(p.gaps[n].first), p.cfg.seq(p.gaps[n].last)}
		if r.First > r.Last { // not every host may expect a range to wrap
			ranges = append(ranges, Range[Seq]{r.First, p.cfg.maxSeq()})
			r.First = 0
		}
		ranges = append(ranges, r)
	}
	p.status.Lost = ranges
	return n
}
