package conformance

import (
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// ETSI TS 102 369: bundling (BDC), data (D), acknowledgement (A), unknown
// chunks (M) and the retransmission timer (RT).

// §6.10, §12.3
func TestETSI_BDC_I_7_1_IgnoresABundledInit(t *testing.T) {
	in(t, closed).send("INIT + DATA 1", "[tag=0] DATA 1 + INIT", "DATA 1 + INIT").expect().is(closed)
}

// §6.10
func TestETSI_BDC_I_7_2_IgnoresABundledInitAck(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT-ACK + DATA 1", "DATA 1 + INIT-ACK").expect().reads()
	l.wait(rto).expect("INIT")
}

// §6.10
func TestETSI_BDC_I_7_3_IgnoresABundledShutdownComplete(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.send("SHUTDOWN-COMPLETE + DATA 1", "DATA 1 + SHUTDOWN-COMPLETE").expect().reads()
	l.wait(rto).expect("SHUTDOWN-ACK")
}

// §5.1.5, §12.4
func TestETSI_BDC_V_7_4_TakesDataWithCookieEcho(t *testing.T) {
	l := in(t, closed)
	l.send("INIT").expect("INIT-ACK")
	l.send("COOKIE-ECHO + DATA 1").expect("COOKIE-ACK + SACK 1").reads("up", "message 1")
}

// §5.1
func TestETSI_BDC_V_7_5_TakesDataWithCookieAck(t *testing.T) {
	in(t, cookieEchoed).send("COOKIE-ACK + DATA 1").expect("SACK 1").reads("up", "message 1")
}

// §6.10, §9.2: the SHUTDOWN alone would leave DATA 1 outstanding.
func TestETSI_BDC_V_7_6_TakesSackWithShutdown(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("SACK 1 + SHUTDOWN 0").expect("SHUTDOWN-ACK")
}

// §6.10
func TestETSI_BDC_V_7_7_TakesSackWithData(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("SACK 1 + DATA 1").expect("SACK 1").reads("message 1").wait(ages).expect()
}

// §6.10: chunks count in their order, and the association has ended by the second.
func TestETSI_BDC_V_7_8_IgnoresDataAfterShutdownAck(t *testing.T) {
	in(t, shutdownSent).send("SHUTDOWN-ACK + DATA 1").expect("SHUTDOWN-COMPLETE").reads("down")
}

// §3.3.1, §6.9
func TestETSI_D_V_8_1_SendsAMessageWhole(t *testing.T) {
	l := in(t, established)
	l.writeMessage(sctp.Message{Data: l.payload(1), Stream: 3, PPID: 27})
	l.expect("[size=52] DATA 1 part=whole len=1 stream=3 ssn=0 ppid=27")
	l.write(full).expect("[size=1500 df=true] DATA 2 part=whole")
}

// §6.9
func TestETSI_D_V_8_2_FragmentsAMessage(t *testing.T) {
	l := in(t, established)
	l.writeMessage(sctp.Message{Data: l.payload(2*full + 1), PPID: 27}).expect(
		"[size=1500] DATA 1 part=first ssn=0 ppid=27",
		"[size=1500] DATA 2 part=middle ssn=0 ppid=27",
		"DATA 3 part=last len=1 ssn=0 ppid=27")
}

// §6.9
func TestETSI_D_V_8_3_ReassemblesAMessage(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1 part=first ssn=0 ppid=27").expect("SACK 1").reads()
	l.send("DATA 2 part=middle ssn=0 ppid=27").expect().reads()
	l.send("DATA 3 part=last ssn=0 ppid=27 len=1").expect("SACK 3").reads("message 1+2+3 len=201 ppid=27")
}

// §6.3.2 R2
func TestETSI_D_V_8_4_StopsT3AtASack(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.wait(rto-1).send("SACK 1").wait(ages).expect().path("A", "flight=0 errors=0")
}

// §6.3.3
func TestETSI_D_I_8_5_RepeatsDataAtT3(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.wait(rto).expect("DATA 1")
	l.send("SACK 1").wait(ages).expect()
}

// §6.2, §3.3.4
func TestETSI_D_O_8_6_ReportsDuplicates(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1").expect("SACK 1")
	l.send("DATA 1").expect("SACK 1 dups=1")
	l.send("DATA 3").expect("SACK 1 gaps=3")
	l.send("DATA 1 + DATA 3 + DATA 3").expect("SACK 1 gaps=3 dups=1,3,3")
	l.send("DATA 2").expect("SACK 3").reads("message 1", "message 2", "message 3")
}

// §6.1 A: the first probe waits for an RTO, and there is only one.
func TestETSI_D_O_8_7_ProbesAShutWindowWithOneMessage(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("SACK 1 rwnd=0").write(100, 100).expect()
	l.wait(rto).expect("DATA 2")
	l.send("SACK 2").expect("DATA 3")
}

// §6.1 A
func TestETSI_D_O_8_8_ProbesAShutWindowWithOneFragment(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("SACK 1 rwnd=0").write(3 * full).expect()
	l.wait(rto).expect("DATA 2 part=first")
	l.send("SACK 2").expect("DATA 3 part=middle", "DATA 4 part=last")
}

// §6.1 C
func TestETSI_D_V_8_9_RetransmitsBeforeSendingNewData(t *testing.T) {
	l := in(t, established)
	l.write(full, full).expect("DATA 1", "DATA 2")
	l.wait(rto).expect("DATA 1")
	l.write(full).expect()
	l.send("SACK 1").expect("DATA 2", "DATA 3")
}

// §6.4
func TestETSI_D_V_8_10_TakesASackFromAnotherAddress(t *testing.T) {
	l := in(t, established, twoPaths)
	l.write(100).expect("DATA 1")
	l.send("[from=B] SACK 1").wait(ages).expect().path("A", "flight=0")
}

// §6.2, §3.3.10
func TestETSI_D_I_8_11_AbortsAtEmptyData(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1 len=0").expect("ABORT cause=no-user-data info=fffffffe").ends("down aborted")
}

// §6.2.1 D: neither its window nor its gap block counts.
func TestETSI_D_O_8_12_IgnoresAnOvertakenSack(t *testing.T) {
	l := in(t, established)
	l.write(full, full, full).expect("DATA 1", "DATA 2", "DATA 3")
	l.send("SACK 2 rwnd=10000").rwnd(10000 - full)
	l.send("SACK 1 gaps=3 rwnd=0").rwnd(10000 - full)
	l.wait(rto).expect("DATA 3")
}

var smallMessages = config(sctp.Config{MaxMessageSize: 2000})

// §6.9
func TestETSI_D_V_8_13_ReceivesTheLargestMessage(t *testing.T) {
	l := in(t, established, smallMessages)
	l.send("DATA 1 part=first len=1000").expect("SACK 1")
	l.send("DATA 2 part=last len=1000 ssn=0").reads("message 1+2 len=2000")
}

// §6.9, §11.1
func TestETSI_D_V_8_14_SendsTheLargestMessage(t *testing.T) {
	l := in(t, established, smallMessages)
	l.write(2000).expect("DATA 1 part=first", "DATA 2 part=last len=548")
	l.refuses(sctp.Message{Data: l.payload(2001)}, sctp.ErrMessageTooLarge)
}

// §6.9, §3.3.10
func TestETSI_D_V_8_15_AbortsAtALargerMessage(t *testing.T) {
	l := in(t, established, smallMessages)
	l.send("DATA 1 part=first len=1000").expect("SACK 1")
	l.send("DATA 2 part=last len=1001 ssn=0").expect("ABORT cause=out-of-resource").reads("down aborted")

	l = in(t, established, smallMessages) // and beyond a gap
	l.send("DATA 2 U part=first len=1000").expect("SACK 0 gaps=2")
	l.send("DATA 3 U part=last len=1001").expect("ABORT cause=out-of-resource").reads("down aborted")
}

// §5.1, §6.2
func TestETSI_A_V_9_1_AcknowledgesTheFirstDataAtOnce(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1").expect("SACK 1")
	l.send("DATA 2").wait(sackDelay).expect("SACK 2")
}

// §6.2: it counts packets, not chunks.
func TestETSI_A_V_9_2_AcknowledgesABundleWithOneSack(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1 + DATA 2 len=1 + DATA 3").expect("SACK 3")
	l.send("DATA 4 + DATA 5").wait(sackDelay).expect("SACK 5").reads(each("message %d", 1, 5)...)
}

// §6.7, §3.3.4
func TestETSI_A_O_9_3_ReportsAGapAtOnce(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1").expect("SACK 1")
	l.send("DATA 3").expect("SACK 1 gaps=3")
	l.send("DATA 4").expect("SACK 1 gaps=3-4")
	l.send("DATA 6").expect("SACK 1 gaps=3-4,6")
	l.send("DATA 2").expect("SACK 4 gaps=6")
	l.send("DATA 5").expect("SACK 6")
}

// §3.2, §3.3.10
func TestETSI_M_I_10_1_SkipsAndReportsChunk11(t *testing.T) {
	l := in(t, established)
	l.send("0xfe + DATA 1").expect("ERROR cause=unrecognized-chunk info=fe000007010203 + SACK 1").reads("message 1")
}

// §3.2
func TestETSI_M_I_10_2_StopsAtChunk00(t *testing.T) {
	l := in(t, established)
	l.send("0x3e + DATA 1").expect().reads()
	l.send("DATA 1 + 0x3e + DATA 2").expect("SACK 1").reads("message 1")
}

// §3.2
func TestETSI_M_I_10_3_StopsAtAndReportsChunk01(t *testing.T) {
	l := in(t, established)
	l.send("0x7e + DATA 1").expect("ERROR cause=unrecognized-chunk info=7e000007010203").reads().works()
}

// §3.2
func TestETSI_M_I_10_4_SkipsChunk10(t *testing.T) {
	in(t, established).send("0xbe + DATA 1").expect("SACK 1").reads("message 1")
}

// §6.3.3 E2
func TestETSI_RT_I_11_1_DoublesTheRTO(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1").repeats("DATA 1", 1, 2, 4).path("A", "rto=8s")
}

// §6.3.1 C7, §6.3.3 E2
func TestETSI_RT_I_11_2_DoublesTheRTOUpToItsLimit(t *testing.T) {
	l := in(t, established, config(sctp.Config{RTOInitial: 3 * second, RTOMax: 10 * second}))
	l.write(100).expect("DATA 1").repeats("DATA 1", 3, 6, 10, 10)
}

// §6.3.3, §6.4: each address has an RTO of its own.
func TestETSI_RT_I_11_3_DoublesTheRTOOfEachAddress(t *testing.T) {
	l := in(t, established, twoPaths)
	l.write(100).expect("DATA 1")
	l.wait(rto).expect("[to=B] DATA 1").path("A", "rto=2s").path("B", "rto=1s")
	l.wait(rto).expect("DATA 1")
	l.wait(2 * rto).expect("[to=B] DATA 1")
	l.wait(2*rto).expect("DATA 1").path("A", "rto=4s").path("B", "rto=4s")
}
