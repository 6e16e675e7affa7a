package dtls

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/ring"
	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// readAhead is how many deliveries a Conn opens before they are asked for. The
// rest stay in the association, where they close its receive window.
const readAhead = 16

// A Conn is a [Session] with the blocking calls of [sctp.Conn]. It is a
// [net.Conn], and safe for concurrent use.
type Conn struct {
	assoc   *sctp.Conn
	session *Session
	clock   stack.Clock
	open    context.Context // until Close
	close   context.CancelFunc

	mu               sync.Mutex
	readers, writers wait.Queue
	watchers         wait.Queue // for Up or Down
	scratch          []byte
	inbox            ring.Ring[sctp.Delivery]
	up               bool
	end              error // once Down is in the inbox; io.EOF if it was graceful
	restarts, read   int   // how many have entered the inbox, and left it
}

// NewConn starts a handshake on an association that is configured by
// [Transport] and has not been read, and returns at once. From then on, use
// only the Conn.
func NewConn(node stack.Node, conn *sctp.Conn, role Role, cfg Config) (*Conn, error) {
	session, err := NewSession(node, conn, role, cfg)
	if err != nil {
		return nil, err
	}
	c := &Conn{assoc: conn, session: session, clock: node.Clock()}
	c.open, c.close = context.WithCancel(context.Background())
	conn.PeelOff()
	conn.Notify(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.fill()
	})
	return c, nil
}

func (c *Conn) closed() bool { return c.open.Err() != nil }
func (c *Conn) full() bool   { return c.inbox.Len() >= readAhead }

// fill passes deliveries through the session while there is room for them.
func (c *Conn) fill() {
	for !c.full() {
		d, ok := c.assoc.Poll(c.scratch)
		if !ok {
			break
		}
		c.scratch = d.Data
		for _, d := range c.session.Handle(d) {
			c.file(d)
		}
	}
	c.readers.Wake()
	c.writers.Wake()
	c.watchers.Wake()
}

func (c *Conn) file(d sctp.Delivery) {
	switch e := d.Event.(type) {
	case sctp.Writable:
		return // for Send
	case sctp.Up:
		c.up = true
	case sctp.Restart:
		c.restarts++
	case sctp.Down:
		if c.end = e.Err; e.Err == nil {
			c.end = io.EOF
		}
	}
	if d.Conn = nil; !c.closed() {
		c.inbox.Push(d)
	}
}

// Handshake waits for the first handshake, and returns why it failed. The other
// calls wait for it by themselves. If ctx ends, the handshake goes on.
func (c *Conn) Handshake(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; ; c.watchers.Wait(ctx, &c.mu) {
		switch {
		case c.up:
			return nil
		case c.closed():
			return net.ErrClosed
		case c.end != nil:
			return c.end
		case ctx.Err() != nil:
			return ctx.Err()
		}
	}
}

// Receive is [sctp.Conn.Receive], with the deliveries of [Session.Handle].
// Their Conn is nil.
func (c *Conn) Receive(ctx context.Context, buf []byte) (sctp.Delivery, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitReadable(ctx); err != nil {
		return sctp.Delivery{}, err
	}
	d := c.take()
	d.Data = append(buf[:0], d.Data...)
	return d, nil
}

// Read is [sctp.Conn.Read].
func (c *Conn) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.awaitReadable(context.Background()); err != nil {
			return 0, err
		}
		next := c.inbox.At(0)
		if next.Event == nil {
			n := copy(p, next.Data)
			if next.Data = next.Data[n:]; len(next.Data) == 0 {
				c.take()
			}
			return n, nil
		}
		if _, ok := c.take().Event.(sctp.Restart); ok {
			return 0, sctp.ErrRestarted
		}
	}
}

func (c *Conn) awaitReadable(ctx context.Context) error {
	for ; ; c.readers.Wait(ctx, &c.mu) {
		switch err := c.readers.Err(ctx); {
		case c.closed():
			return net.ErrClosed
		case err != nil:
			return err
		case c.inbox.Len() > 0:
			return nil
		case c.end != nil:
			return c.end
		}
	}
}

func (c *Conn) take() sctp.Delivery {
	wasFull := c.full()
	d := c.inbox.Pop()
	if _, ok := d.Event.(sctp.Restart); ok {
		c.read++
	}
	if wasFull {
		c.fill()
	}
	return d
}

// Send is [sctp.Conn.Send] for a message of up to [MaxMessageSize].
func (c *Conn) Send(ctx context.Context, m sctp.Message) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for read := c.read; ; {
		switch err := c.writers.Err(ctx); {
		case c.closed():
			return net.ErrClosed
		case err != nil:
			return err
		case c.restarts != read:
			return sctp.ErrRestarted
		}
		if err := c.session.TrySend(m); !errors.Is(err, sctp.ErrWouldBlock) {
			return err
		}
		if !c.full() {
			c.writers.Wait(ctx, &c.mu)
			continue
		}
		// Writable is stuck behind what nobody is reading.
		c.mu.Unlock()
		err := c.flush(ctx)
		c.mu.Lock()
		if err != nil {
			return err
		}
	}
}

// Write sends p on stream 0 with [Config.PPID]: as one message, or as several
// if it exceeds [MaxMessageSize].
func (c *Conn) Write(p []byte) (n int, err error) {
	for n < len(p) {
		piece := p[n:min(n+MaxMessageSize, len(p))]
		if err := c.Send(context.Background(), sctp.Message{Data: piece, PPID: c.session.cfg.PPID}); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}

// Flush is [sctp.Conn.Flush].
func (c *Conn) Flush(ctx context.Context) error {
	c.mu.Lock()
	read := c.read
	c.mu.Unlock()
	if err := c.flush(ctx); err != nil {
		return err
	}
	// A restart also empties the queue, and the association's event is long read.
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.restarts != read {
		return sctp.ErrRestarted
	}
	return c.session.cause(nil)
}

func (c *Conn) flush(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	return c.session.cause(c.assoc.Flush(ctx))
}

// Shutdown is [Session.StartShutdown], and then waits as [sctp.Conn.Shutdown] does.
// After [Conn.Close] it waits for that end instead, with its close_notify.
func (c *Conn) Shutdown(ctx context.Context) error {
	if c.closed() {
		if err := c.awaitEnd(ctx); err != nil {
			return err
		}
		_ = c.assoc.Shutdown(ctx) // only the last packet is left to wait for
		return nil
	}
	if err := c.assoc.Shutdown(ctx); err != nil {
		return c.session.cause(err)
	}
	return nil
}

// awaitEnd waits for Down, and returns its error.
func (c *Conn) awaitEnd(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for ; ; c.watchers.Wait(ctx, &c.mu) {
		switch {
		case errors.Is(c.end, io.EOF):
			return nil
		case c.end != nil:
			return c.end
		case ctx.Err() != nil:
			return ctx.Err()
		}
	}
}

// Close is [Session.Close], and returns at once: [Conn.Shutdown] then waits for
// the end. What is unread is discarded, and calls that are blocked return
// [net.ErrClosed].
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.session.Close()
	c.close()
	c.inbox = ring.Ring[sctp.Delivery]{}
	c.setDeadline(time.Time{}, &c.readers, &c.writers)
	c.fill()
	return err
}

// Abort is [sctp.Conn.Abort].
func (c *Conn) Abort(reason string) { c.session.Abort(reason) }

// PeerCertificates is [Session.PeerCertificates].
func (c *Conn) PeerCertificates() []*x509.Certificate { return c.session.PeerCertificates() }

// SetPrimary is [sctp.Conn.SetPrimary].
func (c *Conn) SetPrimary(addr netip.Addr) error { return c.assoc.SetPrimary(addr) }

// Status is [sctp.Conn.Status]. It counts records, not plaintext.
func (c *Conn) Status() sctp.Status { return c.assoc.Status() }

// Stats is [sctp.Conn.Stats].
func (c *Conn) Stats() sctp.Stats { return c.assoc.Stats() }

// LocalAddr is [sctp.Conn.LocalAddr].
func (c *Conn) LocalAddr() net.Addr { return c.assoc.LocalAddr() }

// RemoteAddr is [sctp.Conn.RemoteAddr]. Trust the certificate, not this.
func (c *Conn) RemoteAddr() net.Addr { return c.assoc.RemoteAddr() }

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(t time.Time) error {
	if err := c.SetReadDeadline(t); err != nil {
		return err
	}
	return c.SetWriteDeadline(t)
}

// SetReadDeadline bounds Read and Receive, by the node's clock.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed() {
		return net.ErrClosed
	}
	c.setDeadline(t, &c.readers)
	return nil
}

// SetWriteDeadline bounds Write, Send and Flush, by the node's clock.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed() {
		return net.ErrClosed
	}
	c.setDeadline(t, &c.writers)
	return c.assoc.SetWriteDeadline(t)
}

func (c *Conn) setDeadline(t time.Time, queues ...*wait.Queue) {
	for _, q := range queues {
		q.SetDeadline(c.clock, &c.mu, t)
	}
}
