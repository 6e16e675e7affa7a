package sctp

import (
	"context"
	"fmt"
	"net"

	"github.com/tnlstack/tnl/stack"
)

// An Endpoint is a port whose associations are all read in one place: the
// one-to-many style of RFC 6458. With [Endpoint.Notify], [Endpoint.Poll] and
// [Conn.TrySend] it needs no goroutine at all. It is safe for concurrent use.
type Endpoint struct{ port *port }

// Open claims local. Peers can open associations to it at once, and each
// shows up as an [Up] event.
func Open(node stack.Node, local Addr, cfg Config) (*Endpoint, error) {
	p, err := listen(node, local, cfg, true)
	if err != nil {
		return nil, err
	}
	return &Endpoint{p}, nil
}

// Connect starts a handshake and returns at once. The association's first
// delivery is [Up], or [Down] if the handshake fails.
func (e *Endpoint) Connect(remote Addr) (*Conn, error) {
	p := e.port
	p.mu.Lock()
	defer p.mu.Unlock()
	c, err := p.connect(remote)
	if err != nil {
		return nil, fmt.Errorf("sctp: connect to %v: %w", remote, err)
	}
	p.settle()
	return c, nil
}

// Receive waits for the next delivery of any association; they take turns.
// A message's data is appended to buf[:0], so a buffer that is large enough
// saves an allocation, and nil works too.
func (e *Endpoint) Receive(ctx context.Context, buf []byte) (Delivery, error) {
	p := e.port
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		if err := ctx.Err(); err != nil {
			return Delivery{}, err
		}
		if d, ok := p.poll(buf); ok {
			return d, nil
		}
		if p.closed {
			return Delivery{}, net.ErrClosed
		}
		p.readers.Wait(ctx, &p.mu)
	}
}

// Poll is [Endpoint.Receive] without waiting: it reports whether there was a delivery.
func (e *Endpoint) Poll(buf []byte) (Delivery, bool) {
	e.port.mu.Lock()
	defer e.port.mu.Unlock()
	return e.port.poll(buf)
}

func (p *port) poll(buf []byte) (Delivery, bool) {
	for p.ready.Len() > 0 {
		c := p.ready.Pop()
		if c.enqueued = false; !c.shared || !c.assoc.Readable() {
			continue
		}
		c.assoc.Accept()
		d := c.take(buf)
		if c.assoc.Readable() {
			c.enqueued = true
			p.ready.Push(c)
		}
		c.afterRead()
		return d, true
	}
	return Delivery{}, false
}

// Notify has f called whenever Poll has something new, or stops that if f is
// nil. f runs on the goroutine of a link or a timer, so it must not block. It
// may call anything that does not, is never called from inside such a call,
// and never runs twice at once. What it leaves unread stays for a later Poll,
// and fills the receive window.
func (e *Endpoint) Notify(f func()) {
	p := e.port
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watch(&p.watcher, f, p.ready.Len() > 0)
}

// Err returns [net.ErrClosed] once the endpoint or its node is closed, and nil
// until then. Closing the node calls the function of Notify a last time.
func (e *Endpoint) Err() error {
	e.port.mu.Lock()
	defer e.port.mu.Unlock()
	if e.port.closed {
		return net.ErrClosed
	}
	return nil
}

// Addr returns the bound address.
func (e *Endpoint) Addr() Addr { return e.port.addr() }

// Stats returns the counters of the port.
func (e *Endpoint) Stats() Stats { return e.port.stats() }

// Close calls [Conn.Close] on each association that was not peeled off, and
// does not wait. The port is free once all associations have ended.
func (e *Endpoint) Close() error {
	e.port.mu.Lock()
	defer e.port.mu.Unlock()
	return e.port.close()
}

// Shutdown is Close, and then waits for the port to be free. If ctx ends first,
// it aborts the associations that remain and returns the context's error.
func (e *Endpoint) Shutdown(ctx context.Context) error {
	p := e.port
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.close() // after an earlier Close there may still be something to wait for
	for !p.released {
		if err := ctx.Err(); err != nil {
			for _, a := range p.core.Associations() {
				a.Abort([]byte("shutdown took too long"))
			}
			p.settle()
			return err
		}
		p.flushed.Wait(ctx, &p.mu)
	}
	return nil
}
