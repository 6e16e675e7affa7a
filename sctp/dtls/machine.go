package dtls

import (
	"context"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	pion "github.com/pion/dtls/v4"
	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/crypto/prf"
	"github.com/pion/dtls/v4/pkg/protocol"
	"github.com/pion/dtls/v4/pkg/protocol/alert"
	"github.com/pion/dtls/v4/pkg/protocol/handshake"
	"github.com/pion/logging"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

const (
	// RFC 6083 §4.8 and §5.
	exporterLabel = "EXPORTER_DTLS_OVER_SCTP"
	authKeyLen    = 64

	// pion cannot turn off replay detection (§3.3) or retransmission (§3.5).
	// So the window is twice the records that SCTP lets us have outstanding,
	// and the timer outlasts any handshake.
	replayWindow = 1 << 16
	never        = 100 * 365 * 24 * time.Hour

	// stuck is how long, in real time, pion may take over one handshake record.
	// No known input gets there; it is a net under inputs that are not known.
	stuck = 10 * time.Second
)

// suites are the AEAD suites with forward secrecy, most preferred first.
var suites = []ciphersuite.ID{
	ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
	ciphersuite.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
	ciphersuite.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	ciphersuite.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
	ciphersuite.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
}

func prfHash(suite ciphersuite.ID) func() hash.Hash {
	if suite == ciphersuite.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384 || suite == ciphersuite.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384 {
		return sha512.New384
	}
	return sha256.New
}

// A machine is one pion connection, as a function from records to records. Its
// goroutines run only during a call, which orders their writes to these fields.
type machine struct {
	conn   *pion.DetachedConn
	cancel context.CancelFunc
	cfg    *Config
	clock  stack.Clock
	role   Role
	random [handshake.RandomBytesLength]byte // of our hello

	serverHello hello
	peer        []*x509.Certificate // once verified
	refusal     error               // of the peer's certificate
	authKey     []byte
	finished    bool // the peer's Finished is verified

	records []record // the output of the last call
}

func newMachine(node stack.Node, role Role, cfg *Config) (*machine, error) {
	m := &machine{cfg: cfg, clock: node.Clock(), role: role}
	if _, err := io.ReadFull(node.Rand(), m.random[:]); err != nil {
		return nil, err
	}
	common := []pion.Option{
		pion.WithMinVersion(protocol.Version1_2),
		pion.WithMaxVersion(protocol.Version1_2), // RFC 6083 rests on ChangeCipherSpec
		pion.WithCipherSuites(suites...),
		pion.WithCertificates(cfg.Certificate),
		pion.WithInsecureSkipVerify(true), // in favour of the next line
		pion.WithVerifyPeerCertificate(m.verify),
		pion.WithKeyLogWriter(keyLog{m}),
		pion.WithHelloRandomBytesGenerator(func() [handshake.RandomBytesLength]byte { return m.random }),
		pion.WithMTU(MaxMessageSize), // §3.2
		pion.WithReceiveBufferSize(maxRecordLen),
		pion.WithReplayProtectionWindow(replayWindow),
		pion.WithFlightInterval(never),
		pion.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}),
	}
	var err error
	if role == RoleClient {
		m.conn, err = detachedClient(cfg, common)
	} else {
		m.conn, err = detachedServer(common)
	}
	return m, err
}

func detachedClient(cfg *Config, common []pion.Option) (*pion.DetachedConn, error) {
	// Sending ours whatever issuers the server names gets a better reason for a refusal.
	options := []pion.ClientOption{pion.WithGetClientCertificate(
		func(*pion.CertificateRequestInfo) (*tls.Certificate, error) { return &cfg.Certificate, nil })}
	if _, err := netip.ParseAddr(cfg.PeerName); err != nil && cfg.PeerName != "" {
		options = append(options, pion.WithServerName(cfg.PeerName))
	}
	for _, o := range common {
		options = append(options, o)
	}
	return pion.DetachedClient(sctp.Addr{}, options...)
}

func detachedServer(common []pion.Option) (*pion.DetachedConn, error) {
	options := []pion.ServerOption{
		pion.WithClientAuth(pion.RequireAnyClientCert),
		pion.WithInsecureSkipVerifyHello(true), // SCTP's cookie has checked the address
	}
	for _, o := range common {
		options = append(options, o)
	}
	return pion.DetachedServer(sctp.Addr{}, options...)
}

func (m *machine) verify(raw [][]byte, _ [][]*x509.Certificate) error {
	as := x509.ExtKeyUsageClientAuth
	if m.role == RoleClient {
		as = x509.ExtKeyUsageServerAuth
	}
	chain, err := m.cfg.verify(raw, as, m.clock.Now())
	if err != nil {
		m.refusal = fmt.Errorf("%w: %w", ErrCertificate, err)
		return err
	}
	m.peer = chain
	return nil
}

// keyLog derives the SCTP-AUTH key (RFC 5705 §4) from pion's key log. The
// exporter itself refuses until the client's Finished has arrived, which the
// server needs this key to receive.
type keyLog struct{ m *machine }

func (k keyLog) Write(line []byte) (int, error) {
	m := k.m
	var clientRandom, master []byte
	if _, err := fmt.Sscanf(string(line), "CLIENT_RANDOM %x %x", &clientRandom, &master); err != nil {
		return 0, err
	}
	defer clear(master)
	seed := slices.Concat([]byte(exporterLabel), clientRandom, m.serverHello.random[:])
	key, err := prf.PHash(master, seed, authKeyLen, prfHash(m.serverHello.suite))
	if m.authKey = key; err != nil || m.cfg.KeyLog == nil {
		return len(line), err
	}
	keyLogMu.Lock()
	defer keyLogMu.Unlock()
	return m.cfg.KeyLog.Write(line)
}

// keyLogMu lets sessions share a [Config.KeyLog] that is not safe for concurrent use.
var keyLogMu sync.Mutex

// checkHandshake makes sure that pion has shown us a certificate, and holds
// keyLog to the exporter, since the log is only a debugging aid.
func (m *machine) checkHandshake() error {
	if m.peer == nil {
		return errors.New("the handshake ended without a certificate")
	}
	state, _ := m.conn.ConnectionState()
	want, err := state.ExportKeyingMaterial(exporterLabel, nil, authKeyLen)
	if err == nil && subtle.ConstantTimeCompare(want, m.authKey) != 1 {
		err = errors.New("the SCTP-AUTH key differs from the exporter's")
	}
	return err
}

func (m *machine) start() error {
	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	_, _, err := m.collect(m.conn.Start(ctx))
	return err
}

// feed returns the plaintext of r, and whether r was application data that
// opened. The peer's close_notify is [io.EOF].
func (m *machine) feed(r record) (plain []byte, ok bool, err error) {
	if !m.finished {
		defer time.AfterFunc(stuck, m.cancel).Stop()
	}
	return m.collect(m.conn.HandleDatagram(r, nil))
}

func (m *machine) seal(plain []byte) (record, error) {
	_, err := m.conn.Write(plain)
	if _, _, err = m.collect(err); err != nil {
		return nil, err
	}
	return m.records[0], nil
}

// close ends pion's goroutines. After a handshake it outputs a close_notify.
func (m *machine) close() {
	_, _, _ = m.collect(m.conn.Close()) // all it can report is that it is closed
	m.cancel()
}

// collect gathers what a call that returned err has produced.
func (m *machine) collect(err error) (plain []byte, ok bool, _ error) {
	m.records = m.records[:0]
	for {
		switch e := m.conn.NextEvent(); e.Kind {
		case pion.DetachedWriteDatagrams:
			for _, datagram := range e.Datagrams {
				for r, rest := cutRecord(datagram); r != nil; r, rest = cutRecord(rest) {
					m.records = append(m.records, r)
				}
			}
		case pion.DetachedApplicationData:
			plain, ok = e.Data, true
		case pion.DetachedHandshakeDone:
			m.finished = true
			if err == nil {
				err = m.checkHandshake()
			}
		case pion.DetachedNoEvent:
			return plain, ok, m.explain(err)
		}
	}
}

// explain turns the outcome of a call into one of this package's errors.
func (m *machine) explain(err error) error {
	if err == nil {
		// pion sends some fatal alerts and carries on.
		if !slices.ContainsFunc(m.records, func(r record) bool { return r.kind() == protocol.ContentTypeAlert }) {
			return nil
		}
		err = errors.New("a record is malformed or out of place")
	}
	// pion's type for a received alert is unexported, but has the alert's methods.
	var received interface{ Marshal() ([]byte, error) }
	switch {
	case m.refusal != nil:
		return m.refusal
	case errors.Is(err, pion.ErrConnClosed) && m.finished:
		return io.EOF
	case errors.As(err, &received) && len(m.records) == 0:
		if body, _ := received.Marshal(); len(body) == 2 {
			return fmt.Errorf("%w: %v", ErrAlert, alert.Description(body[1]))
		}
	case m.finished:
		return fmt.Errorf("%w: %w", ErrProtocol, err)
	}
	return fmt.Errorf("%w: %w", ErrHandshake, err)
}
