// Package session is what "tnl sctp" does with an association once it is up:
// echo, discard, copy like netcat, or send generated messages.
package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// A Conn carries messages. Its methods are those of [sctp.Conn].
type Conn interface {
	Send(ctx context.Context, m sctp.Message) error
	Receive(ctx context.Context, buf []byte) (sctp.Delivery, error)
	Flush(ctx context.Context) error
	Shutdown(ctx context.Context) error
	Abort(reason string)
}

// Grace is how long a graceful shutdown may take once the context has ended.
const Grace = 5 * time.Second

// Why a session fails, besides the errors of its Conn.
var (
	ErrPeerClosed = errors.New("the peer closed the association before all was sent")
	ErrNoShutdown = fmt.Errorf("aborted, because the shutdown took more than %v", Grace)
	ErrLost       = errors.New("messages were lost when the peer restarted")
)

// A Session uses one association, in one mode, until it has ended. When the
// mode's context ends, it shuts the association down gracefully.
type Session struct {
	conn Conn
	logf func(format string, args ...any)

	start     time.Time
	took      atomic.Int64 // a time.Duration, once it is known
	restarted chan struct{}

	sent, received, undelivered tally
}

// New returns a Session that reports each event to logf.
func New(conn Conn, logf func(format string, args ...any)) *Session {
	return &Session{conn: conn, logf: logf, start: time.Now(), restarted: make(chan struct{}, 1)}
}

// Discard drops what arrives.
func (s *Session) Discard(ctx context.Context) error { return s.run(ctx, discard, sendNothing) }

// Echo sends each message back, with its stream, PPID and order flag.
func (s *Session) Echo(ctx context.Context) error {
	warned := false
	return s.run(ctx, func(ctx context.Context, m sctp.Message) error {
		err := s.conn.Send(ctx, m)
		if err == nil {
			s.sent.add(m)
		} else if errors.Is(err, sctp.ErrInvalidStream) && !warned {
			warned = true
			s.logf("cannot echo on stream %d: %v", m.Stream, err)
		}
		return nil // any other failure comes as an event
	}, sendNothing)
}

func discard(context.Context, sctp.Message) error { return nil }

func sendNothing(ctx context.Context) error {
	<-ctx.Done()
	return nil
}

// run gives what arrives to handle while send runs beside it. When send
// returns, the association is shut down.
func (s *Session) run(ctx context.Context, handle func(context.Context, sctp.Message) error, send func(context.Context) error) error {
	defer s.stopClock()
	grace, giveUp := context.WithCancel(context.WithoutCancel(ctx))
	defer giveUp()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(Grace, giveUp) })()

	sending, stopSending := context.WithCancel(ctx)
	var receiveErr error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer stopSending()
		// Receiving outlives ctx, since a graceful shutdown needs a reader.
		receiveErr = s.receive(context.WithoutCancel(ctx), handle)
	}()
	sendErr := send(sending)
	switch {
	case ctx.Err() != nil:
		sendErr = nil
	case errors.Is(sendErr, context.Canceled), errors.Is(sendErr, sctp.ErrShutdown):
		sendErr = ErrPeerClosed
	}

	_ = s.conn.Shutdown(grace) // the reader learns how it went
	select {
	case <-ended:
		return cmp.Or(receiveErr, sendErr)
	case <-grace.Done():
	}
	s.conn.Abort("shutdown took too long")
	select {
	case <-ended: // it has counted what was undelivered
	case <-time.After(time.Second): // handle is stuck, on a full pipe perhaps
	}
	return ErrNoShutdown
}

func (s *Session) receive(ctx context.Context, handle func(context.Context, sctp.Message) error) error {
	var buf []byte // an idle association needs none
	for {
		d, err := s.conn.Receive(ctx, buf)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if d.Event != nil {
			s.note(d.Event)
			continue
		}
		buf = d.Data
		s.received.add(d.Message)
		if err := handle(ctx, d.Message); err != nil {
			s.conn.Abort("cannot take more data")
			return err
		}
	}
}

func (s *Session) note(event sctp.Event) {
	switch e := event.(type) {
	case sctp.Down:
		s.undelivered.addAll(e.Undelivered)
		return // the mode's result says it
	case sctp.Restart:
		s.undelivered.addAll(e.Undelivered)
		select {
		case s.restarted <- struct{}{}:
		default:
		}
	}
	s.logf("%v", event)
}

// send queues m, for the peer's new life if it has restarted.
func (s *Session) send(ctx context.Context, m sctp.Message) error {
	for {
		err := s.conn.Send(ctx, m)
		if err == nil {
			s.sent.add(m)
		}
		if !errors.Is(err, sctp.ErrRestarted) {
			return err
		}
		select {
		case <-s.restarted:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// delivered returns err, or else an error if a restart cost messages.
func (s *Session) delivered(err error) error {
	if n := s.undelivered.load().Messages; err == nil && n > 0 {
		return fmt.Errorf("up to %d %w", n, ErrLost)
	}
	return err
}
