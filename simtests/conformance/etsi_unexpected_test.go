package conformance

import (
	"fmt"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// ETSI TS 102 369: invalid messages (IMH), duplicate messages (DM), fault
// handling (FH) and errors (E).

// §3.3.2
func TestETSI_IMH_I_3_1_IgnoresAShortInit(t *testing.T) {
	in(t, closed).send("INIT length=16").expect().accepts("INIT").reads("up")
}

// §3.3.3
func TestETSI_IMH_I_3_2_IgnoresAShortInitAck(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK length=16").expect().is(cookieWait)
	l.wait(rto).expect("INIT same=true")
}

// §5.1.5, §8.5.1
func TestETSI_IMH_I_3_3_IgnoresCookieEchoUnderAWrongTag(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	l.send("[tag=wrong] COOKIE-ECHO").expect().is(closed)
	l.send("COOKIE-ECHO").expect("COOKIE-ACK")
}

// §6.8
func TestETSI_IMH_I_3_4_IgnoresInitWithAWrongChecksum(t *testing.T) {
	in(t, closed).send("[bad-checksum] INIT").expect().accepts("INIT").reads("up")
}

// §5.1.3, §5.1.5: the signature covers every byte.
func TestETSI_IMH_I_3_5_IgnoresAForgedCookie(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	for i := range l.cookie {
		l.send(fmt.Sprintf("COOKIE-ECHO flip=%d + DATA 1", i)).expect()
		l.send(fmt.Sprintf("COOKIE-ECHO length=%d", 4+i)).expect().is(closed)
	}
	l.send("COOKIE-ECHO").expect("COOKIE-ACK")
}

// §5.1.5, §3.3.10: the cause says how late it was, in microseconds.
func TestETSI_IMH_I_3_6_ReportsAStaleCookie(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	l.wait(61 * second).send("COOKIE-ECHO + DATA 1").expect("ERROR cause=stale-cookie info=000f4240").is(closed)
}

// §8.5.1
func TestETSI_IMH_I_3_7_IgnoresAbortUnderAWrongTag(t *testing.T) {
	in(t, established).send("[tag=wrong] ABORT", "[tag=wrong] ABORT T").expect().reads().works()
}

// §6.10
func TestETSI_IMH_I_3_8_IgnoresAnInitLongerThanItsPacket(t *testing.T) {
	in(t, closed).send("[cut=4] INIT", "[cut=4] INIT addrs=A").expect().accepts("INIT").reads("up")
}

// §8.5
func TestETSI_IMH_I_3_9_IgnoresShutdownAckUnderAWrongTag(t *testing.T) {
	l := in(t, shutdownSent)
	l.send("[tag=wrong] SHUTDOWN-ACK").expect().is(shutdownSent)
	l.wait(rto).expect("SHUTDOWN 0")
}

// §8.5.1
func TestETSI_IMH_I_3_10_IgnoresShutdownCompleteUnderAWrongTag(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.send("[tag=wrong] SHUTDOWN-COMPLETE", "[tag=wrong] SHUTDOWN-COMPLETE T").expect().is(shutdownAckSent)
	l.wait(rto).expect("SHUTDOWN-ACK")
}

// §5.2.1: the same offer again, and T1 runs on.
func TestETSI_DM_O_4_1_AnswersACrossedInit(t *testing.T) {
	l := in(t, cookieWait)
	l.wait(rto / 2).send("INIT").expect("INIT-ACK same=true").is(cookieWait)
	l.wait(rto / 2).expect("INIT same=true")
}

// §5.2.2
func TestETSI_DM_O_4_2_1_AnswersInitWhenEstablished(t *testing.T) {
	l := in(t, established)
	old := l.life
	l.send("INIT").expect("INIT-ACK same=false")
	l.life = old
	l.reads().works()
}

// §9.2
func TestETSI_DM_O_4_2_2_AnswersInitWithShutdownAck(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.send("INIT tag=0xbb").expect("SHUTDOWN-ACK").is(shutdownAckSent)
	l.send("[tag=peer] SHUTDOWN-COMPLETE T").ends("down")
}

// §5.2.3
func TestETSI_DM_O_4_3_IgnoresASecondInitAck(t *testing.T) {
	l := in(t, cookieEchoed)
	l.send("INIT-ACK tag=0xbb").expect().is(cookieEchoed)
	l.wait(rto).expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").works()
}

// §5.2.5
func TestETSI_DM_O_4_4_IgnoresASecondCookieAck(t *testing.T) {
	inEach(t, opened, func(l *ladder, state sctp.State) { l.send("COOKIE-ACK").expect().reads().is(state) })
}

// §9.2
func TestETSI_DM_O_4_5_AnswersACrossedShutdown(t *testing.T) {
	l := in(t, shutdownSent)
	l.send("SHUTDOWN 0").expect("SHUTDOWN-ACK").is(shutdownAckSent)
	l.send("SHUTDOWN-COMPLETE").ends("down")
}

// §9.2
func TestETSI_DM_O_4_6_1_IgnoresShutdownDuringTheHandshake(t *testing.T) {
	inEach(t, opening, func(l *ladder, state sctp.State) { l.send("SHUTDOWN 0").expect().reads().is(state) })
}

// §8.4
func TestETSI_DM_O_4_6_2_AbortsAStrayShutdown(t *testing.T) {
	in(t, closed).send("SHUTDOWN 0").expect("[tag=reflected] ABORT T")
}

// §9.2
func TestETSI_DM_O_4_6_3_RestartsT2AtACrossedShutdown(t *testing.T) {
	l := in(t, shutdownSent)
	l.wait(rto / 2).send("SHUTDOWN 0").expect("SHUTDOWN-ACK")
	l.wait(rto).expect("SHUTDOWN-ACK")
}

// §8.5.1, §9.2: it belongs to an earlier association, whatever its tag.
func TestETSI_DM_O_4_7_1_CompletesAShutdownAckDuringTheHandshake(t *testing.T) {
	inEach(t, opening, func(l *ladder, state sctp.State) {
		l.send("[tag=0xbb] SHUTDOWN-ACK").expect("[tag=0xbb] SHUTDOWN-COMPLETE T")
		l.send("SHUTDOWN-ACK").expect("[tag=reflected] SHUTDOWN-COMPLETE T").is(state)
		l.wait(rto).expect(map[sctp.State]string{cookieWait: "INIT", cookieEchoed: "COOKIE-ECHO"}[state])
	})
}

// §4
func TestETSI_DM_O_4_7_2_IgnoresShutdownAckWhenEstablished(t *testing.T) {
	in(t, established).send("SHUTDOWN-ACK").expect().reads().works()
}

// §9.2
func TestETSI_DM_O_4_7_3_CompletesACrossedShutdownAck(t *testing.T) {
	in(t, shutdownAckSent).send("SHUTDOWN-ACK").expect("SHUTDOWN-COMPLETE").ends("down")
}

// §5.2.4
func TestETSI_DM_O_4_8_IgnoresAForgedCookieWhenEstablished(t *testing.T) {
	l := in(t, established)
	l.send(fmt.Sprintf("COOKIE-ECHO flip=%d + DATA 1", len(l.cookie)-1)).expect().reads().works()
}

// §8.5.1
func TestETSI_DM_O_4_9_IgnoresShutdownCompleteInCookieWait(t *testing.T) {
	l := in(t, cookieWait)
	l.send("SHUTDOWN-COMPLETE").expect().is(cookieWait)
	l.wait(rto).expect("INIT")
}

// §6
func TestETSI_DM_O_4_10_IgnoresDataInShutdownAckSent(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.send("DATA 1").expect().reads()
	l.wait(rto).expect("SHUTDOWN-ACK")
}

// §8.1, §16
func TestETSI_FH_I_5_1_1_GivesUpOnData(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.repeats("DATA 1", 1, 2, 4, 8, 16, 32, 60, 60, 60, 60).timesOutAfter(60 * second)
}

// §8.1
func TestETSI_FH_I_5_1_2_CountsAnewAfterASack(t *testing.T) {
	l := in(t, established, config(sctp.Config{MaxRetransmits: 2, RTOMax: rto}))
	l.write(100).expect("DATA 1").repeats("DATA 1", 1, 1)
	l.send("SACK 1")
	l.write(100).expect("DATA 2").repeats("DATA 2", 1, 1).timesOutAfter(rto)
}

// §8.3, §3.3.6
func TestETSI_FH_V_5_2_EchoesAHeartbeat(t *testing.T) {
	in(t, established).send("HEARTBEAT").expect("HEARTBEAT-ACK")
}

// §8.4
func TestETSI_FH_O_5_3_1_AbortsStrayData(t *testing.T) {
	in(t, closed).send("DATA 1").expect("[tag=reflected] ABORT T").reads()
}

// §8.4
func TestETSI_FH_O_5_3_2_IgnoresAStrayAbort(t *testing.T) {
	in(t, closed).send("ABORT", "ABORT T", "HEARTBEAT + ABORT", "SHUTDOWN-ACK + ABORT").expect()
}

// §8.4
func TestETSI_FH_O_5_3_3_CompletesAStrayShutdownAck(t *testing.T) {
	in(t, closed).send("SHUTDOWN-ACK").expect("[tag=reflected] SHUTDOWN-COMPLETE T")
}

// §8.4
func TestETSI_FH_O_5_3_4_IgnoresAStrayShutdownComplete(t *testing.T) {
	in(t, closed).send("SHUTDOWN-COMPLETE", "SHUTDOWN-COMPLETE T").expect()
}

// §8.4
func TestETSI_FH_O_5_3_5_IgnoresASourceThatIsNotUnicast(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	for _, from := range []string{"[from=multicast] ", "[from=broadcast] "} {
		l.send(from+"COOKIE-ECHO", from+"INIT", from+"DATA 1").expect().is(closed)
	}
}

// §5.2.6, option 3: it asks for the round trip, the 300 ms that the cookie was
// late, and 1 ms for rounding.
func TestETSI_E_O_6_1_StartsOverAtAStaleCookie(t *testing.T) {
	l := in(t, cookieEchoed)
	l.wait(200 * ms).send("ERROR cause=stale-cookie info=000493e0").expect("INIT preserve=501").is(cookieWait)
	l.send("INIT-ACK").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").works()
}

// §5.2.6
func TestETSI_E_O_6_2_IgnoresAStaleCookieInOtherStates(t *testing.T) {
	inEach(t, append([]sctp.State{closed, cookieWait}, opened...), func(l *ladder, state sctp.State) {
		l.send("ERROR cause=stale-cookie info=00000001").expect().reads().is(state)
	})
}

// §6.5, §3.3.10
func TestETSI_E_I_6_3_ReportsAnInvalidStream(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1 stream=10").expect("ERROR cause=invalid-stream info=000a0000 + SACK 1").reads()
	l.send("DATA 2 stream=9 ssn=0").wait(sackDelay).expect("SACK 2").reads("message 2")
}

// §5.1, §3.3.10
func TestETSI_E_I_6_4_RefusesInitAckWithoutACookie(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK no-cookie").expect("ABORT cause=missing-parameter info=000000010007").ends("down aborted")
}

// §3.2.2
func TestETSI_E_I_6_5_ReportsAnUnknownParameterOfInitAck(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK param=0x8123 param=0xc123")
	l.expect("COOKIE-ECHO + ERROR cause=unrecognized-parameters info=c1230007010203")
	l.send("COOKIE-ACK").reads("up").works()
}

// §3.2.2, §11.2
func TestETSI_E_I_6_6_TakesCookieEchoWithAnError(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	l.send("COOKIE-ECHO + ERROR cause=unrecognized-parameters info=c0000004").expect("COOKIE-ACK")
	l.reads("up", "peer-error cause=unrecognized-parameters").works()
}
