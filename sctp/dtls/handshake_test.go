package dtls

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/protocol"
	"github.com/pion/dtls/v4/pkg/protocol/handshake"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
)

func TestWrongCertificateIsRefusedWithItsReason(t *testing.T) {
	edited := func(edit func(*x509.Certificate)) func(_, _ *Config) {
		return func(_, holder *Config) { holder.Certificate = testCA.IssueWith("x.example", nil, edit) }
	}
	for reason, spoil := range map[string]func(checker, holder *Config){
		"unknown authority": func(_, holder *Config) { holder.Certificate = pki.NewCA("other").Issue("x.example") },
		"not c.example":     func(checker, _ *Config) { checker.PeerName = "c.example" },
		// It is valid by the wall clock, but not by the node's.
		"not yet valid":          edited(func(c *x509.Certificate) { c.NotBefore = time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC) }),
		"incompatible key usage": edited(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageCodeSigning} }),
		"revoked": func(checker, _ *Config) {
			checker.InsecureSkipVerify = true
			checker.Verify = func([]*x509.Certificate) error { return errors.New("revoked") }
		},
	} {
		for _, by := range []string{"client", "server"} {
			t.Run(reason+" by "+by, func(t *testing.T) {
				p := newPair(t, 1, clean)
				checker, holder := p.a, p.b
				if by == "server" {
					checker, holder = p.b, p.a
				}
				spoil(&checker.cfg, &holder.cfg)
				p.start()
				for s, want := range map[*side]error{checker: ErrCertificate, holder: ErrAlert} {
					if text := p.awaitDown(s, want); !strings.Contains(text, reason) || len(s.events) != 1 {
						t.Errorf("%s got %v", s.node.Name(), s.events)
					}
				}
			})
		}
	}
}

func TestCertificateWithoutItsKeyIsRefused(t *testing.T) {
	for _, clientLies := range []bool{true, false} {
		p := newPair(t, 1, clean)
		liar, honest := p.b, p.a
		if clientLies {
			liar, honest = p.a, p.b
		}
		liar.cfg.Certificate.PrivateKey = testCA.Issue("other.example").PrivateKey
		p.start().awaitDown(honest, ErrHandshake)
	}
}

func TestClientWithoutCertificateIsRefused(t *testing.T) {
	p := newPair(t, 1, clean).start()
	p.a.session.cfg.Certificate.Certificate = nil
	p.RunUntil(func() bool { return len(p.b.events) > 0 }, time.Minute)
	if down, ok := p.b.events[0].(sctp.Down); !ok || down.Err == nil {
		t.Errorf("the server got %v", p.b.events)
	}
}

func TestEveryKindOfKeyAndSuite(t *testing.T) {
	ecdsaKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 2048)
	all := suites
	defer func() { suites = all }()
	for i, suite := range all {
		t.Run(suite.String(), func(t *testing.T) {
			suites = all[i : i+1]
			key := crypto.Signer(ecdsaKey)
			if strings.Contains(suite.String(), "RSA") {
				key = rsaKey
			}
			p := newPair(t, 1, clean)
			var log strings.Builder
			p.a.cfg.KeyLog, p.a.cfg.PeerName = &log, "b.example"
			p.a.cfg.Certificate, p.b.cfg.Certificate = testCA.IssueWith("a.example", key, nil), testCA.IssueWith("b.example", key, nil)
			sent := traffic(1, MaxMessageSize)
			p.establish().a.send(sent...)
			p.awaitMessages(p.b, sent)
			if !strings.HasPrefix(log.String(), "CLIENT_RANDOM ") {
				t.Errorf("the key log is %q", log.String())
			}
		})
	}
}

func TestCertificateLargerThanARecordAndTheSendBuffer(t *testing.T) {
	p := newPair(t, 1, rough)
	for _, s := range []*side{p.a, p.b} {
		s.transport.SendBuffer = 4096
		s.cfg.Certificate = testCA.IssueWith("big.example", nil, func(c *x509.Certificate) {
			for i := range 2000 {
				c.DNSNames = append(c.DNSNames, fmt.Sprintf("cell%d.example", i))
			}
		})
	}
	p.establish()
}

func TestConfigSaysWhatIsMissing(t *testing.T) {
	err := Config{HandshakeTimeout: -1}.Validate()
	for _, field := range []string{"Certificate", "CAs", "HandshakeTimeout"} {
		if err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("%v does not name %s", err, field)
		}
	}
}

func TestAssociationMustAuthenticateData(t *testing.T) {
	p := newPair(t, 1, clean)
	p.b.transport = sctp.Config{Auth: &sctp.Auth{}}
	p.start().awaitDown(p.b, sctp.ErrNoAuth)
}

func TestHandshakeTimesOutOnTheNodesClock(t *testing.T) {
	p := newPair(t, 1, clean)
	p.b.plain, p.a.cfg.HandshakeTimeout = true, time.Minute
	p.start().awaitDown(p.a, ErrHandshake)
	if took := p.Elapsed().Truncate(time.Second); took != time.Minute || len(p.b.messages) != 1 {
		t.Errorf("gave up after %v and %d ClientHellos", took, len(p.b.messages))
	}
}

func TestFailedHandshakeAfterARestartStillHandsBack(t *testing.T) {
	p := newPair(t, 1, clean).establish()
	p.a.node.Crash()
	lost := traffic(5, 100)
	p.b.send(lost...)
	p.a.cfg.Certificate = pki.NewCA("other").Issue("a.example")
	p.a.node.Reboot()
	p.a.dial(p.b)
	p.awaitDown(p.b, ErrCertificate)
	checkUndelivered(t, await[sctp.Down](p, p.b).Undelivered, lost)
	if slices.ContainsFunc(p.b.events, func(e sctp.Event) bool { _, ok := e.(sctp.Restart); return ok }) {
		t.Error("a stranger's restart was announced")
	}
}

func newRecord(kind protocol.ContentType, number recordNumber, body ...byte) []byte {
	r := be.AppendUint64([]byte{byte(kind), 0xfe, 0xfd}, uint64(number))
	return append(be.AppendUint16(r, uint16(len(body))), body...)
}

func newHandshake(kind handshake.Type, sequence byte, body ...byte) []byte {
	n := byte(len(body))
	header := []byte{byte(kind), 0, 0, n, 0, sequence, 0, 0, 0, 0, 0, n}
	return newRecord(protocol.ContentTypeHandshake, recordNumber(sequence), append(header, body...)...)
}

const epoch1 recordNumber = 1 << 48

func helloVerify(sequence byte) []byte {
	return newHandshake(handshake.TypeHelloVerifyRequest, sequence, 0xfe, 0xfd, 1, sequence)
}

func TestConfusedServerEndsTheHandshakeAtOnce(t *testing.T) {
	warning := func(n recordNumber) []byte { return newRecord(protocol.ContentTypeAlert, n, 1, 90) }
	var flood [][]byte
	for n := range recordNumber(maxHandshakeRecords + 1) {
		flood = append(flood, warning(n))
	}
	for why, messages := range map[string][][]byte{
		"is the peer using DTLS":    {[]byte("hello, is anybody there?")},
		"not exactly one record":    {slices.Concat(warning(0), warning(1))},
		"second HelloVerifyRequest": {helloVerify(0), helloVerify(1)},
		"in the clear":              {newRecord(protocol.ContentTypeApplicationData, 0, 1)},
		"before the key exchange":   {newRecord(protocol.ContentTypeApplicationData, epoch1, 1)},
		"overruns":                  {newRecord(protocol.ContentTypeHandshake, 0, 1, 2, 3)},
		"cut short":                 {newHandshake(handshake.TypeServerHello, 0, 1, 2, 3)},
		"over 256 records":          flood,
	} {
		t.Run(why, func(t *testing.T) {
			p := newPair(t, 1, clean)
			p.b.plain = true
			await[sctp.Up](p.start(), p.b)
			for _, m := range messages {
				wantErr(t, p.b.conn.TrySend(sctp.Message{Data: m}), nil)
			}
			if text := p.awaitDown(p.a, ErrProtocol); !strings.Contains(text, why) || p.Elapsed() > time.Second {
				t.Errorf("got %q after %v", text, p.Elapsed())
			}
		})
	}
}

func TestRecordThatIsNotDeliveredEndsTheSession(t *testing.T) {
	for name, spoil := range map[string]func(record) []sctp.Message{
		"damaged":  func(r record) []sctp.Message { r[len(r)-1]++; return []sctp.Message{{Data: r}} },
		"repeated": func(r record) []sctp.Message { return []sctp.Message{{Data: r}, {Data: r}} },
		"renegotiation": func(record) []sctp.Message {
			return []sctp.Message{{Data: newRecord(protocol.ContentTypeHandshake, epoch1+9, 1)}}
		},
		"cleartext close_notify": func(record) []sctp.Message {
			return []sctp.Message{{Data: newRecord(protocol.ContentTypeAlert, 9, 1, 0)}}
		},
		"alert off stream 0": func(record) []sctp.Message {
			return []sctp.Message{{Data: newRecord(protocol.ContentTypeAlert, epoch1+9, 1, 0), Stream: 1}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, 1, clean).establish()
			r, err := p.a.session.machine.seal([]byte(secret))
			wantErr(t, err, nil)
			for _, m := range spoil(r) {
				wantErr(t, p.a.conn.TrySend(m), nil)
			}
			p.awaitDown(p.b, ErrProtocol)
		})
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(helloVerify(1))
	f.Add(newRecord(protocol.ContentTypeApplicationData, epoch1, 1, 2, 3))
	for _, client := range []bool{true, false} {
		_, _, got := interrupt(f, client, 255)
		for _, r := range got {
			f.Add(r)
		}
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		r, err := parseRecord(message)
		if err != nil {
			return
		}
		if want := recordHeaderLen + int(be.Uint16(message[11:])); len(r) != len(message) || len(r) != want {
			t.Fatalf("took %d bytes of %d, where the header says %d", len(r), len(message), want)
		}
		h, err := scanHandshake(r)
		if err == nil && h.from != 0 && !bytes.Contains(r, h.random[:]) {
			t.Fatalf("the random %x is not in the record", h.random)
		}
		// Where pion reads the record as one whole ServerHello, so must we.
		var theirs handshake.Handshake
		if r.kind() != protocol.ContentTypeHandshake || r.sealed() || theirs.Unmarshal(r[recordHeaderLen:]) != nil {
			return
		}
		if m, ok := theirs.Message.(*handshake.MessageServerHello); ok && err == nil && theirs.Header.FragmentOffset == 0 &&
			h != (hello{RoleServer, m.Random.MarshalFixed(), ciphersuite.ID(*m.CipherSuiteID)}) {
			t.Fatalf("got %+v, and pion %+v", h, m)
		}
	})
}

// FuzzSession shakes hands up to a chosen record, and then gives one side
// messages of the fuzzer's in place of the rest.
func FuzzSession(f *testing.F) {
	frame := func(messages ...[]byte) (b []byte) {
		for _, m := range messages {
			b = append(be.AppendUint16(b, uint16(len(m))), m...)
		}
		return b
	}
	f.Add(true, uint8(0), frame(helloVerify(0), helloVerify(1)))
	f.Add(false, uint8(9), frame(newRecord(protocol.ContentTypeApplicationData, epoch1+1, 1, 2, 3)))
	f.Add(true, uint8(3), frame(newRecord(protocol.ContentTypeAlert, 7, 2, 40)))
	for _, toClient := range []bool{true, false} {
		_, _, got := interrupt(f, toClient, 255)
		for i := range got {
			f.Add(toClient, uint8(i), frame(got[i:]...))
			f.Add(!toClient, uint8(0), frame(got[i:]...))
		}
	}
	f.Fuzz(func(t *testing.T, toClient bool, after uint8, b []byte) {
		p, s, _ := interrupt(t, toClient, int(after))
		wasUp, began := s.session.established, time.Now()
		for len(b) > 2 {
			n := min(int(be.Uint16(b)), len(b)-2)
			for _, d := range s.session.Handle(sctp.Delivery{Message: sctp.Message{Data: b[2 : 2+n]}}) {
				t.Fatalf("made-up records gave %+v", d)
			}
			b = b[2+n:]
		}
		if time.Since(began) >= stuck {
			t.Fatal("pion was stuck")
		}
		if !wasUp && await[sctp.Down](p, s).Err == nil {
			t.Fatal("a broken handshake ended gracefully")
		}
	})
}

// interrupt starts a handshake, and lets one side have only its first n records.
func interrupt(t testing.TB, client bool, n int) (p *pair, s *side, got [][]byte) {
	p = newPair(t, 1, clean)
	if s = p.b; client {
		s = p.a
	}
	s.admit = func(m sctp.Message) bool {
		got = append(got, m.Data)
		return len(got) <= n
	}
	p.start().RunFor(time.Second)
	return p, s, got
}
