package conformance

import (
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

// §5.2.1
func TestACrossedInitIsAnsweredAtAnAddressThatWasDialled(t *testing.T) {
	in(t, cookieWait).send("[from=B] INIT addrs=A,B").expect("INIT-ACK same=true")
}

// §5.2.1
func TestInitInCookieEchoedGetsTheSameOffer(t *testing.T) {
	l := in(t, cookieEchoed)
	l.wait(rto / 2).send("INIT").expect("INIT-ACK same=true")
	l.send("INIT addrs=B").expect("ABORT cause=new-addresses").is(cookieEchoed)
	l.wait(rto / 2).expect("COOKIE-ECHO")
}

// §5.2.4 A, §6.5, §11.2: sequence numbers and congestion state start afresh.
func TestCookieCaseARestarts(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1", "DATA 3 stream=1 ssn=1").expect("SACK 1", "SACK 1 gaps=3")
	l.write(full, full).expect("DATA 1", "DATA 2").wait(rto).expect("DATA 1")
	old := l.reboot()
	l.accepts("INIT os=4 mis=5").refuses(sctp.Message{}, sctp.ErrRestarted)
	l.reads("message 1", "path A potentially-failed", "restart out=5 in=4 undelivered=2")
	l.path("A", "state=active cwnd=4404 ssthresh=2147483647 flight=0 errors=0 rto=1s").wait(ages).works()
	l.life = old
	l.send("DATA 2", "ABORT", "[tag=peer] ABORT T").expect().reads().is(established)
}

// §5.2.4 A
func TestARestartDropsHalfAMessage(t *testing.T) {
	l := in(t, established)
	l.send("DATA 1 part=first + DATA 3 part=last ssn=0").expect("SACK 1 gaps=3").reboot()
	l.accepts("INIT").reads("restart")
	l.send("DATA 1").expect("SACK 1 rwnd=1048476").reads("message 1 len=100")
}

// §5.2.4 A
func TestARestartMayDropAnAddress(t *testing.T) {
	l := in(t, established, twoPaths)
	l.reboot()
	l.send("[from=B] INIT").expect("[to=B] INIT-ACK")
	l.send("[from=B] COOKIE-ECHO").expect("[to=B] COOKIE-ACK").reads("restart").knows("B")
	l.send("DATA 1").expect("[tag=reflected] ABORT T")
	l.write(100).expect("[to=B] DATA 1")
}

// §5.2.2, §5.2.4 A: a repeated INIT does not spoil the first answer.
func TestTieTagsStayTheSameForRepeatedInits(t *testing.T) {
	l := in(t, established)
	l.reboot()
	l.send("INIT").expect("INIT-ACK")
	first := l.life
	l.send("INIT").expect("INIT-ACK same=false")
	other := l.life
	l.life = first
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("restart")
	l.life = other
	l.send("COOKIE-ECHO").expect().reads()
}

// §5.2.4 A, §9.2: the application's wish to close holds for the new peer too.
func TestARestartDuringShutdown(t *testing.T) {
	inEach(t, []sctp.State{shutdownPending, shutdownSent}, func(l *ladder, _ sctp.State) {
		l.reboot()
		l.send("INIT").expect("INIT-ACK")
		l.send("COOKIE-ECHO").expect("COOKIE-ACK", "SHUTDOWN 0").reads("restart")
	})
	l := in(t, shutdownReceived)
	l.reboot()
	l.accepts("INIT").reads("restart undelivered=1").works()
}

// §5.2.4 A, §3.3.10
func TestCookieCaseAIsRefusedInShutdownAckSent(t *testing.T) {
	l := in(t, established)
	old := l.reboot()
	l.send("INIT").expect("INIT-ACK")
	fresh := l.life
	l.life = old
	l.send("SHUTDOWN 0").expect("SHUTDOWN-ACK")
	l.life = fresh
	l.send("COOKIE-ECHO").expect("[tag=0xa1] SHUTDOWN-ACK", "ERROR cause=cookie-in-shutdown")
	l.reads("peer-shutdown").is(shutdownAckSent)
}

// §5.2.4 B, the row M 0 A A
func TestCookieCaseBBeforeThePeersTagIsKnown(t *testing.T) {
	in(t, cookieWait).accepts("INIT").reads("up").wait(ages).works()
}

// §5.2.4 B, the row M X A A
func TestCookieCaseBTakesThePeersNewTag(t *testing.T) {
	l := in(t, cookieEchoed)
	l.peerTag = 0xbb
	l.accepts("INIT").reads("up").wait(ages).works()
}

// §5.2.4 B, a departure: a peer with a new tag has lost its sequence state too.
func TestCookieCaseBRestartsAnEstablishedAssociation(t *testing.T) {
	l := in(t, cookieEchoed).wait(ms)
	l.send("INIT tag=0xbb").expect("[tag=0xbb] INIT-ACK same=true")
	l.send("COOKIE-ACK").reads("up")
	l.peerTag = 0xbb
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("restart").works()
}

// §5.2.4 B, a departure: this cookie answered an earlier life of the peer.
func TestCookieCaseBIsIgnoredIfOlderThanThePeersTag(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT tag=0xbb").expect("[tag=0xbb] INIT-ACK")
	l.wait(ms).send("INIT-ACK").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up")
	l.send("COOKIE-ECHO").expect().reads().works()
}

// §5.2.4 C, the row X M 0 0
func TestCookieCaseCIsIgnored(t *testing.T) {
	l := in(t, closed).send("INIT").expect("INIT-ACK")
	late := l.life
	l.dial("A").expect("INIT same=false").send("INIT-ACK").expect("COOKIE-ECHO")
	current := l.life
	l.life = late
	l.send("COOKIE-ECHO + DATA 1").expect().is(cookieEchoed)
	l.life = current
	l.wait(rto).expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").reads("up").works()
}

// §5.2.4 D
func TestCookieCaseDEndsACrossedHandshake(t *testing.T) {
	l := in(t, cookieWait)
	l.send("INIT").expect("INIT-ACK same=true")
	l.send("INIT-ACK").expect("COOKIE-ECHO")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("up").wait(ages)
	l.send("COOKIE-ACK").reads().works()
}

// §5.2.4 D: the peer lost our COOKIE ACK. Age does not matter, and nothing is reset.
func TestCookieCaseDIsAcknowledgedAgain(t *testing.T) {
	l := in(t, established).works().wait(90 * second)
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads()
	l.send("COOKIE-ECHO + DATA 1").expect("COOKIE-ACK + SACK 1 dups=1").reads()
	l.write(100).expect("DATA 2 ssn=1")
}

// §5.2.4
func TestCookiesOutsideTheTableAreIgnored(t *testing.T) {
	l := in(t, closed).send("INIT").expect("INIT-ACK")
	untied := l.reboot() // X X 0 0
	l.accepts("INIT")
	first := l.life
	l.send("INIT").expect("INIT-ACK")
	sameTag := l.reboot() // X M M M
	l.send("INIT").expect("INIT-ACK")
	wrongTie := l.life // X X X X, after the restart below
	for _, l.life = range []life{untied, sameTag} {
		l.send("COOKIE-ECHO + DATA 1").expect()
	}
	l.life = first
	l.reads("up").works().reboot()
	l.accepts("INIT").reads("restart")
	current := l.reboot()
	l.send("INIT").expect("INIT-ACK") // which draws new tie-tags
	for _, l.life = range []life{wrongTie, first} {
		l.send("COOKIE-ECHO + DATA 1").expect()
	}
	l.life = current
	l.reads().works()
}

// §5.2.4
func TestAStaleCookieDoesNotRestart(t *testing.T) {
	l := in(t, established)
	old := l.reboot()
	l.send("INIT").expect("INIT-ACK")
	l.wait(61 * second).send("COOKIE-ECHO").expect("ERROR cause=stale-cookie")
	l.life = old
	l.send("INIT").expect("INIT-ACK") // one matching tag does not keep a cookie fresh
	l.wait(61 * second).send("COOKIE-ECHO").expect("ERROR cause=stale-cookie")
	l.life = old
	l.reads().works()
}

// §5.2.4, §5.1.2 D: another association has taken B since the cookie was made.
func TestACookieCannotTakeAnotherAssociationsAddress(t *testing.T) {
	l := in(t, cookieWait).send("INIT addrs=B").expect("INIT-ACK same=true")
	crossed := l.reboot()
	l.send("[from=B] INIT").expect("[to=B] INIT-ACK").send("[from=B] COOKIE-ECHO").expect("[to=B] COOKIE-ACK").reads("up")
	l.life = crossed
	l.send("COOKIE-ECHO").expect().reads()
}
