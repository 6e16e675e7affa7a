package conformance

import (
	"fmt"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// §8.4: the rules that ETSI leaves out.
func TestStrayPackets(t *testing.T) {
	l := in(t, closed)
	l.send("COOKIE-ACK", "COOKIE-ACK + DATA 1", "ERROR cause=stale-cookie info=00000000").expect()
	for _, packet := range []string{"INIT-ACK", "SACK 0", "HEARTBEAT", "ERROR cause=invalid-stream", "0xfe", "AUTH + DATA 1"} {
		l.send(packet).expect("[tag=reflected] ABORT T")
	}
	l.send("COOKIE-ACK + SHUTDOWN-ACK").expect("[tag=reflected] SHUTDOWN-COMPLETE T")
	l.send("[to=multicast] DATA 1", "[to=broadcast] INIT").expect()
}

// §8.4
func TestAPortThatDoesNotListenRefusesInit(t *testing.T) {
	l := in(t, shutdownSent)
	l.must(l.ep.Close())
	l.send("[port=7] INIT").expect("[port=7] ABORT")
	l.send("SHUTDOWN-ACK").expect("SHUTDOWN-COMPLETE")
	l.send("INIT").expect("ABORT") // now from the node, since the port is free
}

// §8.4: the right tag from a wrong address belongs to nobody.
func TestAStrangerWithOurTagIsOutOfTheBlue(t *testing.T) {
	l := in(t, established)
	l.send("[from=C] DATA 1").expect("[to=C tag=reflected] ABORT T")
	l.send("[from=C] ABORT", "[port=7] ABORT").expect().reads().works()
}

// §8.4, §12.2.4
func TestRepliesToStrayPacketsAreLimited(t *testing.T) {
	const abort = "[tag=reflected] ABORT T"
	l := in(t, closed, config(sctp.Config{StrayReplyRate: 2}))
	l.send(each("DATA %d", 1, 5)...).expect(abort, abort)
	l.wait(second / 2).send(each("DATA %d", 1, 5)...).expect(abort)

	l = in(t, closed, config(sctp.Config{StrayReplyRate: sctp.Off, InitReplyRate: 1}))
	l.send("DATA 1", "SHUTDOWN-ACK", "INIT os=0").expect()
	l.send("INIT", "INIT").expect("INIT-ACK").send("COOKIE-ECHO").expect("COOKIE-ACK")
	l.send("INIT").expect().wait(second).send("INIT").expect("INIT-ACK")
}

// §8.5
func TestAWrongTagIsIgnored(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1")
	for _, tag := range []string{"[tag=wrong] ", "[tag=peer] ", "[tag=0] "} {
		for _, chunk := range []string{"DATA 1", "SACK 1", "HEARTBEAT", "SHUTDOWN 1", "ERROR cause=invalid-stream", "0xfe"} {
			l.send(tag + chunk).expect()
		}
	}
	l.reads().wait(rto).expect("DATA 1")
}

// §8.5.1 A, §12.3
func TestInitNeedsTagZeroAndTagZeroNeedsInit(t *testing.T) {
	in(t, closed).send("[tag=1] INIT", "[tag=0] DATA 1", "[tag=0] SHUTDOWN-ACK").expect()
	in(t, cookieWait).send("[tag=0] ABORT T", "[tag=0] ABORT").expect().is(cookieWait)
}

// §8.5.1 B, §9.1
func TestAbortNeedsTheTagThatItsTBitNames(t *testing.T) {
	for _, abort := range []string{"ABORT", "[tag=peer] ABORT T"} {
		inEach(t, opened, func(l *ladder, state sctp.State) {
			l.send("ABORT T", "[tag=peer] ABORT", "HEARTBEAT + ABORT T").expect().is(state)
			l.send(abort).expect().ends("down peer-aborted")
		})
	}
}

// §8.5.1 C
func TestShutdownCompleteNeedsItsTagAndItsState(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.send("SHUTDOWN-COMPLETE T", "[tag=peer] SHUTDOWN-COMPLETE").is(shutdownAckSent)
	l.send("[tag=peer] SHUTDOWN-COMPLETE T").ends("down")
	inEach(t, []sctp.State{cookieEchoed, established, shutdownPending, shutdownReceived, shutdownSent},
		func(l *ladder, state sctp.State) {
			l.send("SHUTDOWN-COMPLETE", "[tag=peer] SHUTDOWN-COMPLETE T").expect().is(state)
		})
}

// §8.5.1: a T bit lends no authority to its neighbours.
func TestThePeersTagAdmitsNoData(t *testing.T) {
	in(t, established).send("[tag=peer] DATA 1 + SHUTDOWN-COMPLETE T").expect().reads().works()
}

// §9.1, §3.3.7, §11.1: no queued DATA goes with it.
func TestAbortTellsThePeerWhy(t *testing.T) {
	l := in(t, established).write(3*full, 100).expect("DATA 1", "DATA 2", "DATA 3")
	l.step("abort", func() { l.conn.Abort("bye") }).expect("ABORT cause=user-abort info=627965")
	l.ends("down aborted undelivered=2")
}

// §9.1: in COOKIE-WAIT there is no tag to send it under.
func TestAbortDuringTheHandshake(t *testing.T) {
	in(t, cookieWait).shutdown().expect().ends("down aborted")
	in(t, cookieEchoed).shutdown().expect("ABORT cause=user-abort").ends("down aborted")
}

// §9.1, §3.3.7
func TestAPacketWithAbortGetsNoAnswer(t *testing.T) {
	l := in(t, established).write(100).expect("DATA 1")
	l.send("SACK 1 + HEARTBEAT + ABORT + DATA 1").expect().reads("down peer-aborted undelivered=0")
}

// §3.3.7
func TestAMalformedAbortIsIgnored(t *testing.T) {
	in(t, established).send("ABORT cause=user-abort info=01020304 length=8").expect().reads().works()
}

// §9.2: also what had not been transmitted yet.
func TestShutdownDrainsTheQueue(t *testing.T) {
	l := in(t, established).write(4*full).expect("DATA 1", "DATA 2", "DATA 3").shutdown()
	l.send("SACK 3").expect("DATA 4 immediate=true")
	l.send("DATA 1").expect("SACK 1").send("SACK 4").expect("SHUTDOWN 1")

	l = in(t, established).write(4*full).expect("DATA 1", "DATA 2", "DATA 3")
	l.send("SHUTDOWN 3").expect("DATA 4").send("SHUTDOWN 4").expect("SHUTDOWN-ACK")
}

// §9.2, §6.2
func TestShutdownStandsInForADelayedSack(t *testing.T) {
	receiving(t).send("DATA 2").shutdown().expect("SHUTDOWN 2").wait(rto).expect("SHUTDOWN 2")
}

// §9.2, §12.4
func TestShutdownComesWithASackForGapsAndDuplicates(t *testing.T) {
	l := in(t, shutdownSent)
	l.send("DATA 2").expect("SHUTDOWN 0 + SACK 0 gaps=2")
	l.send("DATA 2").expect("SHUTDOWN 0 + SACK 0 gaps=2 dups=2")
	l.send("DATA 1").expect("SHUTDOWN 2 + SACK 2")
	l.send("DATA 1").expect("SHUTDOWN 2 + SACK 2 dups=1")
}

// §9.2, §6.1 A: a SHUTDOWN has no window, so a peer that missed the update
// would send one chunk each RTO.
func TestAProbeInShutdownSentLearnsTheWindow(t *testing.T) {
	l := filled(t).shutdown().expect("SHUTDOWN 4")
	l.reads(each("message %d", 1, 4)...).skip() // the update is lost
	l.send("DATA 5 I len=1000").expect("SHUTDOWN 5 + SACK 5 rwnd=3000")
}

// §9.2
func TestBothSidesShutDownWithDataOutstanding(t *testing.T) {
	l := in(t, shutdownPending).send("SHUTDOWN 0").expect().is(shutdownReceived)
	l.shutdown().is(shutdownReceived).wait(rto).expect("DATA 1")
	l.send("SHUTDOWN 1").expect("SHUTDOWN-ACK")
}

// §9.2
func TestShutdownAckIsIgnoredWhileDataIsOutstanding(t *testing.T) {
	inEach(t, []sctp.State{shutdownPending, shutdownReceived}, func(l *ladder, state sctp.State) {
		l.send("SHUTDOWN-ACK").expect().is(state)
	})
}

// §9.2, a departure in part: any packet clears the count, but only DATA restarts T2.
func TestAnyPacketClearsShutdownsCount(t *testing.T) {
	l := in(t, shutdownSent, config(sctp.Config{MaxRetransmits: 2, RTOMax: rto})).repeats("SHUTDOWN 0", 1, 1)
	l.wait(rto / 2).send("SACK 0").wait(rto / 2).expect("SHUTDOWN 0")
	l.repeats("SHUTDOWN 0", 1).timesOutAfter(rto)
}

// §9.2, §6.4
func TestShutdownTriesAnotherAddress(t *testing.T) {
	l := in(t, shutdownSent, twoPaths).wait(rto).expect("[to=B] SHUTDOWN 0")
	l.send("[from=B] SHUTDOWN-ACK").expect("[to=B] SHUTDOWN-COMPLETE").ends("down")
	in(t, shutdownAckSent, twoPaths).wait(rto).expect("[to=B] SHUTDOWN-ACK")
}

// §9.2: T5 is 5 × RTO.Max, and as a departure at least 5 minutes.
func TestT5EndsAShutdownThatDrags(t *testing.T) {
	for _, c := range []struct{ rtoMax, t5 time.Duration }{{100 * second, 500 * second}, {20 * second, 300 * second}} {
		l := in(t, shutdownSent, config(sctp.Config{RTOInitial: 20 * second, RTOMax: c.rtoMax}))
		for n := 1; n < int(c.t5/(10*second)); n++ {
			l.wait(10 * second).send(fmt.Sprint("DATA ", n)).expect(fmt.Sprint("SHUTDOWN ", n))
		}
		l.wait(10 * second).expect("ABORT").ends("down timeout")
	}
}

// §9.2, §11.2
func TestARepeatedShutdownIsOneEvent(t *testing.T) {
	in(t, shutdownReceived).send("SHUTDOWN 0").expect().reads()
	in(t, shutdownAckSent).send("SHUTDOWN 0").expect("SHUTDOWN-ACK").reads()
}
