package conformance

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// receiving returns an association that is past the first DATA, which is special.
func receiving(t *testing.T, options ...option) *ladder {
	t.Helper()
	return in(t, established, options...).send("DATA 1").expect("SACK 1").reads("message 1")
}

var smallBuffer = config(sctp.Config{ReceiveBuffer: 4000, SackDelay: sctp.Off})

// filled returns an association whose buffer holds four unread messages, and no more.
func filled(t *testing.T) *ladder {
	t.Helper()
	l := in(t, established, smallBuffer)
	for n := 1; n <= 4; n++ {
		l.send(fmt.Sprintf("DATA %d len=1000", n)).expect(fmt.Sprintf("SACK %d rwnd=%d", n, 4000-1000*n))
	}
	return l
}

// §6.2
func TestEverySecondPacketIsAcknowledged(t *testing.T) {
	l := receiving(t)
	l.send("DATA 2").wait(sackDelay - 1).send("DATA 3").expect("SACK 3")
	l.send("DATA 4").wait(sackDelay).expect("SACK 4").wait(ages).expect()
}

// §6.2
func TestSackDelayIsConfigurableUpTo500ms(t *testing.T) {
	receiving(t, config(sctp.Config{SackDelay: 500 * ms})).send("DATA 2").wait(500 * ms).expect("SACK 2")
	receiving(t, config(sctp.Config{SackDelay: sctp.Off})).send("DATA 2").expect("SACK 2")
	if (sctp.Config{SackDelay: 500*ms + 1}).Validate() == nil {
		t.Error("a longer delay is accepted")
	}
}

// §6.2, §3.3.1
func TestTheIBitIsAcknowledgedAtOnce(t *testing.T) {
	receiving(t).send("DATA 2 I + DATA 3").expect("SACK 3").wait(ages).expect()
}

// §6.1, §6.10
func TestADelayedSackRidesWithData(t *testing.T) {
	l := receiving(t)
	l.send("DATA 2").write(100).expect("SACK 2 + DATA 1").wait(2 * sackDelay)
	l.send("DATA 3").write(full).expect("[size=1500] DATA 2").wait(sackDelay).expect("SACK 3")
}

// §6.2
func TestAShutWindowDropsNewData(t *testing.T) {
	l := filled(t)
	l.send("DATA 5").expect("SACK 4 rwnd=0")
	l.send("DATA 7").expect("SACK 4 rwnd=0")
	l.send("DATA 4").expect("SACK 4 dups=4 rwnd=0")
}

// §6.2
func TestDroppedDataIsAnsweredWithoutDelay(t *testing.T) {
	l := in(t, established, config(sctp.Config{ReceiveBuffer: 1500}))
	l.send("DATA 1 len=1000 + DATA 2 len=400").expect("SACK 2 rwnd=100")
	l.send("DATA 3").wait(sackDelay).expect("SACK 3 rwnd=0")
	l.send("DATA 4").expect("SACK 3 rwnd=0")
}

// §6.2: and no more of them once half of the buffer is on offer.
func TestReadingSendsWindowUpdates(t *testing.T) {
	l := filled(t)
	l.readsOnly("message 1").expect("SACK 4 rwnd=1000")
	l.readsOnly("message 2").expect("SACK 4 rwnd=2000")
	l.reads("message 3", "message 4").expect()
	l.send("DATA 5 len=1000").expect("SACK 5 rwnd=3000")
}

// §6.2: no silly window, whether in an update or in the answer to a packet.
func TestTheWindowOpensByAQuarterAtLeast(t *testing.T) {
	l := in(t, established, smallBuffer)
	l.send("DATA 1 len=500 + DATA 2 len=499").expect("SACK 2 rwnd=3001")
	l.send("DATA 3 len=1001", "DATA 4 len=1000", "DATA 5 len=1000").expect("SACK 3", "SACK 4", "SACK 5 rwnd=0")
	l.readsOnly("message 1").readsOnly("message 2").expect()
	l.send("DATA 5").expect("SACK 5 dups=5 rwnd=0")
	l.readsOnly("message 3").expect("SACK 5 rwnd=2000")
}

// §6.2, a departure: it takes the chunk, and drops nothing for it.
func TestAShutWindowTakesDataThatFillsAGap(t *testing.T) {
	l := in(t, established, smallBuffer)
	l.send(each("DATA %d len=1000", 2, 5)...).skip()
	l.send("DATA 6").expect("SACK 0 gaps=2-5 rwnd=0").reads()
	l.send("DATA 1").expect("SACK 5 rwnd=0")
}

// §6.2: past twice the buffer, only the chunk that the reader waits for gets in.
func TestGapFillersAreBounded(t *testing.T) {
	l := in(t, established, smallBuffer)
	for n := 10; n >= 3; n-- {
		l.send(fmt.Sprintf("DATA %d len=1000", n)).skip()
	}
	l.send("DATA 2").expect("SACK 0 gaps=3-10 rwnd=0")
	l.send("DATA 1").expect("SACK 1 gaps=3-10")
	l.send("DATA 2").expect("SACK 1 gaps=3-10").reads("message 1")
	l.send("DATA 2").expect("SACK 10")
}

// §6.2, §6.2.1, a departure
func TestASmallMessageTakes64BytesOfWindow(t *testing.T) {
	l := in(t, established, smallBuffer)
	l.send("DATA 1 len=1").expect("SACK 1 rwnd=3936")
	l.write(1).expect("DATA 1").rwnd(peerWindow - 64)
}

// §3.3.4: a gap block is an offset of 16 bits.
func TestDataTooFarAheadIsDropped(t *testing.T) {
	l := receiving(t)
	l.send("DATA 65537 U").expect("SACK 1").reads()
	l.send("DATA 65536 U").expect("SACK 1 gaps=65536")
	l.send("DATA -70000").expect("SACK 1 gaps=65536 dups=-70000")
}

// §6.7
func TestTheLowestGapsAreReportedFirst(t *testing.T) {
	l := in(t, established, config(sctp.Config{MaxGapBlocks: 2}))
	l.send("DATA 7 + DATA 5 + DATA 3").expect("SACK 0 gaps=3,5")
}

// §6.7, §6.2: 132 blocks fit in 576 bytes, and leave no room for the duplicate.
func TestASackFitsTheMTU(t *testing.T) {
	l := in(t, established, config(sctp.Config{MaxMTU: 576}))
	want := "[size=576] SACK 0 gaps=2"
	for n := 2; n <= 300; n += 2 {
		if l.send(fmt.Sprintf("DATA %d", n)).skip(); n > 2 && n <= 2*132 {
			want += fmt.Sprint(",", n)
		}
	}
	l.send("DATA 2").expect(want)
}

// §6.6
func TestAGapHoldsUpOnlyItsOwnStream(t *testing.T) {
	l := in(t, established)
	l.send("DATA 2 ssn=1 + DATA 3 stream=1 ssn=0 + DATA 4 ssn=2").expect("SACK 0 gaps=2-4").reads("message 3")
	l.send("DATA 1").expect("SACK 4").reads("message 1", "message 2", "message 4")
}

// §6.6, §3.3.1: its SSN means nothing, and takes no turn.
func TestUnorderedDataOvertakes(t *testing.T) {
	l := in(t, established)
	l.send("DATA 2 U ssn=77 + DATA 3 ssn=1").expect("SACK 0 gaps=2-3").reads("message 2 U")
	l.send("DATA 2 U ssn=77").expect("SACK 0 gaps=2-3 dups=2").reads()
	l.send("DATA 1").expect("SACK 3").reads("message 1", "message 3")
}

// §6.9, §1.6: in every order, across the wrap of the TSN, and with or without a gap before.
func TestFragmentsAreJoinedInAnyOrder(t *testing.T) {
	fragments := map[rune]string{
		'2': "DATA 2 stream=1 ssn=0 part=first", '3': "DATA 3 stream=1 ssn=0 part=middle",
		'4': "DATA 4 stream=1 ssn=0 part=middle", '5': "DATA 5 stream=1 ssn=0 part=last",
	}
	for _, order := range permutations("2345") {
		for _, l := range []*ladder{in(t, established), receiving(t)} {
			for _, n := range order {
				l.reads().send(fragments[n]).skip()
			}
			l.reads("message 2+3+4+5 len=400")
		}
	}
}

func permutations(s string) (all []string) {
	if len(s) == 1 {
		return []string{s}
	}
	for i := range s {
		for _, rest := range permutations(s[:i] + s[i+1:]) {
			all = append(all, s[i:i+1]+rest)
		}
	}
	return all
}

// §6.9: only B and E tell unordered messages apart.
func TestNeighbouringMessagesAreNotJoined(t *testing.T) {
	l := in(t, established)
	l.send("DATA 3 U part=last + DATA 4 U part=first").expect("SACK 0 gaps=3-4").reads()
	l.send("DATA 5 U part=last").expect("SACK 0 gaps=3-5").reads("message 4+5 U")
	l.send("DATA 2 U part=first").expect("SACK 0 gaps=2-5").reads("message 2+3 U")
}

// §6.9, §3.3.1, §3.3.10
func TestFragmentsOutOfSequenceAbort(t *testing.T) {
	for _, packet := range []string{
		"DATA 1 part=last",
		"DATA 1 part=first + DATA 2 ssn=0",
		"DATA 1 part=first + DATA 2 part=last ssn=1",
		"DATA 1 part=first + DATA 2 part=last ssn=0 stream=1",
		"DATA 1 part=first + DATA 2 part=last ssn=0 U",
		"DATA 2 + DATA 1 part=first",
		"DATA 1 part=first + DATA 2 stream=10",
	} {
		in(t, established).send(packet).expect("ABORT cause=protocol-violation").reads("down aborted")
	}
}

// §6.5
func TestAStreamSequenceNumberUsedTwiceAborts(t *testing.T) {
	for _, packet := range []string{"DATA 2 ssn=0", "DATA 3 ssn=5 + DATA 4 ssn=5"} {
		receiving(t).send(packet).expect("ABORT cause=protocol-violation").reads("down aborted")
	}
}

// §6.9: the window stays open for the tail.
func TestAMessageMayBeLargerThanTheBuffer(t *testing.T) {
	l := in(t, established, smallBuffer)
	l.send("DATA 1 part=first len=1400").expect("SACK 1 rwnd=4000")
	for n := 2; n <= 4; n++ {
		l.send(fmt.Sprintf("DATA %d part=middle ssn=0 len=1400", n)).expect(fmt.Sprintf("SACK %d rwnd=4000", n))
	}
	l.reads().send("DATA 5 part=last ssn=0").expect("SACK 5 rwnd=0")
	l.send("DATA 6 ssn=1").expect("SACK 6 rwnd=0") // a departure: it was sent on the earlier offer
	l.reads("message 1+2+3+4+5 len=5700", "message 6").expect("SACK 6 rwnd=3900")
}

// §6.9, §11.1: no other message cuts in.
func TestPartialDelivery(t *testing.T) {
	l := in(t, established, config(sctp.Config{ReceiveBuffer: 4000, SackDelay: sctp.Off, PartialDelivery: true}))
	l.send("DATA 1 part=first len=1000").expect("SACK 1 rwnd=3000").reads("message 1 partial")
	l.send("DATA 3 stream=1 ssn=0").expect("SACK 1 gaps=3").reads()
	l.send("DATA 2 part=last ssn=0").expect("SACK 3").reads("message 2", "message 3")
	l.send("DATA 5 U").expect("SACK 3 gaps=5").reads("message 5 U")
	l.send("DATA 4 ssn=1").expect("SACK 5").reads("message 4")
}

// §6.10
func TestAPartialChunkIsDropped(t *testing.T) {
	l := in(t, established)
	l.send("[cut=4] DATA 1 + DATA 2").expect("SACK 1").reads("message 1")
	l.send("DATA 2 length=12", "SACK 0 gaps=1 length=16", "SHUTDOWN 0 length=4").wait(ages).reads().is(established)
}

// §6.8
func TestAWrongChecksumIsIgnored(t *testing.T) {
	in(t, established).send("[bad-checksum] DATA 1", "[bad-checksum] ABORT").expect().reads().works()
}

// §12.4, §3.3.12
func TestOnePacketGetsOnePacketOfControlChunks(t *testing.T) {
	l := in(t, closed).send("INIT").expect("INIT-ACK")
	l.send("COOKIE-ECHO + DATA 2").expect("COOKIE-ACK + SACK 0 gaps=2")
	l.send("HEARTBEAT + 0xfe + HEARTBEAT + DATA 1")
	l.expect("HEARTBEAT-ACK + ERROR cause=unrecognized-chunk + HEARTBEAT-ACK + SACK 2")
}

// §12.4: the answer is one packet, so what does not fit in it is dropped.
func TestRepliesThatDoNotFitAreDropped(t *testing.T) {
	l := in(t, established, config(sctp.Config{MaxMTU: 576}))
	l.send(strings.Join(slices.Repeat([]string{"HEARTBEAT"}, 30), " + "))
	l.expect(strings.Join(slices.Repeat([]string{"HEARTBEAT-ACK"}, 15), " + "))
}

// §6.2: a reply is no reason to hurry the SACK.
func TestAReplyLeavesTheSackDelayed(t *testing.T) {
	receiving(t).send("HEARTBEAT + DATA 2").expect("HEARTBEAT-ACK").wait(sackDelay).expect("SACK 2")
}

// §6.10: only a SACK of the least size is sure to leave room for the chunk.
func TestASackWithReportsDoesNotPushDataOverTheMTU(t *testing.T) {
	l := receiving(t).write(3*full).expect("DATA 1", "DATA 2", "DATA 3").write(full - 16)
	l.send("SACK 3 + DATA 1").expect("[size=1484] DATA 4", "SACK 1 dups=1")
}

// §6.2, §6.9: whichever way it was put together.
func TestReadingAMessageFreesAllOfItsWindow(t *testing.T) {
	l := in(t, established, smallBuffer)
	l.send("DATA 4 U part=last + DATA 3 U part=first + DATA 2 ssn=0 part=last").expect("SACK 0 gaps=2-4 rwnd=3700")
	l.send("DATA 1 part=first").expect("SACK 4 rwnd=3600").reads("message 3+4 U", "message 1+2")
	l.send("DATA 4").expect("SACK 4 dups=4 rwnd=4000")
}

// §6.9
func TestFragmentsOfDifferentMessagesAreNotJoined(t *testing.T) {
	for _, pair := range [][2]string{
		{"DATA 2 U part=first", "DATA 3 U part=last stream=1"},
		{"DATA 2 ssn=0 part=first", "DATA 3 ssn=1 part=last"},
	} {
		in(t, established).send(pair[0], pair[1]).skip().reads()
		in(t, established).send(pair[1], pair[0]).skip().reads()
	}
	l := in(t, established).send("DATA 4 U part=last", "DATA 3 U part=last", "DATA 2 U part=first")
	l.skip().reads("message 2+3 U")
	l = in(t, established).send("DATA 3 U part=last", "DATA 4 U part=last", "DATA 2 U part=first")
	l.skip().reads("message 2+3 U")
}

// §6.9, §6.6
func TestPartialDeliveryWaitsItsTurn(t *testing.T) {
	l := in(t, established, config(sctp.Config{ReceiveBuffer: 4000, PartialDelivery: true}))
	l.send("DATA 1 ssn=1 part=first len=1000").expect("SACK 1").reads()
}

// §6.2: the sender is out of window, so the update does not wait for the SACK delay.
func TestALargeMessageReopensTheWindowAtOnce(t *testing.T) {
	l := receiving(t, config(sctp.Config{ReceiveBuffer: 2000}))
	l.send("DATA 2 part=first len=1400").expect("SACK 2 rwnd=2000")
}

// §6.5: beyond a gap, it says nothing about the message being put together.
func TestAnInvalidStreamBeyondAGap(t *testing.T) {
	l := in(t, established).send("DATA 1 part=first").expect("SACK 1")
	l.send("DATA 3 stream=10").expect("ERROR cause=invalid-stream + SACK 1 gaps=3")
	l.send("DATA 2 part=last ssn=0").expect("SACK 3").reads("message 1+2")
}

// §6.9
func TestFragmentsOutlastAQuietHour(t *testing.T) {
	l := in(t, established).send("DATA 2 part=last ssn=0").expect("SACK 0 gaps=2").wait(ages)
	l.send("DATA 1 part=first").expect("SACK 2").reads("message 1+2")
}

// §6.2: less than a quarter, but it is all that the peer is going to get.
func TestASmallWindowUpdateWhenNothingIsLeftToRead(t *testing.T) {
	l := in(t, established, config(sctp.Config{ReceiveBuffer: 1500, SackDelay: sctp.Off}))
	l.send("DATA 1 len=300").expect("SACK 1 rwnd=1200")
	l.send("DATA 2 ssn=2 len=1000").expect("SACK 2 rwnd=200")
	l.reads("message 1").expect("SACK 2 rwnd=500")
}
