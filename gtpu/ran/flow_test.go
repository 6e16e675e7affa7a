package ran_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// A bearer is both ends, with the test as the wire between them.
type bearer struct {
	*testing.T
	host *ran.Host
	peer *ran.Peer
	now  time.Time
}

func newBearer(t *testing.T, cfg ran.Config) *bearer {
	return &bearer{T: t, host: must(ran.NewHost(cfg)), peer: must(ran.NewPeer(cfg)), now: time.Unix(1, 0)}
}

func pdu(sn ran.PDCPSN) ran.PDU { return ran.PDU{SN: sn, Size: 100} }

// send returns the frames for the PDUs, and delivers none.
func (b *bearer) send(sns ...ran.PDCPSN) (frames []wire.Extensions) {
	for _, sn := range sns {
		frames = append(frames, must(b.host.Send(b.now, nil, pdu(sn), false)))
	}
	return frames
}

func (b *bearer) arrive(frames ...wire.Extensions) {
	for _, f := range frames {
		must(b.peer.Receive(b.now, f, 100))
	}
}

func (b *bearer) report(f ran.Feedback) *ran.Report {
	return must(b.host.Receive(must(b.peer.Report(b.now, nil, f))))
}

func (b *bearer) wantBlocked(want error) {
	b.Helper()
	if _, err := b.host.Send(b.now, nil, pdu(999), false); !errors.Is(err, want) {
		b.Fatalf("got %v, want %v", err, want)
	}
}

func (b *bearer) wantLost(r *ran.Report, want ...ran.PDCPSN) {
	b.Helper()
	if !slices.EqualFunc(r.Lost, want, func(p ran.PDU, sn ran.PDCPSN) bool { return p.SN == sn }) {
		b.Fatalf("lost %v, want %v", r.Lost, want)
	}
}

func (b *bearer) wantDue(want bool) {
	b.Helper()
	if b.peer.Due() != want {
		b.Fatalf("Due is %v", !want)
	}
}

func TestDesiredBufferSizeIsAWindow(t *testing.T) {
	for _, cfg := range []ran.Config{{}, {Unacknowledged: true}, {Protocol: ran.LTE}} {
		b := newBearer(t, cfg)
		b.wantBlocked(ran.ErrWouldBlock)
		b.wantDue(true)
		b.report(ran.Feedback{Buffer: 300})
		b.arrive(b.send(10, 12, 17)...) // the other numbers went by the other leg
		b.report(ran.Feedback{Buffer: 300})
		b.wantBlocked(ran.ErrWouldBlock)

		b.peer.Transmitted(pdu(12))
		if !cfg.Unacknowledged {
			b.report(ran.Feedback{Buffer: 300})
			b.wantBlocked(ran.ErrWouldBlock)
			b.peer.Delivered(pdu(12))
		}
		b.report(ran.Feedback{Buffer: 300})
		b.send(18, 19)
		b.wantBlocked(ran.ErrWouldBlock)

		b.peer.Transmitted(pdu(19))
		b.peer.Delivered(pdu(19))
		if b.report(ran.Feedback{}); b.host.Outstanding() != 0 {
			t.Errorf("%d bytes outstanding", b.host.Outstanding())
		}
		b.wantBlocked(ran.ErrWouldBlock)
	}
}

func TestOldReportDoesNotFreeNumbersHalfASpaceLater(t *testing.T) {
	b := newBearer(t, ran.Config{SNBits: 12, InitialBuffer: 1000})
	b.arrive(b.send(5, 3000)...)
	b.peer.Delivered(pdu(5))
	for range 2 {
		if b.report(ran.Feedback{Buffer: 1000}); b.host.Outstanding() != 100 {
			t.Fatalf("%d bytes outstanding, want 100", b.host.Outstanding())
		}
	}
}

func TestDesiredRatePacesTheHost(t *testing.T) {
	b := newBearer(t, ran.Config{})
	b.report(ran.Feedback{Buffer: 1 << 30, Rate: wire.Some[uint32](50_000)})
	start := b.now
	for sn := range ran.PDCPSN(1000) {
		if at, _ := b.host.Next(b.now, 100); at.After(b.now) {
			b.wantBlocked(ran.ErrWouldBlock)
			b.now = at
		}
		b.send(sn)
	}
	if took := b.now.Sub(start); took < 1980*time.Millisecond || took > 2*time.Second {
		t.Errorf("100 kB at 50 kB/s took %v", took)
	}
	b.report(ran.Feedback{Buffer: 1 << 30, Rate: wire.Some[uint32](0)})
	b.wantBlocked(ran.ErrWouldBlock)
}

func TestReorderingIsNotLoss(t *testing.T) {
	b := newBearer(t, ran.Config{InitialBuffer: 1000})
	f := b.send(0, 1, 2, 3, 4)
	b.arrive(f[3], f[1])
	b.wantLost(b.report(ran.Feedback{}), 0)
	b.arrive(f[4], f[2])
	b.wantDue(false)
	for _, late := range f {
		if !must(b.peer.Receive(b.now, late, 100)).Stale {
			t.Error("a frame that came again, or too late, is not stale")
		}
	}
}

func TestPollFindsLossAtTheTail(t *testing.T) {
	for _, protocol := range []ran.Protocol{ran.NR, ran.LTE} {
		b := newBearer(t, ran.Config{Protocol: protocol})
		b.report(ran.Feedback{Buffer: 200})
		b.send(7, 8)
		b.wantDue(false)
		must(b.peer.Receive(b.now, must(b.host.Poll(nil)), 0))
		b.wantDue(true)
		status := must(b.peer.Report(b.now, nil, ran.Feedback{Buffer: 200}))
		b.wantLost(must(b.host.Receive(status)), 7, 8)
		b.wantLost(must(b.host.Receive(status))) // the network doubled it
		b.wantLost(b.report(ran.Feedback{Buffer: 200}))
		b.send(7, 8)
	}
}

func TestRetransmissionsHaveNewNumbersAndTheirOwnReports(t *testing.T) {
	b := newBearer(t, ran.Config{InitialBuffer: 1000})
	b.arrive(b.send(9)...)
	again := ran.PDU{SN: 4, Size: 50, Retransmission: true}
	if a := must(b.peer.Receive(b.now, must(b.host.Send(b.now, nil, again, true)), 50)); a.Seq != 1 || !a.Retransmission || !a.Poll {
		t.Errorf("got %+v", a)
	}
	b.peer.Delivered(again)
	if r := b.report(ran.Feedback{Buffer: 1000}); r.Delivered.Valid || b.host.Outstanding() != 100 {
		t.Errorf("got %+v, with %d bytes outstanding", r, b.host.Outstanding())
	}
}

func TestReportIsOwedOnceTheNamedPDUIsDelivered(t *testing.T) {
	b := newBearer(t, ran.Config{SNBits: 12})
	b.report(ran.Feedback{Buffer: 1000})
	b.arrive(must(b.host.Control(nil, ran.NRUserData{ReportDelivered: wire.Some[ran.PDCPSN](4095)})))
	b.peer.Delivered(pdu(4094))
	b.wantDue(false)
	b.peer.Delivered(pdu(1))
	b.wantDue(true)
}

func TestDiscardFreesTheWindow(t *testing.T) {
	b := newBearer(t, ran.Config{SNBits: 12, InitialBuffer: 1000})
	b.send(4094, 4095, 0, 1, 2, 3)
	f := ran.NRUserData{Flush: wire.Some[ran.PDCPSN](0), Discard: []ran.Block{{First: 2, Size: 1}}}
	a := must(b.peer.Receive(b.now, must(b.host.Control(nil, f)), 0))
	if a.Flush != f.Flush || !slices.Equal(a.Discard, f.Discard) || b.host.Outstanding() != 200 {
		t.Errorf("got %+v, with %d bytes outstanding", a, b.host.Outstanding())
	}
	b.wantLost(b.report(ran.Feedback{Final: true}), 1, 3)
}

func TestOutageStopsTheHostUntilResume(t *testing.T) {
	b := newBearer(t, ran.Config{})
	for _, step := range []struct {
		cause ran.Cause
		open  bool
	}{
		{ran.UplinkOutage, true}, {ran.Outage, false}, {ran.UplinkResume, false}, {ran.CauseUnknown, false},
		{ran.DownlinkResume, true}, {ran.DownlinkOutage, false}, {ran.Resume, true},
	} {
		b.report(ran.Feedback{Buffer: 100, Cause: wire.Some(step.cause)})
		b.report(ran.Feedback{Buffer: 100})
		if _, open := b.host.Next(b.now, 100); open != step.open {
			t.Errorf("after cause %d, open is %v", step.cause, open)
		}
	}
}

func TestFinalFrameComesAfterTheLastLoss(t *testing.T) {
	b := newBearer(t, ran.Config{InitialBuffer: 1 << 20})
	for sn := range ran.PDCPSN(400) {
		b.arrive(b.send(2*sn, 2*sn+1)[1])
	}
	lost := 0
	for final := false; !final; {
		b.wantDue(true)
		r := b.report(ran.Feedback{Buffer: 1 << 20, Final: true})
		lost, final = lost+len(r.Lost), r.Final
	}
	if lost != 400 {
		t.Errorf("%d losses were reported, of 400", lost)
	}
	b.wantDue(false)
	b.wantBlocked(ran.ErrFinal)
	if _, err := b.peer.Report(b.now, nil, ran.Feedback{}); !errors.Is(err, ran.ErrFinal) {
		t.Errorf("a report after the final one: %v", err)
	}
}

func TestGapsAreCappedAndCounted(t *testing.T) {
	b := newBearer(t, ran.Config{InitialBuffer: 1 << 20})
	for sn := range ran.PDCPSN(1030) {
		b.arrive(b.send(2*sn, 2*sn+1)[1])
	}
	if n := b.peer.Unreported(); n != 6 {
		t.Errorf("got %d, want 6", n)
	}
}

// Both kinds of number wrap, the PDCP one several times for 12 bits.
func TestEveryLossIsReportedOnceAcrossTheWrap(t *testing.T) {
	for _, cfg := range []ran.Config{
		{SNBits: 18, FirstSeq: 1<<24 - 500},
		{SNBits: 12, FirstSeq: 1<<24 - 500, Unacknowledged: true},
		{SNBits: 15, FirstSeq: 1<<16 - 500, Protocol: ran.LTE},
		{SNBits: 18, FirstSeq: 1<<24 - 500, Protocol: ran.LTE},
	} {
		t.Run(fmt.Sprintf("%+v", cfg), func(t *testing.T) {
			b, random := newBearer(t, cfg), rand.New(rand.NewPCG(1, 2))
			var dropped, reported, radio []ran.PDU
			report := func() { reported = append(reported, b.report(ran.Feedback{Buffer: 5000}).Lost...) }
			drain := func(n int) {
				for _, p := range radio[:n] {
					b.peer.Transmitted(p)
					b.peer.Delivered(p)
				}
				radio = radio[n:]
				must(b.peer.Receive(b.now, must(b.host.Poll(nil)), 0))
			}
			for i := 0; i < 20_000; {
				p := pdu(ran.PDCPSN(i-300) & (1<<cfg.SNBits - 1))
				frame, err := b.host.Send(b.now, nil, p, false)
				switch {
				case err != nil:
					drain(random.IntN(len(radio) + 1))
				case random.IntN(10) == 0 || 450 < i && i < 520: // a burst spans the wrap
					dropped, i = append(dropped, p), i+1
				default:
					b.arrive(frame)
					radio, i = append(radio, p), i+1
				}
				if len(radio)*100 > 5000 {
					t.Fatalf("the peer holds %d PDUs, more than it asked for", len(radio))
				}
				if b.peer.Due() {
					report()
				}
			}
			drain(len(radio))
			report()
			if !slices.Equal(reported, dropped) || b.host.Outstanding() != 0 {
				t.Errorf("%d dropped, %d reported, %d bytes outstanding", len(dropped), len(reported), b.host.Outstanding())
			}
		})
	}
}

func TestLostRangeThatWrapsIsUnderstood(t *testing.T) {
	b := newBearer(t, ran.Config{FirstSeq: 1<<24 - 2, InitialBuffer: 1000})
	b.send(1, 2, 3, 4)
	b.wantLost(must(b.host.Receive(chain(&ran.NRStatus{Lost: []ran.Range[ran.Seq]{{1<<24 - 1, 0}, {50, 60}}}))), 2, 3)
}

func TestFlowControlDoesNotAllocate(t *testing.T) {
	b, buf, sn := newBearer(t, ran.Config{InitialBuffer: 1000}), make(wire.Extensions, 0, 64), ran.PDCPSN(0)
	if n := testing.AllocsPerRun(10_000, func() {
		sn++
		must(b.peer.Receive(b.now, must(b.host.Send(b.now, buf, pdu(sn), false)), 100))
		b.peer.Delivered(pdu(sn))
		must(b.host.Receive(must(b.peer.Report(b.now, buf, ran.Feedback{Buffer: 1000}))))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestBadConfigsAreRefused(t *testing.T) {
	for _, cfg := range []ran.Config{
		{Protocol: 2}, {SNBits: 7}, {Reorder: -1}, {Protocol: ran.LTE, Unacknowledged: true}, {Protocol: ran.LTE, SNBits: 15, FirstSeq: 1 << 16},
	} {
		_, hostErr := ran.NewHost(cfg)
		if _, peerErr := ran.NewPeer(cfg); hostErr == nil || peerErr == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func TestAnswerNamesThePollAndItsDelay(t *testing.T) {
	b := newBearer(t, ran.Config{FirstSeq: 7})
	b.arrive(must(b.host.Poll(nil)))
	b.now = b.now.Add(12 * time.Millisecond)
	if r := b.report(ran.Feedback{}); r.PollSeq != wire.Some[ran.Seq](7) || r.FeedbackDelay != wire.Some(12*time.Millisecond) {
		t.Errorf("the answer is %+v", r)
	}
	if r := b.report(ran.Feedback{}); r.PollSeq.Valid || r.FeedbackDelay.Valid {
		t.Errorf("a report that nobody asked for is %+v", r)
	}
}

func (b *bearer) wantRanges(want ...ran.Range[ran.PDCPSN]) {
	b.Helper()
	b.arrive(must(b.host.Control(nil, ran.NRUserData{PollOutOfSequence: true})))
	b.wantDue(true)
	if got := b.report(ran.Feedback{}).DeliveredRanges; !slices.Equal(got, want) {
		b.Fatalf("delivered out of sequence: %v, want %v", got, want)
	}
}

func TestDeliveryOutOfSequenceIsReportedOnRequest(t *testing.T) {
	type r = ran.Range[ran.PDCPSN]
	b := newBearer(t, ran.Config{SNBits: 12})
	b.peer.Delivered(pdu(4090))
	for _, sn := range []ran.PDCPSN{5, 0, 4095, 3, 4093, 4, 4, 4092, 4089} {
		b.peer.DeliveredOutOfSequence(pdu(sn))
	}
	b.peer.DeliveredOutOfSequence(ran.PDU{SN: 9, Size: 100, Retransmission: true})
	if got := b.report(ran.Feedback{}).DeliveredRanges; len(got) > 0 {
		t.Errorf("nobody asked for %v", got)
	}
	b.wantRanges(r{4092, 4093}, r{4095, 4095}, r{0, 0}, r{3, 5})
	b.peer.Delivered(pdu(3))
	b.wantRanges(r{4, 5})
	b.peer.Delivered(pdu(5))
	b.wantRanges()
}

func TestLossesComeBeforeRangesInAFullReport(t *testing.T) {
	b := newBearer(t, ran.Config{InitialBuffer: 1 << 20})
	for sn := range ran.PDCPSN(600) {
		if frames := b.send(sn); sn%2 == 1 {
			b.arrive(frames...)
			b.peer.DeliveredOutOfSequence(pdu(sn))
		}
	}
	again := ran.PDU{SN: 9000, Retransmission: true}
	for _, p := range []ran.PDU{pdu(1<<18 - 1), again} { // every optional field is there
		b.peer.Transmitted(p)
		b.peer.Delivered(p)
	}
	b.arrive(must(b.host.Control(nil, ran.NRUserData{Poll: true, PollOutOfSequence: true})))
	r := b.report(ran.Feedback{Rate: wire.Some[uint32](1), Cause: wire.Some(ran.Resume)})
	if len(r.Lost) != 160 || len(r.DeliveredRanges) != 4 || r.DeliveredRanges[0].First != 1 {
		t.Errorf("%d lost, and delivered %v", len(r.Lost), r.DeliveredRanges)
	}
}
