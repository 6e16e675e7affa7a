package conformance

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/sctp"
)

// §10 ICMP8, §12.4
func TestProtocolUnreachableAborts(t *testing.T) {
	inEach(t, []sctp.State{cookieWait, cookieEchoed}, func(l *ladder, _ sctp.State) {
		l.bounce(protocolUnreachable, l.last).expect().ends("down refused")
	})
	inEach(t, []sctp.State{established, shutdownSent}, func(l *ladder, _ sctp.State) {
		l.bounce(protocolUnreachable, l.last).expect().ends("down peer-aborted")
	})
	l := in(t, established, overIPv6)
	l.bounce(icmp{kind: 4, code: 0}, l.last).is(established)
	l.bounce(icmp{kind: 4, code: 1, word: 6}, l.last).expect().ends("down peer-aborted")
}

// §10 ICMP8: the peer has all that it was sent, and has left.
func TestProtocolUnreachableCompletesAShutdown(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.bounce(protocolUnreachable, l.last).ends("down")
}

// §10 ICMP8, a departure: the address may be somebody else's.
func TestProtocolUnreachableFromAnUnconfirmedAddressIsIgnored(t *testing.T) {
	l := unconfirmed(t)
	l.bounce(protocolUnreachable, l.last).reads().works()
}

// §10 ICMP1, ICMP3
func TestOtherICMPIsIgnored(t *testing.T) {
	l := in(t, established)
	for _, m := range []icmp{portUnreachable, {kind: 4}, {kind: 11}, {kind: 12}} {
		l.bounce(m, l.last).reads()
	}
	l.works()
}

// §10 ICMP5, ICMP6, RFC 8899 §4.6.1
func TestICMPMustQuoteOurPacket(t *testing.T) {
	const port, tag, chunkType, initiateTag = ip.V4Len + 3, ip.V4Len + 7, ip.V4Len + 12, ip.V4Len + 19
	for state, offsets := range map[sctp.State][]int{established: {port, tag}, cookieWait: {port, tag, chunkType, initiateTag}} {
		l := in(t, state)
		for _, i := range offsets {
			quote := slices.Clone(l.last)
			quote[i] ^= 2
			l.bounce(protocolUnreachable, quote).bounce(tooBig(1000), quote).is(state).path("A", "mtu=1500")
		}
	}
	l := in(t, cookieWait)
	l.bounce(protocolUnreachable, l.last[:ip.V4Len+8]).is(cookieWait)
	init := l.last
	l.send("INIT-ACK").expect("COOKIE-ECHO").bounce(protocolUnreachable, init).is(cookieEchoed)
	l.bounce(protocolUnreachable, l.last[:ip.V4Len+8]).ends("down refused")
}

// §10 ICMP9: one error, however many packets bounce.
func TestHostUnreachableCountsAgainstThePath(t *testing.T) {
	l := in(t, established, twoPaths).write(100).expect("DATA 1")
	l.bounce(hostUnreachable, l.last).bounce(hostUnreachable, l.last).reads("path A potentially-failed")
	l.path("A", "errors=1").write(100).expect("[to=B] DATA 2")
}

// §10 ICMP9, RFC 7829 §3.2
func TestHostUnreachableStartsProbing(t *testing.T) {
	l := in(t, established, heartbeats)
	l.bounce(hostUnreachable, l.last).expect("HEARTBEAT").repeats("HEARTBEAT", 1, 2)
}

// §10 ICMP7: not what has arrived, nor what took another path.
func TestTooBigResendsOnlyWhatItLost(t *testing.T) {
	l := in(t, established, twoPaths).write(full, full).expect("DATA 1", "DATA 2")
	quote := l.last
	l.must(l.conn.SetPrimary(l.addrs["B"]))
	l.write(full).expect("[to=B] DATA 3").send("SACK 0 gaps=2")
	l.bounce(tooBig(1300), quote).expect("[fragmented] DATA 1")
}

// §10 ICMP7, §7.3, §6.9: a chunk cannot be cut again, so IP fragments it. The
// loss is not congestion.
func TestTooBigLowersTheMTU(t *testing.T) {
	l := in(t, established).write(full).expect("[size=1500] DATA 1")
	quote := l.last
	l.write(100).expect("DATA 2")
	l.bounce(tooBig(1300), quote).expect("[fragmented largest=1300] DATA 1").path("A", "mtu=1300 cwnd=4404 errors=0")
	l.write(full).expect("[size=1300] DATA 3", "DATA 4")
}

// §7.3, RFC 8899 §4.6.2
func TestTooBigNeverRaisesTheMTUNorGoesBelowTheMinimum(t *testing.T) {
	l := in(t, established)
	l.bounce(tooBig(1400), l.last).bounce(tooBig(1450), l.last).path("A", "mtu=1400")
	l.bounce(tooBig(68), l.last).path("A", "mtu=576")
	l = in(t, established, overIPv6)
	l.bounce(icmp{kind: 2, word: 1400}, l.last).path("A", "mtu=1400")
	l.bounce(icmp{kind: 2, word: 600}, l.last).path("A", "mtu=1280")
}

// §7.3: without probes, the link's MTU is tried again after ten minutes.
func TestALoweredMTUExpires(t *testing.T) {
	l := in(t, established)
	l.bounce(tooBig(1300), l.last).wait(10*time.Minute-1).write(full).expect("[size=1300] DATA 1", "DATA 2")
	l.send("SACK 2").wait(1).write(full).expect("DATA 3", "DATA 4").path("A", "mtu=1500")
}

// §7.3, §6.9
func TestChunksFitEveryPath(t *testing.T) {
	l := in(t, established, twoPaths)
	l.bounce(tooBig(1000), l.last).path("A", "mtu=1500").path("B", "mtu=1000")
	l.write(full, full).expect("DATA 1 len=952", "DATA 2 len=500", "DATA 3 len=952", "DATA 4 len=500")
}

// RFC 8899 §5.1.2, RFC 8899 §4.3: small messages need no probes.
func TestAPathStartsAtTheBaseMTU(t *testing.T) {
	in(t, established, probing).works().wait(ages).expect().path("A", "mtu=1200")
	in(t, established, probing, overIPv6).path("A", "mtu=1280")
}

const probe = "HEARTBEAT + PAD"

// searching returns an association whose first probe, of 1,500 bytes, is unanswered.
func searching(t *testing.T, options ...option) *ladder {
	t.Helper()
	l := in(t, established, append(options, probing)...).write(full)
	return l.expect("[size=1200] DATA 1", "DATA 2", "[size=1500 df=true] "+probe).send("SACK 2")
}

// RFC 8899 §6.2.1, RFC 8899 §4.2, §7.3
func TestAnAnsweredProbeRaisesTheMTU(t *testing.T) {
	l := searching(t).path("A", "mtu=1200")
	l.send("HEARTBEAT-ACK flip=20").path("A", "mtu=1200")
	l.send("HEARTBEAT-ACK").path("A", "mtu=1500")
	l.write(full).expect("[size=1500] DATA 3").send("SACK 3").wait(ages).expect()
}

// RFC 8899 §5.1.2, RFC 8899 §5.3, RFC 8899 §3: three losses rule a size out,
// and count against nothing else. This path carries 1,400 bytes.
func TestLostProbesBisect(t *testing.T) {
	l := searching(t, config(sctp.Config{MaxRetransmits: 1}))
	sized := func(n int) string { return fmt.Sprintf("[size=%d] %s", n, probe) }
	l.repeats(sized(1500), 1, 1).repeats(sized(1348), 1)
	l.send("HEARTBEAT-ACK").expect(sized(1424)).repeats(sized(1424), 1, 1).repeats(sized(1384), 1)
	l.send("HEARTBEAT-ACK").expect(sized(1404)).repeats(sized(1404), 1, 1).repeats(sized(1396), 1)
	l.send("HEARTBEAT-ACK").wait(ages).expect()
	l.reads().path("A", "mtu=1396 errors=0 rto=1s cwnd=4404")
}

// RFC 8899 §5.1.1
func TestAProbeWaitsASecondAtLeast(t *testing.T) {
	searching(t, quickTimers).path("A", "rto=100ms").repeats(probe, 1)
}

// RFC 8899 §4.6.2, RFC 8899 §5.1.1: a report only says what to probe, and is
// doubted after ten minutes.
func TestTooBigGuidesTheSearch(t *testing.T) {
	l := searching(t)
	l.bounce(tooBig(1400), l.last).expect("[size=1400] "+probe).path("A", "mtu=1200")
	l.write(full).expect("[size=1200] DATA 3", "DATA 4")
	l.send("SACK 4 + HEARTBEAT-ACK").path("A", "mtu=1400")
	l.wait(10*time.Minute-1).write(full).expect("[size=1400] DATA 5", "DATA 6").send("SACK 6")
	l.wait(1).write(full).expect("[size=1400] DATA 7", "DATA 8", "[size=1500] "+probe)
}

// RFC 8899 §4.3, RFC 8899 §4.4
func TestTwoTimeoutsOfLargePacketsMeanABlackHole(t *testing.T) {
	l := searching(t).send("HEARTBEAT-ACK").write(full).expect("[size=1500] DATA 3")
	l.wait(rto).expect("[size=1500] DATA 3")
	l.wait(2*rto).expect("[fragmented largest=1196] DATA 3", "[size=1500] "+probe)
	l.path("A", "mtu=1200")
}

// RFC 8899 §4.3: also when each timeout changes the source address.
func TestABlackHoleBelowTheBaseMTU(t *testing.T) {
	for retransmission, options := range map[string][]option{"DATA 1": {probing}, "[from=Y] DATA 1": {probing, twoSources}} {
		l := in(t, established, options...).write(1000).expect("DATA 1").wait(rto).expect(retransmission)
		l.wait(2*rto).expect("[fragmented largest=572] DATA 1", probe).path("A", "mtu=576")
	}
}

// RFC 8899 §4.3
func TestLossesApartAreNoBlackHole(t *testing.T) {
	l := searching(t).send("HEARTBEAT-ACK")
	l.write(full).expect("DATA 3").wait(rto).expect("DATA 3").send("SACK 3")
	l.write(full).expect("DATA 4").send("SACK 4")
	l.write(full).expect("DATA 5").wait(rto).expect("DATA 5").path("A", "mtu=1500")

	l = in(t, established, probing).write(100).expect("DATA 1")
	l.repeats("DATA 1", 1, 2, 4).path("A", "mtu=1200")
}

// RFC 8899 §4.6.2: the report is not taken on trust.
func TestTooBigFallsBackToTheBaseMTU(t *testing.T) {
	l := searching(t).send("HEARTBEAT-ACK").write(full).expect("[size=1500] DATA 3")
	l.bounce(tooBig(1400), l.last).expect("[size=1400] "+probe, "[fragmented] DATA 3").path("A", "mtu=1200")
}

// RFC 8899 §6.2.1
func TestThePeersProbeIsAnsweredWithoutItsPadding(t *testing.T) {
	in(t, established).send("HEARTBEAT + PAD").expect("HEARTBEAT-ACK")
}

// RFC 8899 §4.3: they are what a black hole lets through.
func TestSmallPacketsDoNotDisproveABlackHole(t *testing.T) {
	l := searching(t).send("HEARTBEAT-ACK")
	l.write(full).expect("DATA 3").wait(rto).expect("DATA 3").send("SACK 3")
	l.write(100).expect("DATA 4").send("SACK 4")
	l.write(full).expect("DATA 5").wait(rto).expect("[fragmented] DATA 5", probe).path("A", "mtu=1200")
}

// RFC 8899 §4.3, RFC 8899 §5.3
func TestTheSearchResumesAfterABlackHole(t *testing.T) {
	l := searching(t).send("HEARTBEAT-ACK").write(full).expect("DATA 3").repeats("DATA 3", 1)
	l.wait(2*rto).expect("[fragmented] DATA 3", probe).send("SACK 3 + HEARTBEAT-ACK").path("A", "mtu=1500")
}

// §7.3: a path that is out of use does not keep chunks small.
func TestAFailedPathDoesNotLimitChunks(t *testing.T) {
	l := in(t, established, twoPaths)
	l.bounce(tooBig(1000), l.last).bounce(hostUnreachable, l.last).write(full).expect("[size=1500] DATA 1")
}
