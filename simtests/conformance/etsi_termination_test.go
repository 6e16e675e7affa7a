package conformance

import (
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// ETSI TS 102 369: association termination (AT).

// §9.1, §3.3.7
func TestETSI_AT_V_2_2_EndsAtAbort(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("ABORT cause=user-abort info=627965").expect()
	l.ends("down peer-aborted cause=user-abort reason=bye undelivered=1")
	l.send("DATA 1").expect("[tag=reflected] ABORT T")
}

// §9.2, §3.3.8
func TestETSI_AT_I_2_3_HoldsShutdownUntilAllIsAcknowledged(t *testing.T) {
	l := in(t, established)
	l.write(full, full).expect("DATA 1", "DATA 2")
	l.shutdown().expect().is(shutdownPending)
	l.send("SACK 0 gaps=2").expect()
	l.wait(rto).expect("DATA 1")
	l.send("SACK 2").expect("SHUTDOWN 0").is(shutdownSent)
}

// §9.2
func TestETSI_AT_I_2_4_RepeatsShutdown(t *testing.T) {
	l := in(t, shutdownSent).repeats("SHUTDOWN 0", 1, 2)
	l.send("SHUTDOWN-ACK").expect("SHUTDOWN-COMPLETE").ends("down")
}

// §9.2
func TestETSI_AT_I_2_5_GivesUpOnShutdown(t *testing.T) {
	l := in(t, shutdownSent, config(sctp.Config{MaxRetransmits: 4}))
	l.repeats("SHUTDOWN 0", 1, 2, 4, 8).timesOutAfter(16 * second)
}

// §9.2, §3.3.13
func TestETSI_AT_V_2_6_CompletesAtShutdownAck(t *testing.T) {
	in(t, shutdownSent).send("SHUTDOWN-ACK").expect("SHUTDOWN-COMPLETE").ends("down undelivered=0")
}

// §9.2
func TestETSI_AT_I_2_7_1_TakesNoMessageInShutdownSent(t *testing.T) {
	in(t, shutdownSent).refuses(sctp.Message{}, sctp.ErrShutdown).is(shutdownSent)
}

// §9.2
func TestETSI_AT_I_2_7_2_TakesNoMessageInShutdownReceived(t *testing.T) {
	in(t, shutdownReceived).refuses(sctp.Message{}, sctp.ErrShutdown).send("SACK 1").expect("SHUTDOWN-ACK")
}

// §9.2
func TestETSI_AT_I_2_7_3_TakesNoMessageInShutdownPending(t *testing.T) {
	in(t, shutdownPending).refuses(sctp.Message{}, sctp.ErrShutdown).send("SACK 1").expect("SHUTDOWN 0")
}

// §9.2
func TestETSI_AT_I_2_7_4_TakesNoMessageInShutdownAckSent(t *testing.T) {
	in(t, shutdownAckSent).refuses(sctp.Message{}, sctp.ErrShutdown).is(shutdownAckSent)
}

// §9.2: each packet gets a SHUTDOWN, which restarts T2.
func TestETSI_AT_I_2_8_AnswersDataWithShutdown(t *testing.T) {
	l := in(t, shutdownSent)
	l.wait(rto / 2).send("DATA 1").expect("SHUTDOWN 1")
	l.wait(rto/2).send("DATA 2").expect("SHUTDOWN 2").reads("message 1", "message 2")
	l.wait(rto).expect("SHUTDOWN 2")
}

// §6
func TestETSI_AT_I_2_9_IgnoresDataInShutdownReceived(t *testing.T) {
	l := in(t, shutdownReceived)
	l.send("DATA 1").wait(rto / 2).reads().is(shutdownReceived)
}

// §9.2
func TestETSI_AT_I_2_10_HoldsShutdownAckUntilAllIsAcknowledged(t *testing.T) {
	l := in(t, established)
	l.write(full, full).expect("DATA 1", "DATA 2")
	l.send("SHUTDOWN 1").expect().is(shutdownReceived)
	l.wait(rto).expect("DATA 2")
	l.send("SHUTDOWN 2").expect("SHUTDOWN-ACK").is(shutdownAckSent)
}

// §9.2, §3.3.9
func TestETSI_AT_I_2_11_RepeatsShutdownAck(t *testing.T) {
	l := in(t, shutdownAckSent).repeats("SHUTDOWN-ACK", 1, 2)
	l.send("SHUTDOWN 0").expect("SHUTDOWN-ACK")
	l.send("SHUTDOWN-COMPLETE").ends("down")
}

// §9.2
func TestETSI_AT_I_2_12_GivesUpOnShutdownAck(t *testing.T) {
	l := in(t, shutdownAckSent)
	l.repeats("SHUTDOWN-ACK", 1, 2, 4, 8, 16, 32, 60, 60, 60, 60).timesOutAfter(60 * second)
}

// §9.2
func TestETSI_AT_I_2_13_EndsAtShutdownComplete(t *testing.T) {
	in(t, shutdownAckSent).send("SHUTDOWN-COMPLETE").expect().ends("down")
}

// §9.2
func TestETSI_AT_V_2_14_TakesShutdownAsAnAcknowledgement(t *testing.T) {
	l := in(t, established)
	l.write(100).expect("DATA 1")
	l.send("SHUTDOWN 1").expect("SHUTDOWN-ACK")
	l.send("SHUTDOWN-COMPLETE").reads("peer-shutdown", "down undelivered=0")
}
