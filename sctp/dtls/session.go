package dtls

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// A Role is a side of the DTLS handshake.
type Role uint8

const (
	// RoleClient is for the side that dialled. If both did, each gets the other's
	// ClientHello, and the one whose random bytes are lower turns server.
	RoleClient Role = iota + 1
	// RoleServer is for the side that accepted. It is also what a session becomes
	// when its peer restarts, since that peer has dialled.
	RoleServer
)

// A Session is DTLS on one association, for an event loop. Give [Session.Handle]
// every delivery of the association, from [sctp.Up] to [sctp.Down], and send,
// flush and end the association only through the session.
//
// No method blocks on the network, and each has finished all its work when it
// returns. They are safe for concurrent use, but taking a delivery and handling
// it must not have a TrySend in between, which could miss a restart.
type Session struct {
	node stack.Node
	conn *sctp.Conn
	cfg  Config

	mu    sync.Mutex
	role  Role
	timer stack.Timer
	out   []sctp.Delivery // what Handle returns
	peer  []*x509.Certificate
	life

	announced   bool               // the application has had Up
	undelivered []sctp.Undelivered // for the next Restart or Down
	wantDrained bool
	closed      bool // by Close
	down        bool
	err         error // why the session failed or ended
}

// A life is what a restart discards (RFC 6083 §4.2).
type life struct {
	machine *machine // nil before Up and after the end
	streams sctp.Up
	opening
	control []record // to send on stream 0
	sent    sentLog

	established bool
	blocked     bool // until Writable, or an empty queue
	ending      bool // shut down once control is empty
	peerClosed  bool
	notified    bool // by the peer's close_notify
	alerted     bool // our fatal alert awaits its SACK
}

// NewSession returns a session for an association on an endpoint that was
// configured by [Transport]. The handshake starts when it is given Up.
func NewSession(node stack.Node, conn *sctp.Conn, role Role, cfg Config) (*Session, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	if role != RoleClient && role != RoleServer {
		return nil, fmt.Errorf("dtls: role %d is neither RoleClient nor RoleServer", role)
	}
	if cfg.HandshakeTimeout == 0 {
		cfg.HandshakeTimeout = defaultHandshakeTimeout
	}
	return &Session{node: node, conn: conn, cfg: cfg, role: role}, nil
}

// Handle takes the association's next delivery, and returns those that follow
// from it for the application. They read like those of a plain association:
//
//   - Up comes first, once the peer is authenticated.
//   - Restart comes once the restarted peer is, by a new handshake.
//   - Down comes last, and alone if the first handshake fails.
//   - Data is plaintext, also in Undelivered, and the caller may keep it.
//
// The slice is valid until the next Handle.
func (s *Session) Handle(d sctp.Delivery) []sctp.Delivery {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.out)
	s.out = s.out[:0]
	switch e := d.Event.(type) {
	case nil:
		s.receive(d.Message)
	case sctp.Up:
		s.begin(e)
	case sctp.Restart:
		s.restart(e)
	case sctp.Down:
		s.end(e)
	case sctp.Writable:
		if s.blocked = false; s.established {
			s.emit(e)
		}
	case sctp.Drained:
		if s.wantDrained && s.established {
			s.wantDrained = false
			s.emit(e)
		}
	case sctp.PeerShutdown:
		s.peerShutdown()
	default:
		s.emitOrHold(e)
	}
	s.advance()
	return s.out
}

func (s *Session) emit(e sctp.Event) { s.out = append(s.out, sctp.Delivery{Conn: s.conn, Event: e}) }

func (s *Session) restart(e sctp.Restart) {
	s.undelivered = s.sent.handBack(s.undelivered, e.Undelivered)
	s.release()
	s.life, s.role, s.wantDrained = life{}, RoleServer, false
	if s.closed || s.err != nil {
		s.conn.Abort("dtls: the session is closing")
		return
	}
	_ = s.conn.UseKey(emptyKey) // in case the old handshake went on after the restart
	s.begin(sctp.Up{OutStreams: e.OutStreams, InStreams: e.InStreams})
}

func (s *Session) peerShutdown() {
	switch {
	case s.peerClosed || s.err != nil:
	case s.established:
		s.peerClosed = true
		s.emit(sctp.PeerShutdown{})
	case !s.closed:
		s.fail(fmt.Errorf("%w: the peer shut the association down", ErrHandshake))
	}
}

func (s *Session) end(e sctp.Down) {
	undelivered := s.sent.handBack(s.undelivered, e.Undelivered)
	var abort *sctp.AbortError
	switch remote := errors.As(e.Err, &abort) && abort.Remote; {
	case s.err == nil && e.Err == nil && !s.established && !s.closed:
		s.err = fmt.Errorf("dtls: %w: the association was shut down", ErrHandshake)
	case s.err == nil && s.notified && len(undelivered) == 0:
		// A peer need not wait for our close_notify, and then aborts when it comes.
	case s.err == nil:
		s.err = e.Err
	case remote && errors.Is(s.err, ErrAlert): // the ABORT says more than an alert can
		s.err = fmt.Errorf("%w, then %w", s.err, e.Err)
	}
	s.emit(sctp.Down{Err: s.err, Undelivered: undelivered})
	s.release()
	s.life, s.undelivered, s.down = life{}, nil, true
}

// release frees pion and the timer.
func (s *Session) release() {
	if s.machine != nil {
		s.machine.close()
		s.machine = nil
	}
	s.control = nil
	s.stopTimer()
}

// fail ends the association, whose Down will carry err.
func (s *Session) fail(err error) {
	if s.err != nil || s.down {
		return
	}
	s.err = fmt.Errorf("dtls: %w", err)
	s.release()
	// Our alert has to arrive first, and the peer's may have an ABORT behind it
	// that gives the reason.
	if s.alerted || errors.Is(err, ErrAlert) {
		s.after(alertLinger, s.abort)
	} else {
		s.abort()
	}
}

const (
	alertLinger  = time.Second
	alertReading = 100 * time.Millisecond // for the peer to read an alert that it has acknowledged
)

func (s *Session) abort() { s.conn.Abort(s.err.Error()) }

// after replaces the timer. f runs under the lock.
func (s *Session) after(d time.Duration, f func()) {
	s.stopTimer()
	var timer stack.Timer
	timer = s.node.Clock().AfterFunc(d, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.timer == timer {
			f()
		}
	})
	s.timer = timer
}

func (s *Session) stopTimer() {
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
}

// PeerCertificates returns the peer's chain from the latest handshake to
// succeed, leaf first, or nil. After a Restart it may be somebody else's.
func (s *Session) PeerCertificates() []*x509.Certificate {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.peer
}

// StartShutdown is [sctp.Conn.StartShutdown]: what either side has queued is
// still delivered. The end is authenticated by SCTP-AUTH, with no close_notify,
// because after sending one pion reads nothing more. A side that expects no
// more messages should use [Session.Close].
func (s *Session) StartShutdown() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.ending { // which waits to send a close_notify, and then does this
		s.conn.StartShutdown()
	}
}

// Close sends a close_notify once all that is queued is acknowledged, and then
// shuts the association down. Messages that arrive from now on are discarded.
// Go on calling Handle until Down.
func (s *Session) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.closed = true
	switch m := s.machine; {
	case s.down || s.err != nil:
	case !s.established:
		s.release()
		s.conn.Abort("dtls: closed during the handshake")
	case m != nil:
		s.release()
		s.control, s.ending = m.records, true
		s.advance()
	}
	return nil
}

// Abort is [sctp.Conn.Abort]. It also frees the session's goroutines at once,
// so it is the way to drop a session that will not be given its Down.
func (s *Session) Abort(reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release()
	s.conn.Abort(reason)
}
