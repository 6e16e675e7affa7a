package conformance

import (
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// peerAuth is a peer that has SCTP-AUTH and asks for nothing.
const peerAuth = "random=32 hmacs=1"

func demands(chunks ...sctp.ChunkType) option {
	return config(sctp.Config{Auth: &sctp.Auth{Chunks: chunks}})
}

// RFC 4895 §3, RFC 4895 §6.1: a new random number each time.
func TestAuthIsOfferedInTheHandshake(t *testing.T) {
	l := in(t, closed, demands(sctp.ChunkData, sctp.ChunkAbort))
	l.send("INIT " + peerAuth).expect("INIT-ACK extensions=0f random=32 chunks=0006 hmacs=00030001")
	first := string(l.stackVector)
	if l.dial("A").expect("INIT random=32 chunks=0006 hmacs=00030001"); string(l.stackVector) == first {
		t.Error("two handshakes share a random number")
	}
}

// RFC 4895 §6.1
func TestAnUnusableAuthOfferIsRefused(t *testing.T) {
	for words, cause := range map[string]string{
		"random=31 hmacs=1": "protocol-violation", "random=32 hmacs=2": "protocol-violation",
		"random=32": "protocol-violation", "": "missing-parameter",
	} {
		in(t, closed, demands(sctp.ChunkData)).send("INIT " + words).expect("ABORT cause=" + cause)
		in(t, cookieWait, demands(sctp.ChunkData)).send("INIT-ACK " + words).expect("ABORT cause=" + cause).is(closed)
	}
}

// RFC 4895 §6.1
func TestAuthIsOptionalUnlessDemanded(t *testing.T) {
	for _, l := range []*ladder{in(t, established, demands()), in(t, established, offer(peerAuth+" chunks=0"))} {
		l.send("AUTH + DATA 1", "AUTH + COOKIE-ECHO").expect().reads() // an unknown chunk, here
		if l.works().conn.Status().Authenticated {
			t.Error("one side's offer counts as SCTP-AUTH")
		}
	}
}

// RFC 4895 §6.1, RFC 4895 §6.2: with the peer's first algorithm, whichever key
// vector is the smaller, and within the MTU.
func TestChunksAreSignedWhenThePeerAsks(t *testing.T) {
	l := in(t, established, demands(), offer("random=32 chunks=0,5 hmacs=2,3,1"))
	l.write(full).expect("[size=1500] AUTH key=0 hmac=3 + DATA 1 len=1412", "AUTH + DATA 2")
	l.send("HEARTBEAT").expect("AUTH + HEARTBEAT-ACK")
	l.send("DATA 1").expect("SACK 1")
	l.send("DATA 2").write(1).expect("SACK 2 + AUTH + DATA 3")

	l = in(t, established, demands(sctp.ChunkData, sctp.ChunkSack), offer("random=32 chunks=0 hmacs=1"))
	l.write(1).expect("AUTH hmac=1 + DATA 1")

	l = in(t, established, demands(), offer("random=32 chunks=3 hmacs=1"))
	l.send("DATA 1").expect("AUTH + SACK 1").send("DATA 3").expect("AUTH + SACK 1 gaps=3")
}

// RFC 4895 §3: these four are never signed, whatever the peer asks.
func TestShutdownCompleteIsNeverSigned(t *testing.T) {
	l := in(t, shutdownSent, demands(), offer("random=32 chunks=1,2,14,15 hmacs=1"))
	l.send("SHUTDOWN-ACK").expect("SHUTDOWN-COMPLETE")
}

// RFC 4895 §6.3
func TestDemandedChunksNeedAuthInFront(t *testing.T) {
	l := in(t, established, demands(sctp.ChunkData, sctp.ChunkAbort), offer(peerAuth))
	l.send("DATA 1", "DATA 1 + AUTH", "ABORT", "[tag=peer] ABORT T").expect().reads()
	l.send("DATA 1 + HEARTBEAT").expect("HEARTBEAT-ACK")
	l.send("DATA 2 + AUTH hmac=1 + DATA 1 len=3").expect("SACK 1").reads("message 1")
	l.send("AUTH hmac=3 + DATA 2 I").expect("SACK 2")
	l.send("DATA 3 I").expect()
	l.send("AUTH + ABORT").ends("down peer-aborted")
}

// RFC 4895 §6.3: also the chunks that did not need it.
func TestABadAuthDiscardsWhatFollows(t *testing.T) {
	l := in(t, established, demands(sctp.ChunkData), offer(peerAuth))
	for _, auth := range []string{"AUTH flip=0", "AUTH flip=19", "AUTH hmac=3 flip=31", "AUTH key=1", "AUTH length=12", "AUTH length=8"} {
		l.send(auth + " + HEARTBEAT + DATA 1").expect().reads()
	}
	l.send("HEARTBEAT + AUTH flip=0 + DATA 1").expect("HEARTBEAT-ACK").reads()
}

// RFC 4895 §6.3, RFC 4895 §4.1
func TestAnAlgorithmThatWeDidNotListIsReported(t *testing.T) {
	l := in(t, established, offer(peerAuth), config(sctp.Config{Auth: &sctp.Auth{HMACs: []sctp.HMAC{sctp.HMACSHA1}}}))
	l.send("AUTH hmac=3 + DATA 1").expect("ERROR cause=unsupported-hmac info=0003")
	l.send("AUTH hmac=999 + DATA 1").expect("ERROR cause=unsupported-hmac info=03e7").reads()
}

// RFC 4895 §6.2, RFC 4895 §6.3
func TestTheKeyIdentifierChoosesTheSecret(t *testing.T) {
	l := in(t, established, offer("random=32 chunks=0 hmacs=1"), config(sctp.Config{
		SackDelay: sctp.Off, Auth: &sctp.Auth{Chunks: []sctp.ChunkType{sctp.ChunkData}, Keys: secrets, ActiveKey: 1},
	}))
	l.send("AUTH key=0 + DATA 1").expect()
	l.send("AUTH key=2 + DATA 1").expect("SACK 1")
	l.write(100).expect("AUTH key=1 + DATA 1").must(l.conn.UseKey(2))
	l.write(100).expect("AUTH key=2 + DATA 2").must(l.conn.DeleteKey(1))
	l.send("AUTH key=1 + DATA 2").expect().must(l.conn.SetKey(1, secrets[1]))
	l.send("AUTH key=1 + DATA 2").expect("SACK 2")
}

// RFC 4895 §6.3: with no association yet, the keys come from the cookie.
func TestCookieEchoCanBeSigned(t *testing.T) {
	l := in(t, closed, demands(sctp.ChunkCookieEcho, sctp.ChunkData)).send("INIT " + peerAuth).expect("INIT-ACK")
	l.send("COOKIE-ECHO", "AUTH flip=0 + COOKIE-ECHO").expect().is(closed)
	l.send("AUTH + COOKIE-ECHO + DATA 1").expect("COOKIE-ACK + SACK 1").reads("up", "message 1")

	l = in(t, cookieWait, demands())
	l.send("INIT-ACK random=32 chunks=10 hmacs=1").expect("AUTH + COOKIE-ECHO")
}

// RFC 4895 §6.3
func TestDataAfterAnUnsignedCookieNeedsAuth(t *testing.T) {
	l := in(t, closed, demands(sctp.ChunkData)).send("INIT " + peerAuth).expect("INIT-ACK")
	l.send("COOKIE-ECHO + DATA 1").expect("COOKIE-ACK").reads("up")
	l.send("COOKIE-ECHO + AUTH + DATA 1").expect("COOKIE-ACK + SACK 1").reads("message 1")
}

// RFC 4895 §6.3: the old association's key decides, so a peer without it cannot restart.
func TestASignedCookieEchoPreventsARestart(t *testing.T) {
	l := in(t, closed, demands(sctp.ChunkCookieEcho)).send("INIT " + peerAuth).expect("INIT-ACK")
	old := l.send("AUTH + COOKIE-ECHO").expect("COOKIE-ACK").reads("up").reboot()
	l.send("INIT " + peerAuth).expect("INIT-ACK")
	l.send("COOKIE-ECHO", "AUTH + COOKIE-ECHO").expect().reads()
	l.life = old
	l.works()
}

// RFC 4895 §6.1, §5.2.4
func TestARestartDerivesNewKeys(t *testing.T) {
	l := in(t, established, demands(sctp.ChunkData), offer(peerAuth))
	old := l.reboot()
	l.accepts("INIT " + peerAuth).reads("restart")
	l.send("AUTH + DATA 1").expect("SACK 1")
	l.peerVector, l.stackVector = old.peerVector, old.stackVector
	l.send("AUTH + DATA 2 I").expect()
}

// RFC 4895 §6.3: no key exists yet that the refusal could be signed with.
func TestARefusalNeedsNoAuth(t *testing.T) {
	in(t, cookieWait, demands(sctp.ChunkAbort)).send("ABORT").ends("down refused")
}

// RFC 4895 §6.2: a packet has one key, and a chunk keeps its own while that exists.
func TestQueuedMessagesKeepTheirKey(t *testing.T) {
	l := in(t, established, offer("random=32 chunks=0 hmacs=1"), config(sctp.Config{Auth: &sctp.Auth{Keys: secrets, ActiveKey: 1}}))
	l.write(100).expect("AUTH key=1 + DATA 1").send("SACK 1 rwnd=0")
	l.write(100).must(l.conn.UseKey(2))
	l.write(100).send("SACK 1").expect("AUTH key=1 + DATA 2", "AUTH key=2 + DATA 3")
	l.wait(rto).expect("AUTH key=1 + DATA 2").must(l.conn.DeleteKey(1))
	l.wait(2 * rto).expect("AUTH key=2 + DATA 2")
}

// RFC 4895 §6.1: of equal length, the smaller number goes first.
func TestKeyVectorsAreOrderedAsNumbers(t *testing.T) {
	for _, fill := range []string{"fill=0", "fill=255"} {
		l := in(t, established, demands(sctp.ChunkData), offer("random=32 chunks=0 hmacs=1,3 "+fill))
		l.send("AUTH + DATA 1").expect("SACK 1")
	}
}
