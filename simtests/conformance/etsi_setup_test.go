package conformance

import (
	"math/bits"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// ETSI TS 102 369: association setup (AS).

// §4, §5.1, §5.1.4, §3.3.2, §3.3.11
func TestETSI_AS_V_1_1_1_DialsWithFourPackets(t *testing.T) {
	l := in(t, closed)
	l.dial("A").expect("INIT os=64 mis=65535 rwnd=1048576").is(cookieWait)
	l.send("INIT-ACK").expect("COOKIE-ECHO").is(cookieEchoed).reads()
	l.send("COOKIE-ACK").expect().reads("up")
	l.wait(ages).works()
}

// §4, §5.1, §3.3.3, §3.3.12
func TestETSI_AS_V_1_1_2_AcceptsWithFourPackets(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK os=10 mis=65535 rwnd=1048576").is(closed).reads()
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("up")
	l.wait(ages).works()
}

// §5.1
func TestETSI_AS_I_1_2_1_RepeatsInit(t *testing.T) {
	l := in(t, cookieWait)
	l.wait(rto).expect("INIT same=true")
	l.send("INIT-ACK").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").works()
}

// §5.1.4
func TestETSI_AS_I_1_2_2_RepeatsCookieEcho(t *testing.T) {
	l := in(t, cookieEchoed)
	l.wait(rto).expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").works()
}

// §4, §5.1, §16
func TestETSI_AS_I_1_3_1_GivesUpOnInit(t *testing.T) {
	in(t, cookieWait).repeats("INIT same=true", 1, 2, 4, 8, 16, 32, 60, 60).timesOutAfter(60 * second)
}

// §4, §5.1.4
func TestETSI_AS_I_1_3_2_GivesUpOnCookieEcho(t *testing.T) {
	in(t, cookieEchoed).repeats("COOKIE-ECHO", 1, 2, 4, 8, 16, 32, 60, 60).timesOutAfter(60 * second)
}

// §5.1, §12.2.4: with room for one association, INITs do not take it.
func TestETSI_AS_I_1_4_KeepsNothingForInit(t *testing.T) {
	l := in(t, closed, config(sctp.Config{MaxAssociations: 1, Backlog: 1}))
	for _, port := range each("[port=%d]", 1, 50) {
		l.send(port + " INIT").expect(port + " INIT-ACK").is(closed)
	}
	l.wait(ages).accepts("INIT").reads("up").works()
}

// §5.3.1
func TestETSI_AS_V_1_5_1_DialsWithRandomTags(t *testing.T) {
	l := in(t, closed)
	l.drawsAtRandom(func() {
		l.dial("A").expect("INIT")
		l.send("ABORT").ends("down refused")
	})
}

// §5.3.1
func TestETSI_AS_V_1_5_2_AcceptsWithRandomTags(t *testing.T) {
	l := in(t, closed)
	l.drawsAtRandom(func() { l.send("INIT").expect("INIT-ACK") })
}

// drawsAtRandom checks that tags and initial TSNs do not repeat, that each of
// their bits varies, and that about half change from one offer to the next.
func (l *ladder) drawsAtRandom(offer func()) {
	const rounds = 64
	seen := map[uint32]bool{}
	var previous, varied uint64
	var flips int
	for i := range rounds {
		offer()
		seen[l.stackTag], seen[l.stackTSN] = true, true
		both := uint64(l.stackTag)<<32 | uint64(l.stackTSN)
		if i > 0 {
			varied, flips = varied|(both^previous), flips+bits.OnesCount64(both^previous)
		}
		previous = both
	}
	if mean := flips / (rounds - 1); len(seen) != 2*rounds || ^varied != 0 || mean < 28 || mean > 35 {
		l.t.Errorf("%d distinct values of %d, bits %#x vary, and %d of 64 flip each time", len(seen), 2*rounds, varied, mean)
	}
}

// §3.3.2
func TestETSI_AS_V_1_6_1_TakesOptionalParametersInInit(t *testing.T) {
	in(t, closed).accepts("INIT addrs=A,six preserve=1000 families=5,6").reads("up").knows("A").works()
}

// §3.3.3: a Cookie Preservative has no place here, and does no harm.
func TestETSI_AS_V_1_6_2_TakesOptionalParametersInInitAck(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK addrs=A,six preserve=1000").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").knows("A").works()
}

// §5.1.1
func TestETSI_AS_V_1_7_1_OpensNoMoreStreamsThanInitAllows(t *testing.T) {
	l := in(t, closed)
	l.send("INIT os=7 mis=3").expect("INIT-ACK os=3")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("up out=3 in=7")
	l.writeMessage(sctp.Message{Stream: 2}).expect("DATA 1 stream=2")
	l.refuses(sctp.Message{Stream: 3}, sctp.ErrInvalidStream)
}

// §3.3.2, §3.3.10
func TestETSI_AS_I_1_7_2_RefusesInitWithNoStreams(t *testing.T) {
	l := in(t, closed)
	l.send("INIT os=0").expect("ABORT cause=invalid-parameter")
	l.send("INIT mis=0").expect("ABORT cause=invalid-parameter").is(closed)
}

// §5.1.1
func TestETSI_AS_V_1_7_3_OpensNoMoreStreamsThanInitAckAllows(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK os=7 mis=3").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up out=3 in=7")
	l.writeMessage(sctp.Message{Stream: 2}).expect("DATA 1 stream=2")
	l.refuses(sctp.Message{Stream: 3}, sctp.ErrInvalidStream)
}

// §3.3.3
func TestETSI_AS_I_1_7_4_RefusesInitAckWithNoStreams(t *testing.T) {
	for _, initAck := range []string{"INIT-ACK os=0", "INIT-ACK mis=0"} {
		in(t, cookieWait).send(initAck).expect("ABORT cause=invalid-parameter").ends("down aborted")
	}
}

// §5.1.1
func TestETSI_AS_V_1_7_5_CarriesTwoStreamsEachWay(t *testing.T) {
	l := in(t, closed).accepts("INIT os=2 mis=2").reads("up out=2 in=2")
	l.send("DATA 1 stream=0 ssn=0 + DATA 2 stream=1 ssn=0").expect("SACK 2")
	l.reads("message 1 stream=0", "message 2 stream=1")
	l.writeMessage(sctp.Message{Stream: 0}).expect("DATA 1 stream=0 ssn=0")
	l.writeMessage(sctp.Message{Stream: 1}).expect("DATA 2 stream=1 ssn=0")
}

// In the next four, address B follows the unknown parameter, and so shows
// whether the stack read on.

// §3.2.1, §3.2.2
func TestETSI_AS_I_1_8_1_SkipsAndReportsParameter11(t *testing.T) {
	l := in(t, closed)
	l.send("INIT param=0xc123 addrs=B").expect("INIT-ACK unrecognized=0xc123")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT").reads("up").knows("A", "B")
}

// §3.2.1
func TestETSI_AS_I_1_8_2_StopsAtParameter00(t *testing.T) {
	in(t, closed).accepts("INIT param=0x0123 param=0xc123 addrs=B").reads("up").knows("A")
}

// §3.2.1, §3.2.2
func TestETSI_AS_I_1_8_3_StopsAtAndReportsParameter01(t *testing.T) {
	l := in(t, closed)
	l.send("INIT param=0x4123 param=0xc123 addrs=B").expect("INIT-ACK unrecognized=0x4123")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("up").knows("A")
}

// §3.2.1
func TestETSI_AS_I_1_8_4_SkipsParameter10(t *testing.T) {
	l := in(t, closed)
	l.send("INIT param=0x8123 addrs=B").expect("INIT-ACK")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT").reads("up").knows("A", "B")
}

// §5.2.2
func TestETSI_AS_O_1_9_1_AnswersInitWithKnownAddresses(t *testing.T) {
	l := in(t, established, twoPaths)
	old := l.reboot()
	l.send("INIT addrs=A,B").expect("INIT-ACK")
	l.send("[from=B] INIT addrs=A,B").expect("[to=B] INIT-ACK")
	l.life = old
	l.reads().works()
}

// §5.2.2, §5.1.2, §3.3.10
func TestETSI_AS_O_1_9_2_RefusesInitWithNewAddresses(t *testing.T) {
	l := in(t, established)
	old := l.reboot()
	l.send("INIT addrs=A,B").expect("ABORT cause=new-addresses info=00050008c0000202")
	l.send("[from=C] INIT addrs=A").expect("[to=C] ABORT cause=new-addresses info=00050008c0000203")
	l.life = old
	l.reads().knows("A").works()
}

// §5.1.2
func TestETSI_AS_V_1_10_1_TakesTheSourceOfABareInit(t *testing.T) {
	l := in(t, closed)
	l.send("[from=B] INIT").expect("[to=B] INIT-ACK")
	l.send("[from=B] COOKIE-ECHO").expect("[to=B] COOKIE-ACK").reads("up").knows("B")
	l.write(100).expect("[to=B] DATA 1")
}

// §5.1.2
func TestETSI_AS_V_1_10_2_TakesTheSourceOfABareInitAck(t *testing.T) {
	l := in(t, closed)
	l.dial("A", "B").expect("INIT")
	l.send("INIT-ACK").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").knows("A").works()
}

// §5.1.2
func TestETSI_AS_V_1_11_1_TakesTheAddressesInInit(t *testing.T) {
	l := in(t, closed)
	l.send("INIT addrs=B,C").expect("INIT-ACK")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT")
	l.send("[from=B] HEARTBEAT-ACK of=B").expect("[to=C] HEARTBEAT")
	l.send("[from=C] HEARTBEAT-ACK of=C").reads("up", "path B active", "path C active").knows("A", "B", "C")
	l.send("[from=C] DATA 1").expect("[to=C] SACK 1")
}

// §5.1.2
func TestETSI_AS_V_1_11_2_TakesTheAddressesInInitAck(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK addrs=B").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").expect("[to=B] HEARTBEAT")
	l.send("[from=B] HEARTBEAT-ACK of=B").reads("up", "path B active").knows("A", "B")
	l.send("[from=B] DATA 1").expect("[to=B] SACK 1")
}

// §5.1.2 overrides the purpose: a host name is refused, not resolved.
func TestETSI_AS_V_1_12_1_RefusesAHostNameInInit(t *testing.T) {
	in(t, closed).send("INIT host=abc").expect("ABORT cause=unresolvable-address info=000b000861626300").is(closed)
}

// §5.1.2 demands this of any host name, resolvable or not.
func TestETSI_AS_I_1_12_2_RefusesAHostNameInInitAck(t *testing.T) {
	in(t, cookieWait).send("INIT-ACK host=abc").expect("ABORT cause=unresolvable-address").ends("down aborted")
}

// §5.1.2
func TestETSI_AS_V_1_13_1_TakesSupportedAddressTypes(t *testing.T) {
	in(t, closed).accepts("INIT families=5").reads("up").works()
}

// §5.1.2 overrides the purpose: the family that the INIT came by is supported.
func TestETSI_AS_I_1_13_2_TakesAnInitThatOmitsItsOwnFamily(t *testing.T) {
	in(t, closed).accepts("INIT families=6,11").reads("up").works()
}

// §3.3.2 overrides the purpose: silence, not an ABORT.
func TestETSI_AS_I_1_14_1_IgnoresInitWithTagZero(t *testing.T) {
	in(t, closed).send("INIT tag=0").expect().is(closed)
}

// §3.3.3
func TestETSI_AS_I_1_14_2_RefusesInitAckWithTagZero(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK tag=0").expect("[tag=reflected] ABORT T cause=invalid-parameter").ends("down aborted")
}

// §5.1: each address has a timer that backs off by itself.
func TestETSI_AS_I_1_15_TriesEveryAddressWithInit(t *testing.T) {
	l := in(t, closed)
	l.dial("A", "B").expect("INIT")
	l.wait(rto).expect("[to=B] INIT same=true")
	l.wait(rto).expect("INIT same=true")
	l.wait(2 * rto).expect("[to=B] INIT same=true")
	l.send("[from=B] INIT-ACK addrs=A,B").expect("[to=B] COOKIE-ECHO")
	l.send("[from=B] COOKIE-ACK").reads("up", "path A potentially-failed")
	l.write(100).expect("[to=B] DATA 1")
}
