package ran

import (
	"fmt"
	"time"

	"github.com/tnlstack/tnl/gtpu/wire"
)

const (
	// history is how many settled frames a host remembers, since a peer may
	// report a loss after it has delivered later PDUs.
	history = 1024
	// burst is how far a host may run ahead of the desired rate.
	burst = 10 * time.Millisecond
)

// A fate is what the host knows of a frame.
type fate uint8

const (
	outstanding fate = iota // its PDU counts against the window
	passed                  // the window has moved past it, but it may yet be reported lost
	done                    // it had no PDU, or was discarded or reported lost
)

type sentFrame struct {
	sn             PDCPSN
	size           uint32
	retransmission bool
	fate           fate
}

// A Host is the flow control of one bearer at the node that has PDCP. It
// numbers frames and keeps within what the peer asks for. The caller keeps the
// PDUs, and decides what to do about lost ones. It is not safe for concurrent use.
type Host struct {
	cfg Config

	sent   []sentFrame // from position base on
	base   position
	oldest int // no frame before this index is outstanding
	pdus   int // outstanding
	bytes  int // outstanding

	feedback Feedback
	outage   bool
	paid     time.Time // when the bytes sent so far are within the rate

	// Scratch space, so that steady traffic allocates nothing.
	nrData    NRUserData
	lteData   LTEUserData
	nrStatus  NRStatus
	lteStatus LTEStatus
	report    Report
}

// NewHost returns the host's end of a bearer.
func NewHost(cfg Config) (*Host, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	return &Host{cfg: cfg, base: position(cfg.FirstSeq), feedback: Feedback{Buffer: cfg.InitialBuffer}}, nil
}

// Outstanding returns the bytes that count against the desired buffer size.
func (h *Host) Outstanding() int { return h.bytes }

// Next returns when a PDU of that size may be sent, which is now or later. It
// returns false if only another report can allow it.
func (h *Host) Next(now time.Time, size int) (at time.Time, ok bool) {
	f := &h.feedback
	switch {
	case f.Final, h.outage, f.Buffer == 0, f.Rate.Valid && f.Rate.Value == 0:
		return now, false
	case int64(h.bytes)+int64(size) > int64(f.Buffer): // TS 38.425 §5.4.2.1
		return now, false
	case h.pdus > int(h.cfg.maxSN()/2): // with more, reports would be ambiguous
		return now, false
	case f.Rate.Valid && h.paid.Sub(now) > burst:
		return h.paid.Add(-burst), true
	}
	return now, true
}

// Send counts pdu as sent, and appends to e the container to send it with.
// With poll set, an NR peer reports at once. Offer retransmissions before new
// PDUs. It fails with [ErrWouldBlock] unless [Host.Next] allows the PDU now.
func (h *Host) Send(now time.Time, e wire.Extensions, pdu PDU, poll bool) (wire.Extensions, error) {
	switch at, ok := h.Next(now, pdu.Size); {
	case pdu.SN > h.cfg.maxSN() || pdu.Size <= 0:
		return e, fmt.Errorf("ran: PDU %d of %d bytes is %w", pdu.SN, pdu.Size, wire.ErrRange)
	case h.feedback.Final:
		return e, ErrFinal
	case !ok || at.After(now):
		return e, ErrWouldBlock
	}
	again := pdu.Retransmission && h.cfg.Protocol == NR // LTE has no such flag
	e, err := h.frame(e, NRUserData{Poll: poll, Retransmission: again}, sentFrame{pdu.SN, uint32(pdu.Size), again, outstanding})
	if rate := h.feedback.Rate; err == nil && rate.Valid {
		if h.paid.Before(now) {
			h.paid = now
		}
		h.paid = h.paid.Add(time.Duration(pdu.Size) * time.Second / time.Duration(rate.Value))
	}
	return e, err
}

// Poll appends a container to send with no payload, whatever the window. The
// protocol has no timers, so poll when reports have stopped: it recovers from a
// lost report, and shows the peer that the last frames were lost. LTE has no
// polling flag, but a [Peer] answers there too.
func (h *Host) Poll(e wire.Extensions) (wire.Extensions, error) {
	return h.Control(e, NRUserData{Poll: true})
}

// Control is like [Host.Poll] for any request of f, whose Seq it supplies.
// PDUs that f discards stop counting against the window. An LTE frame has no
// room for requests, so there the peer learns nothing of them.
func (h *Host) Control(e wire.Extensions, f NRUserData) (wire.Extensions, error) {
	if h.feedback.Final {
		return e, ErrFinal
	}
	e, err := h.frame(e, f, sentFrame{fate: done})
	if err != nil || !f.Flush.Valid && len(f.Discard) == 0 {
		return e, err
	}
	h.settleIf(done, func(s *sentFrame) bool {
		for _, b := range f.Discard {
			if (s.sn-b.First)&h.cfg.maxSN() < PDCPSN(b.Size) {
				return true
			}
		}
		return f.Flush.Valid && h.cfg.atOrBefore(s.sn, f.Flush.Value)
	})
	return e, nil
}

// frame gives f the next number (§5.4.1.1), appends it and records s.
func (h *Host) frame(e wire.Extensions, f NRUserData, s sentFrame) (wire.Extensions, error) {
	f.Seq = h.cfg.seq(h.base + position(len(h.sent)))
	h.nrData, h.lteData = f, LTEUserData{h.cfg.extended(), f.Seq}
	var frame wire.Frame = &h.nrData
	if h.cfg.Protocol == LTE {
		frame = &h.lteData
	}
	e, err := e.AppendFrame(frame)
	if err != nil {
		return e, err
	}
	if s.fate == outstanding {
		h.pdus++
		h.bytes += int(s.size)
	}
	h.sent = append(h.sent, s)
	h.trim()
	return e, nil
}

func (h *Host) settle(s *sentFrame, to fate) {
	if s.fate == outstanding {
		h.pdus--
		h.bytes -= int(s.size)
	}
	s.fate = max(s.fate, to)
}

func (h *Host) settleIf(to fate, match func(*sentFrame) bool) {
	for i := h.oldest; i < len(h.sent); i++ {
		if s := &h.sent[i]; s.fate == outstanding && match(s) {
			h.settle(s, to)
		}
	}
}

// trim forgets old frames, in steps large enough to pay for the copy. A frame
// is given up, too, once its number could be mistaken for a later one's.
func (h *Host) trim() {
	span := min(int(h.cfg.maxSeq()/2), 2*int(h.cfg.maxSN()))
	for h.oldest < len(h.sent) && (h.sent[h.oldest].fate != outstanding || len(h.sent)-h.oldest > span) {
		h.settle(&h.sent[h.oldest], passed)
		h.oldest++
	}
	if n := h.oldest - history; n > len(h.sent)/2 {
		h.sent = append(h.sent[:0], h.sent[n:]...)
		h.base += position(n)
		h.oldest -= n
	}
}

// A Report is a DL DATA DELIVERY STATUS as the host understands it.
type Report struct {
	Feedback
	// Delivered is the highest new PDU that the UE has received in sequence.
	// Transmitted, in NR, is the highest given to the lower layers.
	Delivered, Transmitted wire.Opt[PDCPSN]
	// Lost are the PDUs that never reached the peer. Each sending of a PDU is
	// named once, even if the report is repeated.
	Lost []PDU
	// DeliveredRanges answer [NRUserData.PollOutOfSequence]. The UE has those
	// PDUs, but they count against the window until Delivered passes them.
	DeliveredRanges []Range[PDCPSN]
	// In the answer to an NR poll, a peer may name the frame that polled, and
	// say how long it took to answer.
	PollSeq       wire.Opt[Seq]
	FeedbackDelay wire.Opt[time.Duration]
}

// Receive takes the extension headers of a packet from the peer, which may
// carry uplink data too. It returns the report in them, valid until the next
// call, or nil if there is none.
func (h *Host) Receive(e wire.Extensions) (*Report, error) {
	content := e.Find(h.cfg.container())
	if content == nil || h.cfg.Protocol == NR && content[0]>>4 != typeStatus {
		return nil, nil
	}
	f, ueBuffer, err := h.parse(content)
	if err != nil {
		return nil, err
	}
	h.feedback = Feedback{f.Buffer, f.Rate, f.Cause, ueBuffer, f.Final || h.feedback.Final}
	h.report = Report{
		Feedback: h.feedback, Delivered: f.Delivered, Transmitted: f.Transmitted, Lost: h.report.Lost[:0],
		DeliveredRanges: f.DeliveredRanges, PollSeq: f.PollSeq,
	}
	if d := f.FeedbackDelay; d.Valid {
		h.report.FeedbackDelay = wire.Some(time.Duration(d.Value) * time.Millisecond)
	}
	if c := f.Cause; c.Valid && c.Value != CauseUnknown {
		h.outage = (h.outage || c.Value == Outage || c.Value == DownlinkOutage) && c.Value != Resume && c.Value != DownlinkResume
	}
	for _, r := range f.Lost {
		h.lose(r)
	}
	if h.cfg.Unacknowledged {
		h.pass(f.Transmitted, false)
		h.pass(f.Retransmitted, true)
	} else {
		h.pass(f.Delivered, false)
		h.pass(f.DeliveredRetransmitted, true)
	}
	h.trim()
	return &h.report, nil
}

// parse reads a report of either protocol in NR's terms.
func (h *Host) parse(content []byte) (f *NRStatus, ueBuffer uint32, err error) {
	if h.cfg.Protocol == NR {
		return &h.nrStatus, 0, h.nrStatus.Parse(content)
	}
	l := &h.lteStatus
	err = l.Parse(content)
	h.nrStatus = NRStatus{Buffer: l.Buffer, Lost: l.Lost, Final: l.Final, Delivered: wire.Some(l.Delivered)}
	return &h.nrStatus, l.UEBuffer, err
}

// lose takes a range, which may wrap, and of which only our own frames count.
func (h *Host) lose(r Range[Seq]) {
	end := position(len(h.sent))
	first := h.cfg.locate(r.First, h.base+end) - h.base
	last := first + position((r.Last-r.First)&h.cfg.maxSeq())
	for i := max(first, 0); i <= min(last, end-1); i++ {
		if s := &h.sent[i]; s.fate != done {
			h.settle(s, done)
			h.report.Lost = append(h.report.Lost, PDU{s.sn, int(s.size), s.retransmission})
		}
	}
}

// pass moves the window past the PDU that a report names. The peer sees only
// part of a split bearer's numbers, so they are matched, not compared. It
// serves retransmissions first, so a new PDU takes earlier ones of those along.
func (h *Host) pass(sn wire.Opt[PDCPSN], retransmission bool) {
	if !sn.Valid {
		return
	}
	for last := h.oldest; last < len(h.sent); last++ {
		if s := h.sent[last]; s.size == 0 || s.sn != sn.Value || s.retransmission != retransmission {
			continue
		}
		for i := h.oldest; i <= last; i++ {
			if s := &h.sent[i]; s.retransmission || !retransmission {
				h.settle(s, passed)
			}
		}
		if !retransmission {
			return
		}
	}
}
