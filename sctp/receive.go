package sctp

import (
	"context"
	"io"
	"net"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// Receive waits for the next message or event. A message's data is appended to
// buf[:0], so it is never cut short: a buffer that is large enough saves an
// allocation, and nil works too. After the [Down] event, the error is its Err,
// or [io.EOF] if that was nil.
func (c *Conn) Receive(ctx context.Context, buf []byte) (Delivery, error) {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	if err := c.awaitReadable(ctx); err != nil {
		return Delivery{}, err
	}
	d := c.take(buf)
	c.afterRead()
	return d, nil
}

// Poll is [Conn.Receive] without waiting: it reports whether there was a delivery.
func (c *Conn) Poll(buf []byte) (Delivery, bool) {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	if c.shared || !c.assoc.Readable() {
		return Delivery{}, false
	}
	d := c.take(buf)
	c.afterRead()
	return d, true
}

// Notify is [Endpoint.Notify] for an association that is read on its own, with
// [Conn.Poll]. Those of one port are notified one at a time.
func (c *Conn) Notify(f func()) {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	c.port.watch(&c.watcher, f, !c.shared && c.assoc.Readable())
}

// Read treats the association as a stream of bytes. It never joins two
// messages, but what does not fit in p comes with the next Read, and nothing
// tells it from a new message: use [Conn.Receive] where boundaries matter.
//
// Read skips events, except that a restart is one [ErrRestarted], after which
// reading can go on. A graceful end is [io.EOF].
func (c *Conn) Read(p []byte) (int, error) {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	for {
		if err := c.awaitReadable(context.Background()); err != nil {
			return 0, err
		}
		m, notice := c.assoc.Peek()
		if notice != nil {
			if c.assoc.Pop(); notice.Kind == engine.Restart {
				return 0, ErrRestarted
			}
			continue
		}
		n := copy(p, m.Data[c.offset:])
		if c.offset += n; c.offset == len(m.Data) {
			c.offset = 0
			c.assoc.Pop()
			c.afterRead()
		}
		return n, nil
	}
}

func (c *Conn) awaitReadable(ctx context.Context) error {
	for ; ; c.readers.Wait(ctx, &c.port.mu) {
		switch err := c.readers.Err(ctx); {
		case c.closed:
			return net.ErrClosed
		case c.shared:
			return ErrNotPeeledOff
		case err != nil:
			return err
		case c.assoc.Readable():
			return nil
		case c.assoc.Err() != nil:
			return publicError(c.assoc.Err())
		case c.assoc.State() == engine.Closed:
			return io.EOF
		}
	}
}

// take removes the next delivery, which must exist.
func (c *Conn) take(buf []byte) Delivery {
	d, buf := Delivery{Conn: c}, buf[:0]
	if m, notice := c.assoc.Peek(); notice != nil {
		d.Event = publicEvent(notice)
	} else {
		buf = append(buf, m.Data[c.offset:]...)
		d.Message, d.Partial = publicMessage(m), !m.Flags.Has(wire.FlagEnd)
	}
	d.Data = buf
	c.offset = 0
	c.assoc.Pop()
	return d
}

// afterRead sends the window update that reading may have made due.
func (c *Conn) afterRead() {
	if c.port.core.Pending() {
		c.port.settle()
	}
}
