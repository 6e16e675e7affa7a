package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// §6.1 A, §6.2.1
func TestDataStaysWithinThePeersWindow(t *testing.T) {
	l := in(t, established, offer("rwnd=2500")).rwnd(2500)
	l.write(1000).expect("DATA 1").write(1000).expect("DATA 2").rwnd(500)
	l.write(501).expect()
	l.send("SACK 1 rwnd=1500").expect().rwnd(500)
	l.send("SACK 1 rwnd=1501").expect("DATA 3").rwnd(0)
	l.send("SACK 1 gaps=3 rwnd=1200").rwnd(200)
}

// probingWindow returns an association whose first zero window probe has just left.
func probingWindow(t *testing.T, options ...option) *ladder {
	t.Helper()
	l := in(t, established, options...).write(100).expect("DATA 1")
	return l.send("SACK 1 rwnd=0").write(100, 100).wait(rto).expect("DATA 2")
}

// §6.1 A: answered probes back off, and touch neither error counts nor cwnd.
func TestAShutWindowIsProbedForEver(t *testing.T) {
	l := probingWindow(t, twoPaths, config(sctp.Config{MaxRetransmits: 2}))
	for wait := rto; wait < ages; wait *= 2 {
		l.send("SACK 1 rwnd=0").wait(min(wait, 60*second)).expect("DATA 2")
	}
	l.path("A", "state=active errors=0 cwnd=4404").reads()
}

// §6.1 A, §8.1
func TestUnansweredProbesCount(t *testing.T) {
	l := probingWindow(t, config(sctp.Config{MaxRetransmits: 2}))
	l.repeats("DATA 2", 1, 2).timesOutAfter(4 * second)
}

// §6.1 A
func TestAWindowUpdateResendsTheProbeAtOnce(t *testing.T) {
	l := probingWindow(t).send("SACK 1 rwnd=0").wait(rto / 2)
	l.send("SACK 1").expect("DATA 2", "DATA 3")
}

// §6.1 A
func TestAWindowUpdateCancelsTheProbe(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1")
	l.send("SACK 1 rwnd=0").write(100, 100).wait(rto / 2)
	l.send("SACK 1 rwnd=100").expect("DATA 2")
	l.wait(rto).expect("DATA 2")
}

// §6.1 A: the probe asks for its SACK at once.
func TestNoProbeGoesWhileDataIsOutstanding(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1")
	l.send("SACK 0 rwnd=100").write(100, 100).wait(200 * ms).send("SACK 1 rwnd=0")
	l.wait(rto).expect("DATA 2 immediate=true")
}

// §6.1 B
func TestCwndIsExceededByOnePacketAtMost(t *testing.T) {
	l := in(t, established)
	l.write(full, full, full-4).expect("DATA 1", "DATA 2", "DATA 3").path("A", "cwnd=4404 flight=4400")
	l.write(full, full).expect("DATA 4").path("A", "flight=%d", 4400+pmdcs)
}

// §6.1 D: also after many SACKs that had nothing to release.
func TestMaxBurstLimitsWhatAMessageReleases(t *testing.T) {
	l := withCwnd(t, 12)
	l.write(12*full).expect(l.next(4)...).path("A", "cwnd=%d", 12*pmdcs)
}

// §6.1 D, a departure: the packets that a SACK acknowledges are replaced besides.
func TestMaxBurstLimitsWhatASackReleases(t *testing.T) {
	l := withCwnd(t, 12, config(sctp.Config{MaxBurst: 2}))
	n := len(l.chunks)
	l.write(12 * full).expect(l.next(2)...)
	l.send(fmt.Sprint("SACK ", n+1)).expect(each("DATA %d", n+3, n+5)...)
}

// §6.1, §11.1
func TestTheIBitIsSetWhenAskedFor(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1 immediate=false")
	l.writeMessage(sctp.Message{Data: l.payload(full + 1), Immediate: true})
	l.expect("DATA 2 immediate=false", "DATA 3 immediate=true")
}

// §6.10, §6.1
func TestWaitingMessagesShareAPacket(t *testing.T) {
	l := in(t, established).write(3*full).expect("DATA 1", "DATA 2", "DATA 3")
	l.write(700, 1, 716, 1).expect()
	l.send("SACK 3").expect("[size=1500] DATA 4 + DATA 5 + DATA 6", "DATA 7")
}

// §6.5, §6.6, §6.9
func TestOnlyOrderedMessagesAreNumbered(t *testing.T) {
	l := in(t, established)
	l.writeMessage(sctp.Message{Stream: 1}).expect("DATA 1 stream=1 ssn=0")
	l.writeMessage(sctp.Message{Stream: 1, Unordered: true, Data: l.payload(full + 1)}).expect("DATA 2 U", "DATA 3 U")
	l.writeMessage(sctp.Message{Stream: 2}).expect("DATA 4 stream=2 ssn=0")
	l.writeMessage(sctp.Message{Stream: 1}).expect("DATA 5 stream=1 ssn=1")
}

// §6.2
func TestAnEmptyMessageIsNotSent(t *testing.T) {
	in(t, established).refuses(sctp.Message{Data: []byte{}}, sctp.ErrEmptyMessage)
}

// §6.2.1 C
func TestALostChunkGivesItsWindowBack(t *testing.T) {
	l := in(t, established).write(3*full).expect("DATA 1", "DATA 2", "DATA 3").rwnd(peerWindow - 3*full)
	l.wait(rto).expect("DATA 1").rwnd(peerWindow - full)
}

// §6.2.1, §6.3.2 R4
func TestRenegedDataIsSentAgain(t *testing.T) {
	l := in(t, established).write(3*full).expect("DATA 1", "DATA 2", "DATA 3")
	l.send("SACK 0 gaps=2-3").send("SACK 1")
	l.wait(rto).expect("DATA 2")
	l.send("SACK 2").expect("DATA 3")
	l.send("SACK 3").wait(ages).expect()
}

// §6.3.2 R4
func TestNewTrafficDoesNotPutOffRenegedData(t *testing.T) {
	l := in(t, established).write(full, full).expect("DATA 1", "DATA 2")
	l.send("SACK 0 gaps=2").send("SACK 1")
	l.wait(400 * ms).write(full).expect("DATA 3").send("SACK 1 gaps=3")
	l.wait(400 * ms).write(full).expect("DATA 4").send("SACK 1 gaps=3-4")
	l.wait(200 * ms).expect("DATA 2")
}

// §3.3.8: its lack of gap blocks is no renege.
func TestShutdownRevokesNoGapBlock(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1").write(100).expect("DATA 2")
	l.send("SACK 0 gaps=2").send("SHUTDOWN 0").wait(rto).expect("DATA 1")
}

// §12.4, §3.3.10
func TestAcknowledgingWhatWasNeverSentAborts(t *testing.T) {
	for _, ack := range []string{"SACK 3", "SACK 0 gaps=2-3", "SACK 2 gaps=4", "SHUTDOWN 3"} {
		l := in(t, established).write(full, full).expect("DATA 1", "DATA 2")
		l.send(ack).expect("ABORT cause=protocol-violation").ends("down aborted undelivered=2")
	}
}

var quickTimers = config(sctp.Config{RTOInitial: second, RTOMin: 100 * ms, RTOMax: 2 * second})

// §6.3.1 C1 to C3
func TestTheRTOFollowsTheRoundTrip(t *testing.T) {
	l := in(t, established, quickTimers).path("A", "srtt=0s rto=1s")
	l.write(100).expect("DATA 1").wait(80*ms).send("SACK 1").path("A", "srtt=80ms rto=240ms")
	// RTTVAR = ¾ × 40 + ¼ × |80 - 160| = 50, and SRTT = ⅞ × 80 + ⅛ × 160 = 90.
	l.write(100).expect("DATA 2").wait(160*ms).send("SACK 2").path("A", "srtt=90ms rto=290ms")
	// RTTVAR = ¾ × 50 + ¼ × |90 - 10| = 57.5, and SRTT = ⅞ × 90 + ⅛ × 10 = 80.
	l.write(100).expect("DATA 3").wait(10*ms).send("SACK 3").path("A", "srtt=80ms rto=310ms")
	l.write(100).expect("DATA 4").wait(310 * ms).expect("DATA 4")
}

// §6.3.1 C6, C7
func TestTheRTOStaysWithinItsBounds(t *testing.T) {
	in(t, established, quickTimers).write(100).expect("DATA 1").wait(ms).send("SACK 1").path("A", "rto=100ms")
	in(t, established, quickTimers).write(100).expect("DATA 1").wait(900*ms).send("SACK 1").path("A", "rto=2s")
}

// §6.3.1 C4
func TestOneChunkIsTimedEachRoundTrip(t *testing.T) {
	l := in(t, established, quickTimers)
	l.write(100).expect("DATA 1").wait(50 * ms).write(100).expect("DATA 2")
	l.wait(30*ms).send("SACK 1").path("A", "srtt=80ms")
	l.wait(100*ms).send("SACK 2").path("A", "srtt=80ms")
}

// §6.3.1 C5, §6.3.3: the backed-off RTO stays until new data is timed.
func TestARetransmittedChunkIsNotTimed(t *testing.T) {
	l := in(t, established, quickTimers).write(100).expect("DATA 1").wait(rto).expect("DATA 1")
	l.wait(10*ms).send("SACK 1").path("A", "srtt=0s rto=2s")
	l.write(100).expect("DATA 2").wait(80*ms).send("SACK 2").path("A", "srtt=80ms rto=240ms")
}

// §6.3.1 C5, §5.1
func TestTheHandshakeIsTimedUnlessRepeated(t *testing.T) {
	l := in(t, cookieWait, quickTimers).wait(80 * ms).send("INIT-ACK").expect("COOKIE-ECHO")
	l.wait(240*ms).expect("COOKIE-ECHO").wait(10*ms).send("COOKIE-ACK").path("A", "srtt=80ms rto=480ms")
}

// §6.3.2 R1
func TestNewDataDoesNotRestartT3(t *testing.T) {
	l := in(t, established).write(full).expect("DATA 1")
	l.wait(rto / 2).write(full).expect("DATA 2")
	l.wait(rto / 2).expect("DATA 1")
}

// §6.3.2 R3
func TestOnlyTheOldestChunksSackRestartsT3(t *testing.T) {
	l := in(t, established).write(3*full).expect("DATA 1", "DATA 2", "DATA 3")
	l.wait(100 * ms).send("SACK 1")
	l.wait(400 * ms).send("SACK 1 gaps=3").send("SACK 1 gaps=3")
	l.wait(600 * ms).expect("DATA 2")
}

// §6.3.3 E3: what a gap block covers is left out, and the rest waits for a SACK.
func TestT3ResendsOnePacket(t *testing.T) {
	l := in(t, established)
	for _, chunk := range each("DATA %d", 1, 5) {
		l.write(700).expect(chunk)
	}
	l.send("SACK 0 gaps=2").wait(rto).expect("DATA 1 + DATA 3")
	l.send("SACK 3").expect("DATA 4 + DATA 5")
}

// §6.3.3: the timeout was spurious.
func TestALateSackCancelsRetransmissions(t *testing.T) {
	l := in(t, established).write(3*full).expect("DATA 1", "DATA 2", "DATA 3").wait(rto).expect("DATA 1")
	l.send("SACK 3").wait(ages).expect().rwnd(peerWindow)
}

// §3.3.4: blocks should be isolated, but need not be.
func TestOverlappingGapBlocksCountOnce(t *testing.T) {
	l := sending(t, 8).send("SACK 0 gaps=2-4,3-5,4,7-6")
	l.path("A", "flight=%d cwnd=%d", 4*pmdcs, 12*pmdcs).rwnd(peerWindow - 4*full)
}

// §6.5, §1.6
func TestStreamSequenceNumbersWrap(t *testing.T) {
	const perPacket, packets = 64, 1 << 10
	l := in(t, established, config(sctp.Config{SackDelay: sctp.Off}))
	l.quiet = true
	for n := 1; n <= perPacket*packets; n += perPacket {
		l.send(strings.Join(each("DATA %d len=1", n, n+perPacket-1), " + ")).expect(fmt.Sprint("SACK ", n+perPacket-1))
		for i := range perPacket {
			if d, ok := l.ep.Poll(nil); !ok || d.Data[0] != byte(n+i) {
				t.Fatalf("DATA %d was not delivered in its turn", n+i)
			}
		}
		l.write(slices.Repeat([]int{1}, perPacket)...).skip().send(fmt.Sprint("SACK ", len(l.chunks)))
	}
	l.quiet = false
	l.send("DATA 65538 ssn=1").expect("SACK 65536 gaps=65538").reads()
	l.send("DATA 65537 ssn=0").expect("SACK 65538").reads("message 1", "message 2")
	l.write(1).expect("DATA 65537 ssn=0")
}

// §6.3.2 R3
func TestASackThatAlsoHasAGapRestartsT3(t *testing.T) {
	l := in(t, established).write(700).expect("DATA 1").write(700).expect("DATA 2").write(700).expect("DATA 3")
	l.wait(100 * ms).send("SACK 1 gaps=3").wait(rto).expect("DATA 2")
}

// §6.1 A: a hole under a shut window is a loss, not a probe.
func TestALossUnderAShutWindowIsCongestion(t *testing.T) {
	l := in(t, established).write(2*full).expect("DATA 1", "DATA 2")
	l.send("SACK 0 gaps=2 rwnd=0").wait(rto).expect("DATA 1").path("A", "errors=1 cwnd=%d", pmdcs)
}

// §6.1: it stops at half of what the RFC allows.
func TestOutstandingChunksAreBounded(t *testing.T) {
	const limit = 1<<15 - 1
	l := in(t, established, offer("rwnd=0x7fffffff"), config(sctp.Config{SendBuffer: 1 << 24}))
	l.quiet = true
	l.write(slices.Repeat([]int{1}, limit+100)...).skip()
	for seen := 0; seen < len(l.chunks); {
		seen = len(l.chunks)
		l.send(fmt.Sprintf("SACK 0 gaps=2-%d rwnd=0x7fffffff", seen)).skip()
	}
	if len(l.chunks) != limit {
		t.Errorf("%d chunks are outstanding, want %d", len(l.chunks), limit)
	}
}

// §6.1 A, §8.1
func TestAnAnsweredProbeClearsEarlierErrors(t *testing.T) {
	l := probingWindow(t, config(sctp.Config{MaxRetransmits: 1, RTOMax: rto}))
	for range 3 {
		l.wait(rto).expect("DATA 2").send("SACK 1 rwnd=0").wait(rto).expect("DATA 2")
	}
}
