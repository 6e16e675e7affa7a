package bearer_test

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/sctp/dtls"
)

var operator = pki.NewCA("operator")

func secured(ca *pki.CA, name string) bearer.Config {
	cfg := xn
	cfg.DTLS = &dtls.Config{Certificate: ca.Issue(name), CAs: operator.Pool()}
	return cfg
}

func (l *lab) securedPair() (a, b *app) {
	a = l.open(l.a, secured(operator, "a.example")).dial("192.0.2.2")
	b = l.open(l.b, secured(operator, "b.example")).dial("192.0.2.1")
	l.setUp(a, b)
	return a, b
}

func TestDTLSUsesPPID67AndHidesTheMessages(t *testing.T) {
	l := newLab(t)
	l.record()
	a, b := l.securedPair()
	a.send("ue 1 top secret")
	a.sendMessage(bearer.Message{Data: make([]byte, dtls.MaxMessageSize)})
	is(t, a.peer.TrySend(bearer.Message{Data: make([]byte, dtls.MaxMessageSize+1)}), sctp.ErrMessageTooLarge)
	l.RunFor(time.Second)
	equal(t, "delivered", len(b.messages()), 2)
	equal(t, "the UE's stream", b.messages()[0].Stream, 1)
	equal(t, "certificate", a.peer.Status().Associations[0].Certificate.DNSNames, []string{"b.example"})
	l.checkWire(38422, 67, 0)
	for _, p := range l.packets {
		if bytes.Contains(p.Data, []byte("top secret")) || bytes.Contains(p.Data, []byte("setup a")) {
			t.Fatal("cleartext on the wire")
		}
	}
}

func TestDTLSAssociationIsAddedAndRemoved(t *testing.T) {
	l := newLab(t)
	a, b := l.securedPair()
	second, port := l.add(a, b)
	l.slow(port)
	l.chatter(a, b, 100, func(round int) {
		if round == 50 {
			must(0, a.peer.RemoveAssociation(second))
		}
	})
	is(t, only[bearer.AssociationDown](b).Err, nil)
}

func TestDTLSShakesHandsAgainAfterARestart(t *testing.T) {
	l := newLab(t)
	a, _ := l.securedPair()
	l.b.Reboot()
	b := l.open(l.b, secured(operator, "b.example")).dial("192.0.2.1")
	l.RunFor(2 * delay)
	a.send("ue 1 too late")
	l.RunFor(time.Second)
	down := only[bearer.Down](a)
	is(t, down.Err, sctp.ErrRestarted)
	equal(t, "handed back", down.Undelivered, []bearer.Undelivered{{Message: message("ue 1 too late"), Sent: true}})
	a.send("setup a")
	l.RunFor(time.Second)
	equal(t, "messages", b.texts(), []string{"setup a"})
}

func TestWrongCertificateIsRefusedWithItsReason(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, secured(operator, "a.example"))
	must(a.AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.2"), Passive: true}))
	must(a.AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.3"), PeerName: "c.example"}))
	b := l.open(l.b, secured(pki.NewCA("another"), "b.example")).dial("192.0.2.1")
	l.open(l.c, secured(operator, "d.example")).accept("192.0.2.1")
	l.RunFor(200 * time.Millisecond)

	if err := only[bearer.Refused](a).Err; !errors.As(err, new(x509.UnknownAuthorityError)) {
		t.Errorf("refused with %v", err)
	}
	if err := only[bearer.DialFailed](b).Err; !strings.Contains(err.Error(), "unknown authority") {
		t.Errorf("the peer was told %v", err)
	}
	if err := only[bearer.DialFailed](a).Err; !errors.As(err, new(x509.HostnameError)) {
		t.Errorf("the dial failed with %v", err)
	}
	none[bearer.Up](a)
}

func TestNodeIDIsNotEnoughToJoinUnderDTLS(t *testing.T) {
	l := newLab(t)
	a, _ := l.securedPair()
	c := l.open(l.c, secured(operator, "c.example")).dial("192.0.2.1")
	l.RunFor(time.Second)
	c.send("update b")
	l.RunFor(100 * time.Millisecond)
	is(t, only[bearer.Refused](a).Err, dtls.ErrCertificate)
	equal(t, "associations", len(a.peer.Status().Associations), 1)
}

func TestDTLSSendsWhileTheInboxIsFull(t *testing.T) {
	l := newLab(t)
	cfg := secured(operator, "a.example")
	cfg.QueueLimit, cfg.SCTP = tight.QueueLimit, tight.SCTP
	a := l.open(l.a, cfg).dial("192.0.2.2")
	b := l.open(l.b, secured(operator, "b.example")).accept("192.0.2.1")
	l.setUp(a, b)
	a.Notify(nil)
	b.send("last 2 %*s", cfg.QueueLimit, "")
	l.RunFor(time.Second)
	for range 100 {
		a.send("ue 1")
	}
	l.RunFor(10 * time.Second)
	equal(t, "delivered", len(b.messages()), 100)
}

// c has a good certificate of its own, and claims b's node ID.
func TestAnotherHolderCannotTouchAnInterface(t *testing.T) {
	byAddress := func(name string, ip byte) bearer.Config {
		cfg := secured(operator, name)
		cfg.DTLS.Certificate = operator.IssueWith(name, nil, func(c *x509.Certificate) {
			c.Subject, c.DNSNames, c.IPAddresses = pkix.Name{}, nil, []net.IP{{192, 0, 2, ip}}
		})
		return cfg
	}
	for name, tt := range map[string]struct {
		claim, peerName string
		skip, unnamed   bool
	}{
		"by a setup":                       {claim: "setup b"},
		"with IP addresses for names":      {claim: "update b", unnamed: true},
		"with InsecureSkipVerify":          {claim: "update b", skip: true},
		"with that and a PeerName as well": {claim: "setup b", skip: true, peerName: "b.example"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			cfgA, cfgB, cfgC := secured(operator, "a.example"), secured(operator, "b.example"), secured(operator, "c.example")
			if cfgA.DTLS.InsecureSkipVerify = tt.skip; tt.unnamed {
				cfgB, cfgC = byAddress("b.example", 2), byAddress("c.example", 3)
			}
			a := l.open(l.a, cfgA)
			a.peer = must(a.AddNeighbour(bearer.NeighbourConfig{ID: "b", PeerName: tt.peerName}))
			b := l.open(l.b, cfgB).dial("192.0.2.1")
			c := l.open(l.c, cfgC).dial("192.0.2.1")
			l.RunFor(time.Second)
			b.send("setup b")
			l.RunFor(time.Second)
			c.send("%s", tt.claim)
			l.RunFor(100 * time.Millisecond)
			is(t, only[bearer.Refused](a).Err, dtls.ErrCertificate)
			none[bearer.Down](a)
			equal(t, "messages", a.texts(), []string{"setup b"})
		})
	}
}
