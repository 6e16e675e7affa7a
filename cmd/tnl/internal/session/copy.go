package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// ReadSize is the most that one read of the input, and so one message, holds.
// Every peer takes that much, and so does a DTLS record.
const ReadSize = 16384

// Forever is a [Pipe.Wait] that leaves it to the peer to end the association.
const Forever time.Duration = -1

// A Pipe says what to copy.
type Pipe struct {
	In  io.Reader
	Out io.Writer
	// Like gives each message its stream, PPID and order flag.
	Like sctp.Message
	// Wait is how long the peer must be quiet, once all input is acknowledged,
	// before the shutdown. SCTP has no half-close: a peer that has seen the
	// shutdown cannot answer any more.
	Wait time.Duration
}

// Copy sends each read of the input as a message, and writes each message that
// arrives to the output.
func (s *Session) Copy(ctx context.Context, p Pipe) error {
	var writes atomic.Uint64 // odd during one
	write := func(_ context.Context, m sctp.Message) error {
		writes.Add(1)
		defer writes.Add(1)
		if _, err := p.Out.Write(m.Data); err != nil {
			return fmt.Errorf("writing the output: %w", err)
		}
		return nil
	}
	return s.delivered(s.run(ctx, write, func(ctx context.Context) error {
		if err := s.sendInput(ctx, p); err != nil {
			return err
		}
		if p.Wait == Forever {
			return sendNothing(ctx)
		}
		_ = s.conn.Flush(ctx) // what cuts it short comes as an event
		for quiet := p.Wait == 0; !quiet; {
			before := writes.Load()
			select {
			case <-time.After(p.Wait):
				quiet = before%2 == 0 && writes.Load() == before
			case <-ctx.Done():
				return nil
			}
		}
		return nil
	}))
}

// sendInput returns nil at the end of the input, and when ctx ends while there
// is nothing to send.
func (s *Session) sendInput(ctx context.Context, p Pipe) error {
	type read struct {
		n   int
		err error
	}
	buf, done := make([]byte, ReadSize), make(chan read, 1)
	for {
		// A read cannot be cancelled, only left behind.
		go func() {
			n, err := p.In.Read(buf)
			done <- read{n, err}
		}()
		var r read
		select {
		case r = <-done:
		case <-ctx.Done():
			return nil
		}
		if m := p.Like; r.n > 0 {
			m.Data = buf[:r.n]
			if err := s.send(ctx, m); err != nil {
				return err
			}
		}
		if errors.Is(r.err, io.EOF) {
			return nil
		} else if r.err != nil {
			return fmt.Errorf("reading the input: %w", r.err)
		}
	}
}
