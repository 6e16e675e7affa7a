package conformance

import (
	"fmt"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// §6.4, §6.7
func TestRepliesGoBackTheWayTheyCame(t *testing.T) {
	l := in(t, established, twoPaths, twoSources)
	l.send("[from=B] HEARTBEAT").expect("[to=B] HEARTBEAT-ACK")
	l.send("[to=Y] HEARTBEAT").expect("[from=Y] HEARTBEAT-ACK")
	l.send("[from=B to=Y] DATA 1").expect("[from=Y to=B] SACK 1")
	l.send("[from=B to=Y] DATA 2").write(100).expect("DATA 1").wait(sackDelay).expect("[from=Y to=B] SACK 2")
	l.send("DATA 3 I").expect("SACK 3")
	l.send("[from=B] SHUTDOWN 1").expect("[to=B] SHUTDOWN-ACK")
}

// §6.4, §7.2, §11.1, §6.3.3 F1: each path has its own window and T3.
func TestDataFollowsThePrimary(t *testing.T) {
	l := in(t, established, twoPaths).write(3*full).expect("DATA 1", "DATA 2", "DATA 3")
	l.wait(rto / 2).must(l.conn.SetPrimary(l.addrs["B"]))
	l.write(full).expect("[to=B] DATA 4").path("A", "flight=4404").path("B", "flight=%d", pmdcs)
	l.send("SACK 2").path("A", "flight=%d", pmdcs).path("B", "cwnd=4404")
	l.send("SACK 3").wait(rto).expect("DATA 4")
}

// §6.4, §7.2.3
func TestFastRetransmitKeepsItsPath(t *testing.T) {
	l := sending(t, 12, twoPaths)
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("DATA 1").path("B", "cwnd=4404 ssthresh=2147483647")
}

// §6.4.1
func TestARetransmissionTakesTheMostDifferentPair(t *testing.T) {
	in(t, established, twoPaths, twoSources).write(100).expect("DATA 1").wait(rto).expect("[from=Y to=B] DATA 1")
	l := in(t, established, twoSources).write(100).expect("DATA 1")
	l.wait(rto).expect("[from=Y] DATA 1").wait(2 * rto).expect("DATA 1")
}

// §8.2, §6.4.1, and RFC 7829 §3.2 rule 1: with quick failover off, new data
// stays on the primary until that is inactive.
func TestAPathFailsAfterPathMaxRetransmits(t *testing.T) {
	l := in(t, established, twoPaths, config(sctp.Config{PathMaxRetransmits: 2, FailoverThreshold: sctp.Off, RTOMax: rto}))
	for n := 1; n <= 3; n++ {
		l.reads().write(100).expect(fmt.Sprint("DATA ", n)).wait(rto).expect(fmt.Sprint("[to=B] DATA ", n))
		l.send(fmt.Sprint("SACK ", n)).path("A", "errors=%d", n)
	}
	l.reads("path A inactive").write(100).expect("[to=B] DATA 4")
}

// §8.2, RFC 7829 §3.2
func TestASackClearsThePathsErrors(t *testing.T) {
	l := in(t, established, twoPaths, config(sctp.Config{FailoverThreshold: 1}))
	l.write(100).expect("DATA 1").wait(rto).expect("[to=B] DATA 1").send("SACK 1").path("A", "state=active errors=1")
	l.write(100).expect("DATA 2").send("SACK 2").path("A", "errors=0").reads()
}

const heartbeatInterval = 30 * second

var heartbeats = config(sctp.Config{HeartbeatInterval: heartbeatInterval})

// idles waits for the next heartbeat on a path with the given RTO.
func (l *ladder) idles(rto time.Duration) *ladder {
	l.t.Helper()
	return l.waitBetween(heartbeatInterval+rto/2, heartbeatInterval+3*rto/2)
}

// §8.3, §3.3.5
func TestAnIdlePathGetsJitteredHeartbeats(t *testing.T) {
	l := in(t, established, heartbeats)
	least, most := ages, time.Duration(0)
	for range 50 {
		start := l.net.Elapsed()
		l.idles(rto).expect("HEARTBEAT").send("HEARTBEAT-ACK")
		least, most = min(least, l.net.Elapsed()-start), max(most, l.net.Elapsed()-start)
	}
	if l.reads(); most-least < 3*rto/4 {
		t.Errorf("the periods range from %v to %v, want nearly an RTO between them", least, most)
	}
}

// §8.3
func TestABusyPathGetsNoHeartbeats(t *testing.T) {
	l := in(t, established, heartbeats)
	for n := 1; n <= 5; n++ {
		l.wait(20 * second).write(100).expect(fmt.Sprint("DATA ", n)).send(fmt.Sprint("SACK ", n))
	}
	l.idles(rto).expect("HEARTBEAT")
}

// §8.3, §6.3.1
func TestAHeartbeatMeasuresTheRoundTrip(t *testing.T) {
	l := in(t, established, heartbeats).idles(rto).expect("HEARTBEAT")
	l.wait(500*ms).send("HEARTBEAT-ACK").path("A", "srtt=500ms rto=1.5s")
}

// §8.3, §8.1: without quick failover, each wait is an RTO for the answer, and
// then a period with the doubled RTO.
func TestUnansweredHeartbeatsBackOff(t *testing.T) {
	l := in(t, established, config(sctp.Config{
		HeartbeatInterval: heartbeatInterval, FailoverThreshold: sctp.Off, MaxRetransmits: 2,
	}))
	l.idles(rto).expect("HEARTBEAT")
	l.wait(rto).path("A", "errors=1 rto=2s").idles(2 * rto).expect("HEARTBEAT")
	l.wait(2*rto).path("A", "errors=2 rto=4s").idles(4 * rto).expect("HEARTBEAT")
	l.timesOutAfter(4 * rto)
}

// §8.1, §8.3
func TestAHeartbeatAckClearsTheAssociationsErrors(t *testing.T) {
	l := in(t, established, config(sctp.Config{HeartbeatInterval: heartbeatInterval, MaxRetransmits: 1}))
	for range 3 {
		l.idles(rto).expect("HEARTBEAT").wait(rto).expect("HEARTBEAT").send("HEARTBEAT-ACK")
		l.reads("path A potentially-failed", "path A active")
	}
}

// §8.1: also with DATA outstanding, for three times Association.Max.Retrans.
func TestAHeartbeatAckExcusesLostDataForAWhile(t *testing.T) {
	l := in(t, established, twoPaths, config(sctp.Config{HeartbeatInterval: ages, MaxRetransmits: 1}))
	l.write(100).expect("DATA 1").wait(rto).expect("HEARTBEAT", "[to=B] DATA 1")
	l.send("HEARTBEAT-ACK of=B").wait(rto).expect("[to=B] HEARTBEAT", "DATA 1")
}

// §8.3
func TestHeartbeatsAreAnsweredFromCookieEchoedOn(t *testing.T) {
	in(t, cookieWait).send("HEARTBEAT").expect()
	inEach(t, append(opened, cookieEchoed), func(l *ladder, _ sctp.State) { l.send("HEARTBEAT").expect("HEARTBEAT-ACK") })
}

// §8.3
func TestHeartbeatsStopAtShutdown(t *testing.T) {
	slow := config(sctp.Config{HeartbeatInterval: second, RTOInitial: 10 * second})
	in(t, shutdownSent, slow).repeats("SHUTDOWN 0", 10, 20, 40)
	in(t, shutdownAckSent, slow).repeats("SHUTDOWN-ACK", 10, 20, 40)
	unconfirmed(t).shutdown().expect("SHUTDOWN 0").repeats("SHUTDOWN 0", 1, 2)
}

// failedOver returns an association whose primary has just timed out once, and
// whose data has gone to B and been acknowledged.
func failedOver(t *testing.T, c sctp.Config) *ladder {
	t.Helper()
	l := in(t, established, twoPaths, config(c)).write(100).expect("DATA 1").wait(rto)
	if c.HeartbeatInterval > 0 {
		l.expect("HEARTBEAT", "[to=B] DATA 1")
	} else {
		l.expect("[to=B] DATA 1")
	}
	return l.send("[from=B] SACK 1").reads("path A potentially-failed")
}

// RFC 7829 §3.2 rules 2, 3 and 5
func TestOneTimeoutMovesDataToAnotherPath(t *testing.T) {
	l := failedOver(t, sctp.Config{})
	l.write(100).expect("[to=B] DATA 2").send("SACK 2")
	l.wait(ages).expect().path("A", "state=potentially-failed errors=1") // since heartbeats are off
}

// RFC 7829 §3.2 rules 5, 6 and 8, and §8.1: none of it counts against the association.
func TestAPotentiallyFailedPathIsProbedEachRTO(t *testing.T) {
	l := failedOver(t, sctp.Config{HeartbeatInterval: ages, PathMaxRetransmits: 3, MaxRetransmits: 1})
	l.repeats("HEARTBEAT", 2, 4).wait(8*rto - 1).reads()
	l.wait(1).reads("path A inactive").wait(ages / 2).expect().is(established)
}

// RFC 7829 §3.2 rule 7: it starts from the window that the timeout left.
func TestDataReturnsToThePrimaryAtAHeartbeatAck(t *testing.T) {
	l := failedOver(t, sctp.Config{HeartbeatInterval: ages})
	l.send("HEARTBEAT-ACK").reads("path A active").path("A", "errors=0 rto=1s cwnd=%d", pmdcs)
	l.write(2 * full).expect("DATA 2").send("SACK 2").expect("DATA 3")
}

// §8.3, §8.2, §11.2
func TestAnInactivePathComesBack(t *testing.T) {
	l := in(t, established, config(sctp.Config{HeartbeatInterval: heartbeatInterval, PathMaxRetransmits: sctp.Off}))
	l.idles(rto).expect("HEARTBEAT").wait(rto).reads("path A inactive")
	l.idles(2 * rto).expect("HEARTBEAT").send("HEARTBEAT-ACK").reads("path A active")
}

// RFC 7829 §3.2 rule 4
func TestWithNoActivePathTheOneWithFewestErrorsIsUsed(t *testing.T) {
	l := failedOver(t, sctp.Config{HeartbeatInterval: ages, RTOMax: rto}).repeats("HEARTBEAT", 1, 1)
	l.wait(rto / 2).write(100).expect("[to=B] DATA 2")
	l.wait(rto/2).expect("HEARTBEAT").wait(rto/2).expect("[to=B] HEARTBEAT", "[to=B] DATA 2")
	l.path("A", "errors=4").path("B", "state=potentially-failed errors=1")
}

// RFC 7829 §3.2 rules 9 and 10
func TestOnlyAnUnambiguousSackRevivesAPath(t *testing.T) {
	l := in(t, established, twoPaths).write(100).expect("DATA 1")
	l.wait(rto).expect("[to=B] DATA 1").wait(rto).expect("DATA 1")
	l.send("SACK 1").reads("path A potentially-failed", "path B potentially-failed")
	l.write(100).expect("[to=B] DATA 2").send("SACK 2").reads("path B active").path("B", "errors=0")
}

// RFC 7829 §4.1, §8.1: timeouts on all paths add up.
func TestInactivePathsTakeTurns(t *testing.T) {
	l := in(t, established, twoPaths, config(sctp.Config{PathMaxRetransmits: sctp.Off, MaxRetransmits: 6, RTOMax: rto}))
	l.write(100).expect("DATA 1")
	for range 3 {
		l.wait(rto).expect("[to=B] DATA 1").wait(rto).expect("DATA 1")
	}
	l.reads("path A inactive", "path B inactive").timesOutAfter(rto)
}

// RFC 7829 §3.2 rule 6: while data is outstanding, T3 alone counts errors.
func TestAPathIsNotChargedTwice(t *testing.T) {
	l := in(t, established, heartbeats).write(100).expect("DATA 1")
	for n := range 3 {
		l.wait(rto<<n).expect("HEARTBEAT", "DATA 1").path("A", "errors=%d", n+1)
	}
}

// §8.3: only our own info, whole, is proof.
func TestAForgedHeartbeatAckIsIgnored(t *testing.T) {
	l := failedOver(t, sctp.Config{HeartbeatInterval: ages})
	l.heartbeats["C"] = tlv(paramHeartbeat, []byte("short"))
	l.send("HEARTBEAT-ACK of=C", "HEARTBEAT-ACK flip=20", "HEARTBEAT-ACK flip=28", "HEARTBEAT-ACK of=B")
	l.reads().path("A", "state=potentially-failed")
}

// §6.3.3
func TestT3MarksOnlyItsOwnPathsChunks(t *testing.T) {
	l := in(t, established, twoPaths).write(full).expect("DATA 1")
	l.wait(rto / 2).must(l.conn.SetPrimary(l.addrs["B"]))
	l.write(full).expect("[to=B] DATA 2")
	l.wait(rto/2).expect("[to=B] DATA 1").path("A", "flight=0").path("B", "flight=%d errors=0", 2*pmdcs)
}

// §6.3.2 R3: the earliest chunk of one path need not be the earliest of all.
func TestAGapBlockRestartsTheT3OfAnotherPath(t *testing.T) {
	l := in(t, established, twoPaths).write(full).expect("DATA 1")
	l.must(l.conn.SetPrimary(l.addrs["B"]))
	l.write(2*full).expect("[to=B] DATA 2", "[to=B] DATA 3")
	l.wait(100 * ms).send("SACK 0 gaps=2").wait(100 * ms).send("SACK 2")
	l.wait(900 * ms).expect("DATA 3")
}

// §6.4.1
func TestRetransmissionsTryEveryPairOfAddresses(t *testing.T) {
	l := in(t, established, twoPaths, twoSources).write(100).expect("DATA 1")
	l.wait(rto).expect("[from=Y to=B] DATA 1").wait(rto).expect("DATA 1")
	l.wait(2 * rto).expect("[from=Y to=B] DATA 1").wait(2 * rto).expect("[from=Y] DATA 1")
	l.wait(4 * rto).expect("[to=B] DATA 1")
}

// §6.4.1
func TestASourceIsChangedAfterTwoErrors(t *testing.T) {
	l := in(t, established, twoPaths, twoSources, heartbeats).write(100).expect("DATA 1")
	l.wait(rto).expect("HEARTBEAT", "[from=Y to=B] DATA 1").send("SACK 1")
	l.wait(2 * rto).expect("[from=Y] HEARTBEAT")
}

// RFC 7829 §3.2 rule 3, §6.4
func TestFastRetransmitAvoidsAFailedPath(t *testing.T) {
	l := in(t, established, twoPaths).write(100).expect("DATA 1")
	l.bounce(hostUnreachable, l.last).write(3 * full).expect(each("[to=B] DATA %d", 2, 4)...)
	l.send(each("SACK 0 gaps=2-%d", 2, 4)...).expect("[to=B] DATA 1")
}

// §8.2: while a path is active, an ambiguous SACK is proof enough.
func TestASackOfAMovedChunkClearsAnActivePath(t *testing.T) {
	l := in(t, established, twoPaths, config(sctp.Config{FailoverThreshold: sctp.Off})).write(100).expect("DATA 1")
	l.wait(rto).expect("[to=B] DATA 1").wait(rto).expect("DATA 1")
	l.send("SACK 1").path("A", "errors=0").path("B", "errors=1")
}
