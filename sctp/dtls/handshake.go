package dtls

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/pion/dtls/v4/pkg/protocol"
	"github.com/pion/dtls/v4/pkg/protocol/handshake"

	"github.com/tnlstack/tnl/sctp"
)

// This file is RFC 6083 §4.7 and §4.8, and § cites that RFC.
//
//	client                                      server
//	ClientHello                    ->
//	                               <-  ServerHello … ServerHelloDone
//	sets key 1
//	Certificate … CertificateVerify ->          sets key 1
//	(all acknowledged)
//	ChangeCipherSpec               ->
//	uses key 1
//	Finished                       ->           (all acknowledged)
//	                               <-  ChangeCipherSpec
//	                                            uses key 1, deletes key 0
//	deletes key 0                  <-  Finished

// There is no renegotiation, so there are only these two.
const emptyKey, exportedKey sctp.KeyID = 0, 1

// What a peer can make a session hold during a handshake.
const (
	maxHandshakeRecords = 256
	maxHandshakeBytes   = 256 << 10
	maxEarlyBytes       = 16 << 20 // only from a peer whose certificate is verified
	maxHeldEvents       = 64
	minCharge           = 64
)

// opening is the state of a handshake in progress.
type opening struct {
	records, bytes int
	keySet         bool
	early          []sctp.Message // records that passed Finished, or followed it too soon
	earlyBytes     int
	events         []sctp.Event // to follow Up
}

func (s *Session) begin(streams sctp.Up) {
	if s.closed || s.err != nil {
		return
	}
	s.streams = streams
	if status := s.conn.Status(); !status.AuthenticatedData && status.State != sctp.StateClosed { // §4.5
		s.fail(fmt.Errorf("%w: %w: both sides must require it of DATA, as dtls.Transport does", ErrHandshake, sctp.ErrNoAuth))
		return
	}
	s.after(s.cfg.HandshakeTimeout, func() {
		s.fail(fmt.Errorf("%w: not finished after %v: is the peer using DTLS, and is one side the client?",
			ErrHandshake, s.cfg.HandshakeTimeout))
	})
	s.startMachine()
}

func (s *Session) startMachine() {
	m, err := newMachine(s.node, s.role, &s.cfg)
	if err != nil {
		s.fail(fmt.Errorf("%w: %w", ErrHandshake, err))
		return
	}
	s.machine = m
	s.afterStep(m.start())
}

// receiveOpening takes a record before the session is established.
func (s *Session) receiveOpening(r record, m sctp.Message) error {
	if r.isData() || s.machine.finished {
		return s.holdEarly(m)
	}
	s.records++
	s.bytes += len(r)
	if s.records > maxHandshakeRecords || s.bytes > maxHandshakeBytes {
		return violation("the handshake is over %d records or %d bytes", maxHandshakeRecords, maxHandshakeBytes)
	}
	h, err := scanHandshake(r)
	if err != nil {
		return err
	}
	if s.role == RoleClient && h.from == RoleClient && !s.yields(h) {
		return nil
	}
	if s.role == RoleClient && h.from == RoleServer && s.machine.serverHello.from == 0 {
		s.machine.serverHello = h
	}
	if s.machine != nil {
		_, _, err = s.machine.feed(r)
		s.afterStep(err)
	}
	return nil
}

// yields settles a ClientHello that crossed ours, and reports whether we are now
// the server. The time that starts a random is left out, so that a seed decides.
func (s *Session) yields(theirs hello) bool {
	const timeLen = handshake.RandomLength - handshake.RandomBytesLength
	if s.records > 1 || bytes.Compare(s.machine.random[:], theirs.random[timeLen:]) >= 0 {
		return false
	}
	s.machine.close()
	s.machine, s.role = nil, RoleServer
	s.startMachine()
	return true
}

// holdEarly keeps a record until Finished has been read (§4.7).
func (s *Session) holdEarly(m sctp.Message) error {
	if s.machine.peer == nil || !s.keySet {
		return violation("application data came before the key exchange")
	}
	if s.earlyBytes += max(len(m.Data), minCharge); s.earlyBytes > maxEarlyBytes {
		return violation("over %d bytes came ahead of Finished", maxEarlyBytes)
	}
	m.Data = slices.Clone(m.Data)
	s.early = append(s.early, m)
	return nil
}

// emitOrHold passes on an event that is none of the session's business.
func (s *Session) emitOrHold(e sctp.Event) {
	if s.established {
		s.emit(e)
	} else if len(s.events) < maxHeldEvents {
		s.events = append(s.events, e)
	}
}

// afterStep acts on the output of a step of the handshake.
func (s *Session) afterStep(err error) {
	m := s.machine
	if err != nil {
		s.failWithAlert(err)
		return
	}
	for _, r := range m.records {
		if h, _ := scanHandshake(r); h.from == RoleServer {
			m.serverHello = h
		}
	}
	s.control = append(s.control, m.records...)
	if m.authKey != nil && !s.keySet {
		s.keySet = true
		s.check(s.conn.SetKey(exportedKey, m.authKey))
	}
}

// failWithAlert sends the alert that pion has made, if it can, ahead of the ABORT.
func (s *Session) failWithAlert(err error) {
	for _, r := range s.machine.records {
		if r.kind() == protocol.ContentTypeAlert {
			s.alerted = s.sendControl(r) == nil
		}
	}
	s.fail(err)
}

func (s *Session) sendControl(r record) error {
	// §4.4. The next step may wait for this record's SACK, so ask for it at once.
	return s.conn.TrySend(sctp.Message{Data: r, PPID: s.cfg.PPID, Immediate: true})
}

// check reports whether a call on the association succeeded. If it did not, an
// event that moves the session on is sure to follow.
func (s *Session) check(err error) bool {
	if err != nil && !errors.Is(err, sctp.ErrWouldBlock) && !errors.Is(err, sctp.ErrRestarted) &&
		!errors.Is(err, sctp.ErrShutdown) && s.conn.Status().State != sctp.StateClosed {
		s.fail(err)
	}
	return err == nil
}

// advance sends the control records that may go, and takes the step that waits
// for the last of them.
func (s *Session) advance() {
	for len(s.control) > 0 {
		r := s.control[0]
		switch {
		case r.kind() != protocol.ContentTypeHandshake: // §4.7 ChangeCipherSpec, §4.9 close_notify
			if !s.check(s.conn.TryFlush()) {
				return
			}
		case r.sealed(): // §4.8 Finished
			if s.conn.UseKey(exportedKey) != nil {
				return // a Restart or Down has taken the key
			}
		}
		if !s.check(s.sendControl(r)) {
			return
		}
		s.control = s.control[1:]
	}
	switch {
	case s.alerted:
		if s.conn.TryFlush() == nil {
			s.alerted = false
			s.after(alertReading, s.abort)
		}
	case s.ending:
		s.ending = false
		s.conn.StartShutdown()
	case !s.established && s.machine != nil && s.machine.finished:
		s.establish()
	case s.sent.Len() > 0 && s.conn.Queued() == 0 && s.conn.TryFlush() == nil:
		s.sent.trim(0)
	}
}

func (s *Session) establish() {
	// §4.8. It fails only if a Restart or Down is on its way, and what came
	// before that must still be delivered.
	_ = s.conn.DeleteKey(emptyKey)
	s.stopTimer()
	held := s.opening
	s.opening, s.control, s.established, s.peer = opening{}, nil, true, s.machine.peer
	if s.announced {
		s.emit(sctp.Restart{OutStreams: s.streams.OutStreams, InStreams: s.streams.InStreams, Undelivered: s.undelivered})
	} else {
		s.emit(s.streams)
	}
	s.announced, s.undelivered = true, nil
	for _, e := range held.events {
		s.emit(e)
	}
	for _, m := range held.early {
		s.receive(m)
	}
	s.advance()
}
