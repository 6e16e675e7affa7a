package conformance

import (
	"fmt"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// With an MTU of 1,500 the initial window is three full packets, so these tests
// can count windows in packets.

// next names the n chunks that have just been sent for the first time.
func (l *ladder) next(n int) []string { return each("DATA %d", len(l.chunks)-n+1, len(l.chunks)) }

// withCwnd returns an idle association whose window slow start has raised to
// the given number of packets.
func withCwnd(t *testing.T, packets int, options ...option) *ladder {
	t.Helper()
	l := in(t, established, options...)
	for range 3 {
		l.write(full).expect(l.next(1)...)
	}
	for acked := 1; acked <= packets-3; acked++ {
		l.send(fmt.Sprint("SACK ", acked)).expect()
		if acked < packets-3 {
			l.write(full, full).expect(l.next(2)...)
		}
	}
	for acked := packets - 2; acked <= len(l.chunks); acked++ {
		l.send(fmt.Sprint("SACK ", acked)).expect()
	}
	return l.path("A", "cwnd=%d flight=0", packets*pmdcs)
}

// sending returns an association with a full window of the given number of
// packets outstanding, renumbered to start at DATA 1.
func sending(t *testing.T, packets int, options ...option) *ladder {
	t.Helper()
	l := withCwnd(t, packets, options...)
	l.stackTSN, l.chunks = l.stackTSN+uint32(len(l.chunks)), nil
	for _, chunk := range each("DATA %d", 1, packets) {
		l.write(full).expect(chunk)
	}
	return l
}

// §7.2.1
func TestTheInitialWindow(t *testing.T) {
	in(t, established).path("A", "cwnd=4404 ssthresh=2147483647").write(10*full).expect("DATA 1", "DATA 2", "DATA 3")
	in(t, established, overIPv6).path("A", "cwnd=4344")
	in(t, established, config(sctp.Config{MaxMTU: 576})).path("A", "cwnd=%d", 4*(576-32))
}

// §7.2.1, §7.2: by the bytes acknowledged, with header and padding.
func TestSlowStart(t *testing.T) {
	l := in(t, established).write(1).expect("DATA 1")
	l.write(30 * full).expect(each("DATA %d", 2, 4)...)
	l.send("SACK 1").expect("DATA 5").path("A", "cwnd=%d", 3*pmdcs+20)
	l.send("SACK 2").expect("DATA 6", "DATA 7").path("A", "cwnd=%d", 4*pmdcs+20)
}

// §7.2.1, a departure: L is 16, not 1.
func TestSlowStartGrowsBy16PacketsASackAtMost(t *testing.T) {
	sending(t, 20).send("SACK 2").path("A", "cwnd=%d", 22*pmdcs)
	sending(t, 20).send("SACK 20").path("A", "cwnd=%d", 36*pmdcs)
}

// §7.2.1
func TestAWindowThatIsNotFullDoesNotGrow(t *testing.T) {
	l := in(t, established).write(2*full).expect("DATA 1", "DATA 2")
	l.send("SACK 1").send("SACK 2").path("A", "cwnd=4404")
}

// §7.2.1
func TestAnIdleWindowHalvesEachRTO(t *testing.T) {
	for idle, packets := range []int{20, 10, 5, 4, 4} {
		l := withCwnd(t, 20)
		for range idle {
			l.wait(rto)
		}
		l.wait(rto-1).write(full).expect(l.next(1)...).path("A", "cwnd=%d", packets*pmdcs)
		if idle > 0 {
			l.path("A", "ssthresh=%d", 20*pmdcs)
		}
	}
}

// avoiding returns an association in congestion avoidance, with a full window
// of five packets outstanding, from DATA 11 on, and more to send.
func avoiding(t *testing.T, more int) *ladder {
	t.Helper()
	l := sending(t, 5)
	l.send("SACK 0 gaps=2").send("SACK 0 gaps=2-3").send("SACK 0 gaps=2-4").expect("DATA 1")
	l.send("SACK 5").path("A", "cwnd=%d ssthresh=%[1]d", 4*pmdcs)
	for _, chunk := range each("DATA %d", 6, 9) {
		l.write(full).expect(chunk)
	}
	l.send("SACK 6").send("SACK 9").write(full).expect("DATA 10").send("SACK 10")
	for _, chunk := range each("DATA %d", 11, 15) {
		l.write(full).expect(chunk)
	}
	if more > 0 {
		l.write(more * full)
	}
	return l.expect().path("A", "cwnd=%d flight=%[1]d", 5*pmdcs)
}

// §7.2.2
func TestCongestionAvoidanceAddsAPacketEachWindow(t *testing.T) {
	l, acked := avoiding(t, 30), 10
	for cwnd := 5; cwnd <= 7; cwnd++ {
		for range cwnd - 1 {
			acked++
			l.send(fmt.Sprint("SACK ", acked)).expect(l.next(1)...).path("A", "cwnd=%d", cwnd*pmdcs)
		}
		acked++
		l.send(fmt.Sprint("SACK ", acked)).expect(l.next(2)...).path("A", "cwnd=%d", (cwnd+1)*pmdcs)
	}
}

// §7.2.2: what was acknowledged is forgotten, too, once nothing is outstanding.
func TestCongestionAvoidanceNeedsAFullWindow(t *testing.T) {
	l := avoiding(t, 0)
	l.send("SACK 11").send("SACK 15").path("A", "cwnd=%d", 5*pmdcs)
	for _, chunk := range each("DATA %d", 16, 20) {
		l.write(full).expect(chunk)
	}
	l.send("SACK 19").path("A", "cwnd=%d", 5*pmdcs)
}

// §7.2.3, §6.3.3 E1
func TestATimeoutGoesBackToSlowStart(t *testing.T) {
	l := sending(t, 12).wait(rto).expect("DATA 1").path("A", "cwnd=%d ssthresh=%d", pmdcs, 6*pmdcs)
	l.send("SACK 1").expect("DATA 2", "DATA 3").path("A", "cwnd=%d", 2*pmdcs)
	l.send("SACK 3").expect(each("DATA %d", 4, 7)...).path("A", "cwnd=%d", 4*pmdcs)
	l.wait(2*rto).expect("DATA 4").path("A", "cwnd=%d ssthresh=%d", pmdcs, 4*pmdcs)
}

// §7.2.3: even though cwnd has room for more.
func TestAfterATimeoutOnePacketIsInFlight(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1").wait(rto).expect("DATA 1")
	l.write(100).expect()
	l.send("SACK 1").expect("DATA 2").write(100).expect("DATA 3")
}

// §7.2.4, §7.2.3: the window grows first, to 13 packets, and is halved second.
// The retransmission does not wait for it.
func TestTheThirdMissRetransmits(t *testing.T) {
	l := sending(t, 12)
	l.send("SACK 0 gaps=2").expect().send("SACK 0 gaps=2-3").expect()
	l.send("SACK 0 gaps=2-4").expect("DATA 1").path("A", "cwnd=%d ssthresh=%[1]d flight=%d", 13*pmdcs/2, 9*pmdcs)
	l.path("A", "rto=1s errors=0").reads()
}

// §7.2.4: a miss needs a later TSN that is newly acknowledged.
func TestMissesFollowTheHighestNewTSN(t *testing.T) {
	l := sending(t, 12)
	for range 4 {
		l.send("SACK 0 gaps=6").expect()
	}
	l.send("SACK 0 gaps=2,6").expect()
	l.send("SACK 0 gaps=2,4,6").expect("DATA 1")
	l.send("SACK 0 gaps=2,4,6-12").expect("DATA 3")
}

// §7.2.4
func TestAChunkIsFastRetransmittedOnce(t *testing.T) {
	l := sending(t, 12).wait(100 * ms)
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1")
	l.send(each("SACK 0 gaps=2-%d", 5, 12)...).expect()
	l.wait(rto).expect("DATA 1") // it restarted T3, being the oldest
}

// §7.2.4, a departure
func TestAChunkThatTimedOutIsNotFastRetransmitted(t *testing.T) {
	l := sending(t, 4).wait(rto).expect("DATA 1")
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).wait(2 * rto).expect("DATA 1")
}

// §7.2.4, §6.2.1: the window neither shrinks nor grows until DATA 12 is acknowledged.
func TestFastRecoveryHoldsTheWindow(t *testing.T) {
	const halved = 13 * pmdcs / 2
	l := sending(t, 12)
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1")
	l.send(each("SACK 0 gaps=2-4,6-%d", 6, 8)...).expect("DATA 5").path("A", "cwnd=%d", halved)
	l.write(30 * full).expect("DATA 13")
	l.send("SACK 11").expect(each("DATA %d", 14, 18)...).path("A", "cwnd=%d", halved)
	l.send("SACK 12").expect("DATA 19", "DATA 20").path("A", "cwnd=%d", halved+pmdcs)
	l.send(each("SACK 12 gaps=14-%d", 14, 16)...).skip().path("A", "cwnd=%d ssthresh=%[1]d", 4*pmdcs)
}

// §7.2.4
func TestInFastRecoveryAnAdvanceCountsEveryGap(t *testing.T) {
	l := sending(t, 12)
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1")
	l.send("SACK 0 gaps=2-4,8-12").expect()
	l.send("SACK 5 gaps=8-12").expect()
	l.send("SACK 6 gaps=8-12").expect("DATA 7")
}

// §7.2.4 step 3: the others wait for cwnd.
func TestFastRetransmitForcesOnlyOnePacket(t *testing.T) {
	l := sending(t, 20)
	l.send(each("SACK 0 gaps=4-%d", 4, 6)...).expect("DATA 1")
	l.send("SACK 0 gaps=4-10").expect()
	l.send("SACK 0 gaps=4-11").expect("DATA 2")
}

// §7.2.5: the DSCP is fixed for an endpoint, so only a route can change.
func TestANewSourceAddressResetsTheWindow(t *testing.T) {
	l := withCwnd(t, 8, twoSources, config(sctp.Config{HeartbeatInterval: 30 * second, DSCP: 46}))
	l.waitBetween(30*second, 32*second).expect("[dscp=46] HEARTBEAT")
	l.wait(rto).expect("[from=Y] HEARTBEAT").path("A", "cwnd=4404")
}

// §7.2.4
func TestOutsideFastRecoveryAnAdvanceCountsNoGap(t *testing.T) {
	sending(t, 12).send("SACK 0 gaps=12").send(each("SACK %d gaps=12", 1, 5)...).expect()
}

// §7.2.2: what is acknowledged while the window is not full counts, up to one window.
func TestPartialBytesAckedStopsAtCwnd(t *testing.T) {
	l := avoiding(t, 0).send("SACK 14")
	for n := 15; n <= 24; n++ {
		l.write(full).expect(l.next(1)...).send(fmt.Sprint("SACK ", n))
	}
	l.path("A", "cwnd=%d", 5*pmdcs).write(20 * full).expect(l.next(4)...)
	l.send("SACK 25").expect(l.next(2)...).path("A", "cwnd=%d", 6*pmdcs)
	l.send("SACK 29").skip().path("A", "cwnd=%d", 6*pmdcs)
}

// §7.2.4
func TestInFastRecoveryARepeatedSackCountsNoGap(t *testing.T) {
	l := sending(t, 12).send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1")
	for range 4 {
		l.send("SACK 0 gaps=2-4,6-12").expect()
	}
}

// §7.2.3, §7.2.4: otherwise the window could not grow until the exit point.
func TestATimeoutEndsFastRecovery(t *testing.T) {
	l := sending(t, 12).send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1").wait(rto).expect("DATA 1")
	l.send("SACK 4").expect("DATA 5", "DATA 6").path("A", "cwnd=%d", 2*pmdcs)
}

// §7.2.1: also when the peer's window keeps data waiting.
func TestAnIdleRTOHalvesTheWindowOnce(t *testing.T) {
	l := withCwnd(t, 20)
	l.send(fmt.Sprintf("SACK %d rwnd=0", len(l.chunks))).wait(rto)
	l.write(100).write(100).write(100).expect().path("A", "cwnd=%d", 10*pmdcs)
}
