package dtls

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/pion/dtls/v4/pkg/protocol"

	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
	"github.com/tnlstack/tnl/sctp"
)

// TrySend is [sctp.Conn.TrySend] for a message of up to [MaxMessageSize]. It
// fails with [sctp.ErrWouldBlock] until Up, and with [sctp.ErrRestarted] from
// a restart until its event.
func (s *Session) TrySend(m sctp.Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.sendable(m); err != nil {
		return err
	}
	plain := m.Data
	r, err := s.machine.seal(plain)
	if err != nil {
		s.fail(err)
		return s.err
	}
	// A Restart or Down also empties the queue. Only a send that succeeds shows
	// that neither came before this reading.
	queued := s.conn.Queued()
	m.Data = r
	err = s.conn.TrySend(m)
	// A refused record's number goes unused. Refusing the next sends before they
	// are sealed keeps such gaps from outrunning the peer's replay window.
	if s.blocked = errors.Is(err, sctp.ErrWouldBlock); err != nil {
		return err
	}
	s.sent.trim(queued)
	s.sent.add(r, plain)
	return nil
}

func (s *Session) sendable(m sctp.Message) error {
	switch err := s.usable(); {
	case len(m.Data) == 0:
		return sctp.ErrEmptyMessage
	case len(m.Data) > MaxMessageSize:
		return fmt.Errorf("%w: %d bytes, and a DTLS record holds %d", sctp.ErrMessageTooLarge, len(m.Data), MaxMessageSize)
	case err != nil:
		return err
	case s.down || s.established && s.machine == nil:
		return sctp.ErrShutdown
	case !s.established, s.blocked && s.conn.Queued() > 0: // Writable may be behind unread data
		return sctp.ErrWouldBlock
	case uint16(m.Stream) >= s.streams.OutStreams:
		return fmt.Errorf("%w: stream %d, and the association has 0 to %d", sctp.ErrInvalidStream, m.Stream, s.streams.OutStreams-1)
	}
	return nil
}

func (s *Session) usable() error {
	switch {
	case s.closed:
		return net.ErrClosed
	case s.err != nil:
		return s.err
	case s.announced && !s.established && !s.down:
		return sctp.ErrRestarted
	}
	return nil
}

// cause returns what the session knows against sending, or else err.
func (s *Session) cause(err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return cmp.Or(s.usable(), err)
}

// TryFlush is [sctp.Conn.TryFlush].
func (s *Session) TryFlush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.usable(); err != nil || !s.established {
		return err
	}
	err := s.conn.TryFlush()
	s.wantDrained = s.wantDrained || errors.Is(err, sctp.ErrWouldBlock)
	return err
}

func (s *Session) receive(m sctp.Message) {
	if s.machine == nil {
		if s.notified && !s.closed {
			s.fail(violation("a message came after close_notify"))
		}
		return
	}
	r, err := parseRecord(m.Data)
	switch {
	case err != nil:
	case !r.isData() && (m.Stream != 0 || m.Unordered): // RFC 6083 §4.4
		err = violation("a control record is not in order on stream 0")
	case s.established:
		err = s.open(r, m)
	default:
		err = s.receiveOpening(r, m)
	}
	if err != nil {
		s.fail(err)
	}
}

// open takes a record of an established session. Records are taken in the order
// that SCTP delivers them, so none is left behind a close_notify (RFC 6083 §4.9).
func (s *Session) open(r record, m sctp.Message) error {
	if !r.isData() && (r.kind() != protocol.ContentTypeAlert || !r.sealed()) {
		return violation("a handshake record came after the handshake: renegotiation is not supported")
	}
	machine := s.machine
	plain, ok, err := machine.feed(r)
	switch {
	case errors.Is(err, io.EOF):
		reply := slices.Clone(machine.records)
		s.release()
		s.control, s.ending, s.notified = reply, true, true
		s.peerShutdown()
	case err != nil:
		s.failWithAlert(err)
	case r.isData() && !ok:
		// pion has dropped what SCTP acknowledged, and carrying on would hide that.
		return violation("record %d on stream %d is forged, repeated or over %d records late",
			r.number()&(1<<48-1), m.Stream, replayWindow)
	case len(plain) > 0:
		m.Data = plain
		s.out = append(s.out, sctp.Delivery{Conn: s.conn, Message: m})
	}
	return nil
}

// A sentLog keeps the plaintext of the records that SCTP may yet hand back.
type sentLog struct {
	ring.Ring[sentRecord]
	bytes int // of the records
}

type sentRecord struct {
	number recordNumber
	size   int
	plain  *pool.Buffer
}

func (l *sentLog) add(r record, plain []byte) {
	l.Push(sentRecord{r.number(), len(r), pool.Copy(plain)})
	l.bytes += len(r)
}

// trim forgets the records that must have left a send queue of this size.
// The queue is first in, first out, and counts a record as at least its length.
func (l *sentLog) trim(queued int) {
	for l.Len() > 0 && l.bytes-l.At(0).size >= queued {
		l.drop()
	}
}

func (l *sentLog) drop() {
	oldest := l.Pop()
	l.bytes -= oldest.size
	oldest.plain.Release()
}

// handBack appends the application's messages among records to dst, as plaintext.
func (l *sentLog) handBack(dst, records []sctp.Undelivered) []sctp.Undelivered {
	for _, u := range records {
		r, _ := cutRecord(u.Data)
		if r == nil || !r.isData() {
			continue
		}
		for l.Len() > 0 && l.At(0).number < r.number() {
			l.drop()
		}
		if l.Len() > 0 && l.At(0).number == r.number() {
			u.Data = slices.Clone(l.At(0).plain.B)
			dst = append(dst, u)
		}
	}
	l.trim(0)
	return dst
}
