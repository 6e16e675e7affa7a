package sctp

import (
	"context"
	"errors"
	"net"
)

// Send queues a copy of m, waiting for room if the send buffer is full. It
// takes the whole message or none of it. A message that it takes is either
// acknowledged, or handed back in a [Restart] or [Down].
func (c *Conn) Send(ctx context.Context, m Message) error {
	return c.await(ctx, func() error { return c.send(&m) })
}

// TrySend is [Conn.Send] without waiting. After [ErrWouldBlock], try again at
// the [Writable] event, or at [Up] or [Restart].
func (c *Conn) TrySend(m Message) error {
	return c.try(func() error { return c.send(&m) }, c.assoc.NotifyWritable)
}

// Write sends p as one message on stream 0, with [Config.PPID].
func (c *Conn) Write(p []byte) (int, error) {
	err := c.Send(context.Background(), Message{Data: p, PPID: c.port.ppid})
	if err != nil && !errors.Is(err, ErrEmptyMessage) {
		return 0, err
	}
	return len(p), nil
}

// Flush waits until the peer has acknowledged every queued message.
func (c *Conn) Flush(ctx context.Context) error { return c.await(ctx, c.assoc.Flush) }

// TryFlush is [Conn.Flush] without waiting. After [ErrWouldBlock] comes a
// [Drained] event, unless [Restart] or [Down] is first.
func (c *Conn) TryFlush() error { return c.try(c.assoc.Flush, c.assoc.NotifyDrained) }

// send transmits from the caller's goroutine when the association is quiet,
// which is the shortest way. When it is busy, the caller goes on queueing while
// a zero timer transmits, and so messages share packets without being delayed.
func (c *Conn) send(m *Message) error {
	quiet, message := c.assoc.Queued() == 0, m.toEngine()
	if err := c.assoc.Send(&message); err != nil {
		return err
	}
	if quiet {
		c.port.settle()
	} else if !c.port.flushing {
		c.port.settleSoon()
	}
	return nil
}

func (c *Conn) try(op func() error, notify func()) error {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	err := op()
	if errors.Is(err, ErrWouldBlock) {
		notify()
	}
	return publicError(err)
}

func (c *Conn) await(ctx context.Context, op func() error) error {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	for restarts := c.assoc.Restarts(); ; c.writers.Wait(ctx, &c.port.mu) {
		switch err := c.writers.Err(ctx); {
		case c.closed:
			return net.ErrClosed
		case err != nil:
			return err
		case c.assoc.Restarts() != restarts: // even if a reader has seen the event since
			return ErrRestarted
		}
		if err := op(); err == nil || !errors.Is(err, ErrWouldBlock) {
			return publicError(err)
		}
	}
}
