package dtls

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// MaxMessageSize is the largest message that one record can carry (RFC 6083 §1.1).
const MaxMessageSize = 1 << 14

const defaultHandshakeTimeout = 30 * time.Second

// A Config says who we are and whom we trust. Clients and servers need the same.
type Config struct {
	// Certificate is our chain and its private key: ECDSA, Ed25519 or RSA.
	Certificate tls.Certificate
	// CAs are the roots that the peer's chain must lead to. The system's roots
	// are never used.
	CAs *x509.CertPool
	// PeerName, if set, is a DNS name or IP address that the peer's certificate
	// must list. Otherwise any certificate from CAs will do.
	PeerName string
	// Verify, if set, has the last word on the peer's chain, which starts with
	// the leaf. It must not block or call the session. The peer is told the
	// text of its error.
	Verify func(chain []*x509.Certificate) error
	// InsecureSkipVerify ignores CAs and PeerName, leaving only Verify.
	InsecureSkipVerify bool

	// PPID goes with handshake records and alerts, and with [Conn.Write].
	PPID sctp.PPID
	// HandshakeTimeout (30 s) bounds each handshake, by the node's clock.
	HandshakeTimeout time.Duration
	// KeyLog, if set, gets each session's master secret in the format that
	// Wireshark reads. Whoever has that can read and forge the traffic.
	KeyLog io.Writer
}

// Validate returns an error that names each field that is missing or impossible.
func (c Config) Validate() error {
	var errs []error
	if _, ok := c.Certificate.PrivateKey.(crypto.Signer); !ok || len(c.Certificate.Certificate) == 0 {
		errs = append(errs, errors.New("dtls: Config.Certificate needs a chain and its private key: see tls.LoadX509KeyPair"))
	}
	if c.CAs == nil && !c.InsecureSkipVerify {
		errs = append(errs, errors.New("dtls: Config.CAs is nil: give it the roots that the peer's certificate comes from"))
	}
	if c.HandshakeTimeout < 0 {
		errs = append(errs, fmt.Errorf("dtls: Config.HandshakeTimeout is %v: it cannot be negative", c.HandshakeTimeout))
	}
	return errors.Join(errs...)
}

// verify checks the peer's chain. pion would do it by the wall clock.
func (c *Config) verify(raw [][]byte, as x509.ExtKeyUsage, now time.Time) ([]*x509.Certificate, error) {
	if len(raw) == 0 {
		return nil, errors.New("it sent none")
	}
	chain, err := x509.ParseCertificates(slices.Concat(raw...))
	if err != nil || len(chain) != len(raw) {
		return nil, errors.Join(errors.New("it is malformed"), err)
	}
	if !c.InsecureSkipVerify {
		intermediates := x509.NewCertPool()
		for _, cert := range chain[1:] {
			intermediates.AddCert(cert)
		}
		chains, err := chain[0].Verify(x509.VerifyOptions{
			DNSName:       c.PeerName,
			Roots:         c.CAs,
			Intermediates: intermediates,
			CurrentTime:   now,
			KeyUsages:     []x509.ExtKeyUsage{as},
		})
		if err != nil {
			return nil, err
		}
		chain = chains[0]
	}
	if c.Verify != nil {
		err = c.Verify(chain)
	}
	return chain, err
}

// Transport returns cfg with what an endpoint needs to carry sessions: whole
// messages of a record's size, and SCTP-AUTH that starts from the empty key 0
// (RFC 6083 §4.1, §4.5, §4.8). Chunks and HMACs that cfg.Auth lists are kept.
func Transport(cfg sctp.Config) sctp.Config {
	var auth sctp.Auth
	if cfg.Auth != nil {
		auth.Chunks, auth.HMACs = slices.Clone(cfg.Auth.Chunks), cfg.Auth.HMACs
	}
	// With the last two signed, a graceful end cannot be forged to cut the data
	// short, whether or not a close_notify came first.
	for _, t := range []sctp.ChunkType{sctp.ChunkData, sctp.ChunkShutdown, sctp.ChunkShutdownAck} {
		if !slices.Contains(auth.Chunks, t) {
			auth.Chunks = append(auth.Chunks, t)
		}
	}
	cfg.Auth, cfg.MaxMessageSize, cfg.PartialDelivery = &auth, maxRecordLen, false
	return cfg
}
