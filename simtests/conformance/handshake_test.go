package conformance

import (
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// §3.1
func TestPortZeroIsIgnored(t *testing.T) {
	in(t, closed).send("[port=0] INIT", "[port=0] DATA 1").expect()
}

// §3.1, §9.2
func TestAnotherPortIsAnotherAssociation(t *testing.T) {
	l := in(t, established)
	old := l.reboot()
	l.send("[port=7] INIT").expect("[port=7] INIT-ACK")
	l.send("[port=7] COOKIE-ECHO").expect("[port=7] COOKIE-ACK").reads("up")
	l.send("[port=7] ABORT").reads("down peer-aborted")
	l.life = old
	l.send("DATA 1").expect("SACK 1").reads("message 1").is(established)
}

// §3.3.2, §3.3.3
func TestAWindowBelow1500IsRefused(t *testing.T) {
	in(t, closed).send("INIT rwnd=1499").expect("ABORT cause=invalid-parameter").accepts("INIT rwnd=1500")
	in(t, cookieWait).send("INIT-ACK rwnd=1499").expect("ABORT cause=invalid-parameter").ends("down aborted")
}

// §3.3.2, §3.3.3, §5.2.3
func TestABadOfferLeavesTheAssociationAlone(t *testing.T) {
	l := in(t, established)
	for _, flaw := range []string{"os=0", "mis=0", "rwnd=1"} {
		l.send("INIT tag=0xbb " + flaw).expect("[tag=0xbb] ABORT cause=invalid-parameter")
		l.send("INIT-ACK " + flaw).expect()
	}
	l.send("INIT-ACK tag=0").expect().reads().works()
}

// §12.4, §3.2.2: reports are left out rather than make the answer large.
func TestInitAckReportsFewUnknownParameters(t *testing.T) {
	l := in(t, closed).send("INIT" + strings.Repeat(" param=0xc123", 150))
	l.expect("INIT-ACK unrecognized=0xc123" + strings.Repeat(",0xc123", 20))
}

// §5.1, §8.5
func TestInitAckNeedsOurTag(t *testing.T) {
	in(t, cookieWait).send("[tag=wrong] INIT-ACK", "[tag=0] INIT-ACK").expect().wait(rto).expect("INIT")
}

// §5.1, §9.1
func TestAbortRefusesAHandshake(t *testing.T) {
	inEach(t, opening, func(l *ladder, _ sctp.State) { l.send("ABORT").expect().ends("down refused") })
}

// §5.1, §6
func TestNoDataPassesDuringTheHandshake(t *testing.T) {
	inEach(t, opening, func(l *ladder, state sctp.State) {
		l.send("DATA 1", "SACK 5").expect().reads().is(state).refuses(sctp.Message{}, sctp.ErrWouldBlock)
	})
}

// §5.1.4: the count starts again, and the RTO stays backed off (§6.3.1 C5).
func TestCookieEchoHasRetransmissionsOfItsOwn(t *testing.T) {
	l := in(t, cookieWait, config(sctp.Config{MaxInitRetransmits: 2})).repeats("INIT", 1, 2)
	l.send("INIT-ACK").expect("COOKIE-ECHO").repeats("COOKIE-ECHO", 4, 8).timesOutAfter(16 * second)
}

// §5.1, §3.3.10
func TestAFullEndpointRefuses(t *testing.T) {
	l := in(t, closed, config(sctp.Config{MaxAssociations: 1}))
	l.send("[port=7] INIT").expect("[port=7] INIT-ACK")
	late := l.reboot()
	l.accepts("INIT").reads("up")
	l.life = late
	l.send("[port=7] COOKIE-ECHO").expect("[port=7] ABORT cause=out-of-resource")
	l.send("[port=7] INIT").expect("[port=7] ABORT cause=out-of-resource")
}

// §5.1, a departure: the peer's retransmission may find room.
func TestAFullBacklogIgnoresCookieEcho(t *testing.T) {
	l := in(t, closed, config(sctp.Config{Backlog: 1})).accepts("INIT")
	l.send("[port=7] INIT").expect("[port=7] INIT-ACK")
	l.send("[port=7] COOKIE-ECHO").expect().reads("up")
	l.send("[port=7] COOKIE-ECHO").expect("[port=7] COOKIE-ACK").reads("up")
}

// §5.1.1
func TestInboundStreamsStopAtOurLimit(t *testing.T) {
	l := in(t, closed, config(sctp.Config{OutStreams: 2, InStreams: 4}))
	l.send("INIT").expect("INIT-ACK os=2 mis=4")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK").reads("up out=2 in=4")
	l.send("DATA 1 stream=3").expect("SACK 1").reads("message 1")
	l.send("DATA 2 stream=4").expect("ERROR cause=invalid-stream").wait(sackDelay).expect("SACK 2").reads()
}

// §5.1.2
func TestAddressesThatCannotBeThePeersAreIgnored(t *testing.T) {
	in(t, closed).accepts("INIT addrs=six,multicast,broadcast,loopback,mapped,A,A").reads("up").knows("A")
}

// §5.1.2: a family that the peer lists an address of counts as supported.
func TestOnlyFamiliesThatThePeerSupportsAreListed(t *testing.T) {
	l := in(t, closed, dualStack)
	l.send("INIT families=5").expect("INIT-ACK")
	l.send("[from=six to=Z6] INIT families=6").expect("[from=Z6 to=six] INIT-ACK")
	l.send("[from=six to=Z6] INIT families=5").expect("[from=Z6 to=six] INIT-ACK addrs=Z,Z6")
	for _, init := range []string{"INIT", "INIT families=6", "INIT families=5 addrs=six,mapped"} {
		l.send(init).expect("INIT-ACK addrs=Z,Z6")
	}
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[from=Z6 to=six] HEARTBEAT").reads("up").knows("A", "six")
}

// §5.1.2, a departure
func TestThePeersAddressesAreCapped(t *testing.T) {
	l := in(t, closed, config(sctp.Config{MaxPeerAddrs: 2})).send("INIT addrs=B,C").expect("INIT-ACK")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT").reads("up").knows("A", "B")
}

// §5.1.2 D: a COOKIE ECHO would look to the peer like a restart.
func TestDiallingAPeersOtherAddressMakesNoSecondAssociation(t *testing.T) {
	l := in(t, established)
	first := l.reboot()
	l.dial("B").expect("[to=B] INIT").send("[from=B] INIT-ACK addrs=A,B").expect().reads("down exists")
	l.life = first
	l.send("DATA 1").expect("SACK 1").reads("message 1").is(established)
}

// §5.1.2, §6.4
func TestAMultiHomedStackListsItsAddresses(t *testing.T) {
	l := in(t, closed, twoSources)
	l.send("[to=Y] INIT").expect("[from=Y] INIT-ACK addrs=Z,Y")
	l.dial("A").expect("INIT addrs=Z,Y")
}

// §5.1.2 D, §5.4
func TestInitAckMayComeFromAnotherAddress(t *testing.T) {
	l := in(t, cookieWait)
	l.send("[from=B] INIT-ACK addrs=A").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").expect("[to=B] HEARTBEAT").knows("A", "B").path("B", "state=unconfirmed")
}

// §5.1.3, §5.1.5
func TestACookieLastsExactlyItsLife(t *testing.T) {
	for _, c := range []struct {
		init string
		life time.Duration
	}{
		{"INIT", 60 * second},
		{"INIT preserve=5000", 65 * second},
		{"INIT preserve=3600000", 120 * second}, // a minute more at most
	} {
		in(t, closed).send(c.init).expect("INIT-ACK").wait(c.life).send("COOKIE-ECHO").expect("COOKIE-ACK")
		l := in(t, closed).send(c.init).expect("INIT-ACK")
		l.wait(c.life + time.Microsecond).send("COOKIE-ECHO").expect("ERROR cause=stale-cookie info=00000001")
	}
}

// §5.1.3
func TestACookieSurvivesOneChangeOfSecret(t *testing.T) {
	l := in(t, closed).wait(time.Hour - second)
	l.send("INIT").expect("INIT-ACK")
	early := l.reboot()
	l.wait(2 * second).send("[port=7] INIT").expect("[port=7] INIT-ACK")
	l.send("[port=7] COOKIE-ECHO").expect("[port=7] COOKIE-ACK")
	l.life = early
	l.send("COOKIE-ECHO").expect("COOKIE-ACK")
}

// §5.1.3, §5.1.5: once its secret is gone, a cookie is not even stale.
func TestACookieDoesNotSurviveTwoChangesOfSecret(t *testing.T) {
	l := in(t, closed).send("INIT").expect("INIT-ACK")
	l.wait(time.Hour).send("COOKIE-ECHO").expect("ERROR cause=stale-cookie")
	l.wait(time.Hour).send("COOKIE-ECHO").expect()

	l = in(t, closed).send("INIT").expect("INIT-ACK")
	l.wait(2 * time.Hour).send("COOKIE-ECHO").expect()
}

// §5.1.3
func TestEachEndpointDrawsItsOwnSecret(t *testing.T) {
	l := in(t, closed).send("INIT").expect("INIT-ACK")
	l.must(l.ep.Close())
	var err error
	l.ep, err = sctp.Open(l.node, sctp.Addr{Port: stackPort}, sctp.Config{})
	l.must(err)
	l.send("COOKIE-ECHO").expect().is(closed)
}

// §5.1.5
func TestACookieIsTiedToItsPort(t *testing.T) {
	in(t, closed).send("INIT").expect("INIT-ACK").send("[port=7] COOKIE-ECHO").expect().is(closed)
}

// §5.1.5, a departure: a late copy would deliver its DATA again.
func TestACookieDoesNotReviveItsAssociation(t *testing.T) {
	l := in(t, established).send("ABORT").reads("down peer-aborted")
	l.send("COOKIE-ECHO + DATA 1").expect("ABORT").reads().is(closed)
}

// §5.2.6
func TestStaleCookiesAreRetriedWithinBounds(t *testing.T) {
	l := in(t, cookieEchoed, config(sctp.Config{MaxInitRetransmits: 3}))
	for _, staleness := range []string{"", "00000000", "7fffffff"} { // missing, unknown and huge all get one second
		l.send("ERROR cause=stale-cookie info=" + staleness).expect("INIT preserve=1001 same=false")
		l.send("INIT-ACK").expect("COOKIE-ECHO")
	}
	l.send("ERROR cause=stale-cookie info=00000000").expect().ends("down refused cause=stale-cookie")
}

// §5.4
func TestAddressesThatWereDialledAreConfirmed(t *testing.T) {
	l := in(t, closed).dial("A", "B").expect("INIT")
	l.send("INIT-ACK addrs=A,B,C").expect("COOKIE-ECHO")
	l.send("COOKIE-ACK").expect("[to=C] HEARTBEAT").path("B", "state=active").path("C", "state=unconfirmed")
}

// unconfirmed returns an association whose probe of B is unanswered.
func unconfirmed(t *testing.T, options ...option) *ladder {
	t.Helper()
	l := in(t, closed, options...).send("INIT addrs=B").expect("INIT-ACK")
	return l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT").reads("up")
}

// §5.4
func TestAnUnconfirmedAddressGetsOnlyHeartbeats(t *testing.T) {
	l := unconfirmed(t)
	l.must(l.conn.SetPrimary(l.addrs["B"]))
	l.send("[from=B] HEARTBEAT").expect("[to=B] HEARTBEAT-ACK")
	l.send("[from=B] DATA 1").expect("SACK 1")
	l.send("[from=B] 0xfe").expect("ERROR cause=unrecognized-chunk")
	l.wait(rto / 2).write(100).expect("DATA 1")
	l.wait(rto / 2).expect("[to=B] HEARTBEAT")
	l.wait(rto / 2).expect("DATA 1")
	l.send("[from=B] SHUTDOWN 1").expect("SHUTDOWN-ACK")
}

// §5.4: the info is a header, the address (16 bytes) and the nonce (8).
func TestOnlyTheNonceConfirmsAnAddress(t *testing.T) {
	l := unconfirmed(t)
	l.send(each("[from=B] HEARTBEAT-ACK of=B flip=%d", 4, 27)...).reads().path("B", "state=unconfirmed")
	l.send("HEARTBEAT-ACK of=B").reads("path B active").wait(ages).expect()
}

// §5.4: one that answers at B cannot vouch for C.
func TestEachAddressHasItsOwnNonce(t *testing.T) {
	l := in(t, closed).send("INIT addrs=B,C").expect("INIT-ACK")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT").reads("up")
	l.send("HEARTBEAT-ACK of=B flip=19").reads().path("C", "state=unconfirmed") // 192.0.2.2 becomes .3
}

// §5.4: the probes do not count against the association.
func TestAnUnconfirmedAddressIsProbedEachRTO(t *testing.T) {
	l := unconfirmed(t, config(sctp.Config{MaxRetransmits: 1, PathMaxRetransmits: 3}))
	l.repeats("[to=B] HEARTBEAT", 1, 2, 4).wait(ages).reads().path("B", "state=unconfirmed errors=4").works()
}

// §5.4, §16: HB.Max.Burst is one.
func TestUnconfirmedAddressesAreProbedOneAtATime(t *testing.T) {
	l := in(t, closed, config(sctp.Config{PathMaxRetransmits: sctp.Off})).send("INIT addrs=B,C").expect("INIT-ACK")
	l.send("COOKIE-ECHO").expect("COOKIE-ACK", "[to=B] HEARTBEAT")
	l.wait(rto).expect("[to=C] HEARTBEAT")
}

// §5.4: A is confirmed, since the cookie went there.
func TestCookieAckToAnUnconfirmedAddressCarriesANonce(t *testing.T) {
	l := in(t, closed).send("INIT addrs=B").expect("INIT-ACK")
	l.send("[from=B] COOKIE-ECHO").expect("[to=B] COOKIE-ACK + HEARTBEAT", "[to=B] HEARTBEAT").reads("up")
	l.path("A", "state=active").path("B", "state=unconfirmed")
}

// §5.1.5, §8.4: a cookie is no use once the listener has closed.
func TestACookieForAClosedListenerIsRefused(t *testing.T) {
	l := in(t, shutdownSent).send("[port=7] INIT").expect("[port=7] INIT-ACK")
	l.must(l.ep.Close())
	l.send("[port=7] COOKIE-ECHO").expect("[port=7] ABORT")
	l.send("INIT").expect("INIT-ACK") // §5.2.2 needs no listener
}

// §5.1.2
func TestADialledAddressThatThePeerOmitsIsForgotten(t *testing.T) {
	l := in(t, closed).dial("A", "B").expect("INIT").send("INIT-ACK").expect("COOKIE-ECHO").send("COOKIE-ACK")
	l.send("[from=B] DATA 1").expect("[to=B tag=reflected] ABORT T").reads("up")
}

// §3.3.2, §3.3.11
func TestHandshakeFieldsOfTheWrongLength(t *testing.T) {
	l := in(t, closed).send("INIT param=5").expect("ABORT cause=protocol-violation")
	l.send("INIT param=9").expect("INIT-ACK")
	l.send("[cut=4] AUTH + COOKIE-ECHO", "AUTH length=4 + COOKIE-ECHO").expect().is(closed)
}
