package sctp

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// A Conn is an association. It is a [net.Conn], and safe for concurrent use.
type Conn struct {
	port  *port
	assoc *engine.Association

	readers, writers wait.Queue
	watcher          watcher
	offset           int  // how much of the next message Read has taken
	shared           bool // its deliveries go to the Endpoint
	enqueued         bool // in port.ready
	closed           bool
}

// changed is called, with the lock held, when the association has news.
func (c *Conn) changed() {
	if c.closed {
		for c.offset = 0; c.assoc.Readable(); {
			c.assoc.Pop()
		}
	}
	switch {
	case c.closed:
		c.readers.Wake()
	case !c.assoc.Readable():
	case c.shared:
		c.port.enqueue(c)
	default:
		c.readers.Wake()
		c.port.alert(&c.watcher)
	}
	if c.assoc.Unblocked() || c.closed {
		c.writers.Wake()
	}
}

// do runs a command that does not block.
func (c *Conn) do(command func() error) error {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	if c.closed {
		return net.ErrClosed
	}
	err := command()
	c.port.settle()
	return err
}

// PeelOff takes an association of an [Endpoint] out of the common queue, so
// that it is read with its own Receive and Read, and outlives the Endpoint.
func (c *Conn) PeelOff() {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	c.shared = false
	c.changed()
	c.port.settle()
}

// SetPrimary chooses the peer address that data goes to whenever it is active.
func (c *Conn) SetPrimary(addr netip.Addr) error {
	return c.do(func() error { return c.assoc.SetPrimary(addr.Unmap()) })
}

// StartShutdown begins a graceful shutdown and returns at once. What either
// side has queued is still delivered and can be read, then comes [Down].
func (c *Conn) StartShutdown() {
	_ = c.do(func() error { c.assoc.Shutdown(); return nil }) // Close has begun it already
}

// Shutdown is [Conn.StartShutdown], and then waits for the association to end.
// It returns nil if that was graceful, so that every message was delivered.
// If the peer has much to send, something has to go on reading.
func (c *Conn) Shutdown(ctx context.Context) error {
	p := c.port
	p.mu.Lock()
	defer p.mu.Unlock()
	c.assoc.Shutdown()
	p.settle()
	for ; c.assoc.State() != engine.Closed; c.writers.Wait(ctx, &p.mu) {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	// The caller may be about to exit, so let the last packet leave first.
	if p.flushing {
		p.flushed.Wait(ctx, &p.mu)
	}
	return publicError(c.assoc.Err())
}

// Abort ends the association at once, also one that Close is still shutting
// down. The peer learns the reason, of which 256 bytes are sent.
func (c *Conn) Abort(reason string) {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	c.assoc.Abort([]byte(reason))
	c.port.settle()
}

// Close begins a graceful shutdown and returns at once. Queued messages are
// still sent, for as long as the node lives; whatever is unread or arrives
// later is discarded. Calls that are blocked return [net.ErrClosed].
func (c *Conn) Close() error {
	return c.do(func() error { c.close(); return nil })
}

func (c *Conn) close() {
	c.closed, c.watcher.f = true, nil
	c.assoc.Accept()
	c.assoc.Shutdown()
	c.readers.SetDeadline(nil, nil, time.Time{})
	c.writers.SetDeadline(nil, nil, time.Time{})
	c.changed()
}

// LocalAddr returns the bound address, an [Addr].
func (c *Conn) LocalAddr() net.Addr { return c.port.addr() }

// RemoteAddr returns the peer's addresses, the primary first, as an [Addr].
func (c *Conn) RemoteAddr() net.Addr {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	ips, port := c.assoc.Peer()
	return Addr{ips, port}
}

// Stats returns the counters of the port, which other associations may share.
func (c *Conn) Stats() Stats { return c.port.stats() }

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(t time.Time) error { return c.setDeadline(t, &c.readers, &c.writers) }

// SetReadDeadline bounds Read and Receive, by the node's clock.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.setDeadline(t, &c.readers) }

// SetWriteDeadline bounds Write, Send and Flush, by the node's clock.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.setDeadline(t, &c.writers) }

func (c *Conn) setDeadline(t time.Time, queues ...*wait.Queue) error {
	return c.do(func() error {
		for _, q := range queues {
			q.SetDeadline(c.port.clock, &c.port.mu, t)
		}
		return nil
	})
}
