//go:build interop && linux

package interop

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/simtests/internal/lab"
)

var dtlsCA = pki.NewCA("operator")

// A dtlsPeer is testdata/dtls_peer.h on one library, in one role.
type dtlsPeer struct {
	*authLab
	program string
	ciphers [3]string // the library's words for AES-128-GCM, AES-256-GCM and ChaCha20
	ed25519 bool      // OpenSSL 3.0 cannot serve DTLS with it
	maxSend int       // it echoes a larger message in halves
	dials   bool
}

// connect shakes hands. cipher is the only one that the peer allows.
func (p dtlsPeer) connect(c *authCase, cipher string, ours, theirs tls.Certificate) (*dtls.Conn, *lab.Proc, error) {
	cert, key, root, err := dtlsCA.WriteFiles(lab.Dir(c.T), theirs)
	c.must(err)
	argv := []string{
		p.program, authTheirs, fmt.Sprint(c.ours.Port),
		cert, key, root, cipher, "tnl.example",
	}
	cfg := dtls.Config{Certificate: ours, CAs: dtlsCA.Pool(), PeerName: "peer.example", PPID: 67}
	if !p.dials {
		peer := p.start(c.T, argv...)
		peer.WaitFor("listening")
		conn, err := dtls.Dial(c.ctx, c.node, c.ours, c.theirs, sctp.Signalling(), cfg)
		return conn, peer, err
	}
	ln, err := dtls.Listen(c.node, c.ours, sctp.Signalling(), cfg)
	c.must(err)
	defer ln.Close()
	peer := p.start(c.T, append(argv, authOurs)...)
	conn, err := ln.AcceptDTLS(c.ctx)
	c.must(err)
	return conn, peer, conn.Handshake(c.ctx)
}

// The three ways to end, each with what the peer says of it.
var dtlsEndings = map[string]func(*authCase, *dtls.Conn){
	"got close_notify": func(c *authCase, conn *dtls.Conn) { c.must(conn.Close()) },
	"got SHUTDOWN":     func(c *authCase, conn *dtls.Conn) { c.must(conn.Shutdown(c.ctx)) },
	"sending close_notify": func(c *authCase, conn *dtls.Conn) {
		c.must(conn.Send(c.ctx, sctp.Message{Data: []byte("bye"), PPID: 67}))
		_, err := io.ReadAll(conn)
		c.must(err)
	},
}

func (p dtlsPeer) testEcho(t *testing.T, cipher string, key crypto.Signer, ending string) {
	c := p.newCase(t)
	conn, peer, err := p.connect(c, cipher, dtlsCA.IssueWith("tnl.example", key, nil), dtlsCA.IssueWith("peer.example", key, nil))
	c.must(err)
	t.Log(peer.WaitFor("^up "))
	c.echo(conn, authTraffic(200, 1, 100, p.maxSend, 1400, p.maxSend-1), nil)
	if p.maxSend < dtls.MaxMessageSize {
		whole := authTraffic(1, dtls.MaxMessageSize)[0]
		c.must(conn.Send(c.ctx, whole))
		for half := range slices.Chunk(whole.Data, len(whole.Data)/2) {
			c.expect(conn, []sctp.Message{{Data: half, PPID: whole.PPID}})
		}
	}
	dtlsEndings[ending](c, conn)
	if out := peer.Succeed(); !strings.Contains(out, ending) {
		t.Errorf("the peer said %q, want %q", out, ending)
	}
	c.wantOnBothSides("sctp.chunk_type == 0 && sctp.data_sid > 0", "sctp.shared_key_id", "1")
	if capture, _ := os.ReadFile(c.pcap); bytes.Contains(capture, []byte("top secret")) {
		t.Error("the capture holds cleartext")
	}
}

func (p dtlsPeer) testStranger(t *testing.T, key crypto.Signer, weAre bool) {
	ourCA, theirCA, want, says := dtlsCA, pki.NewCA("other"), dtls.ErrCertificate, "alert 42" // bad_certificate
	if weAre {
		ourCA, theirCA, want, says = theirCA, ourCA, dtls.ErrAlert, "verif"
	}
	_, peer, err := p.connect(p.newCase(t), p.ciphers[0], ourCA.IssueWith("tnl.example", key, nil), theirCA.IssueWith("peer.example", key, nil))
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
	if peer.Wait() == 0 || !strings.Contains(peer.Stderr(), says) {
		t.Errorf("the peer said %q, want %q", peer.Stderr(), says)
	}
}

func (p dtlsPeer) test(t *testing.T) {
	ecdsaKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rsaKey, _ := rsa.GenerateKey(rand.Reader, 2048)
	third := crypto.Signer(ecdsaKey)
	if p.ed25519 {
		third = nil
	}
	p.authLab = newUsrsctpAuthLab(t)
	for role, dials := range map[string]bool{"client": false, "server": true} {
		p.dials = dials
		t.Run(role, func(t *testing.T) {
			t.Run("AES-128, ECDSA", func(t *testing.T) { p.testEcho(t, p.ciphers[0], ecdsaKey, "got close_notify") })
			t.Run("AES-256, RSA", func(t *testing.T) { p.testEcho(t, p.ciphers[1], rsaKey, "sending close_notify") })
			t.Run("ChaCha20", func(t *testing.T) { p.testEcho(t, p.ciphers[2], third, "got SHUTDOWN") })
			t.Run("refuses a stranger", func(t *testing.T) { p.testStranger(t, ecdsaKey, false) })
			t.Run("is refused as a stranger", func(t *testing.T) { p.testStranger(t, ecdsaKey, true) })
		})
	}
}

func TestDTLSWithGnuTLS(t *testing.T) {
	t.Parallel()
	const only = "NORMAL:-CIPHER-ALL:+"
	dtlsPeer{
		program: lab.CC(t, "testdata/dtls_gnutls.c", "-lusrsctp", "-lgnutls"),
		ciphers: [3]string{only + "AES-128-GCM", only + "AES-256-GCM", only + "CHACHA20-POLY1305"},
		ed25519: true,
		maxSend: 16347,
	}.test(t)
}

func TestDTLSWithOpenSSL(t *testing.T) {
	t.Parallel()
	dtlsPeer{
		program: lab.CC(t, "testdata/dtls_openssl.c", "-lusrsctp", "-lssl", "-lcrypto"),
		ciphers: [3]string{"AES128+AESGCM", "AES256+AESGCM", "CHACHA20"},
		maxSend: dtls.MaxMessageSize,
	}.test(t)
}
