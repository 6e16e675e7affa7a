package sctp

import (
	"context"
	"fmt"
	"net"

	"github.com/tnlstack/tnl/sctp/internal/engine"
	"github.com/tnlstack/tnl/stack"
)

// Dial opens an association from a port of its own. The zero local Addr means
// any port on all of the node's addresses. ctx bounds only the handshake.
func Dial(ctx context.Context, node stack.Node, local, remote Addr, cfg Config) (*Conn, error) {
	p, err := bind(node, local, cfg)
	if err != nil {
		return nil, fmt.Errorf("sctp: dial %v: %w", remote, err)
	}
	defer p.mu.Unlock()
	defer p.close() // which frees the port once the association has ended
	return p.dial(ctx, remote)
}

func (p *port) dial(ctx context.Context, remote Addr) (*Conn, error) {
	c, err := p.connect(remote)
	if err == nil {
		err = c.awaitHandshake(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("sctp: dial %v: %w", remote, err)
	}
	return c, nil
}

func (c *Conn) awaitHandshake(ctx context.Context) error {
	p := c.port
	for err := ctx.Err(); !c.assoc.Readable(); err = ctx.Err() {
		if err != nil {
			c.close()
			p.settle()
			return err
		}
		if p.settle(); !c.assoc.Readable() {
			c.readers.Wait(ctx, &p.mu)
		}
	}
	// An association that came up and has ended since may have messages to read.
	if _, first := c.assoc.Peek(); first.Kind == engine.Down {
		return publicError(first.Err)
	}
	return nil
}

// A Listener accepts associations on a port, and can dial from it too. It is a
// [net.Listener], and safe for concurrent use.
type Listener struct{ port *port }

// Listen claims local and accepts associations there. They all inherit cfg.
func Listen(node stack.Node, local Addr, cfg Config) (*Listener, error) {
	p, err := listen(node, local, cfg, false)
	if err != nil {
		return nil, err
	}
	return &Listener{p}, nil
}

func listen(node stack.Node, local Addr, cfg Config, oneToMany bool) (*port, error) {
	p, err := bind(node, local, cfg)
	if err != nil {
		return nil, fmt.Errorf("sctp: listen on %v: %w", local, err)
	}
	defer p.mu.Unlock()
	p.oneToMany = oneToMany
	p.core.Listen(true)
	return p, nil
}

// AcceptSCTP waits for the next association. It may have ended already, in
// which case its messages can still be read.
func (l *Listener) AcceptSCTP(ctx context.Context) (*Conn, error) {
	p := l.port
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		switch {
		case p.closed:
			return nil, net.ErrClosed
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case p.ready.Len() > 0:
			c := p.ready.Pop()
			c.assoc.Accept()
			return c, nil
		}
		p.readers.Wait(ctx, &p.mu)
	}
}

// Accept is [Listener.AcceptSCTP] for users of [net.Listener].
func (l *Listener) Accept() (net.Conn, error) {
	c, err := l.AcceptSCTP(context.Background())
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Dial opens an association from the listener's own port, as X2 requires. If
// the peer dials at the same time, both get the one association that results.
// If the peer was first, the error is [ErrExists] and Accept has it.
func (l *Listener) Dial(ctx context.Context, remote Addr) (*Conn, error) {
	l.port.mu.Lock()
	defer l.port.mu.Unlock()
	return l.port.dial(ctx, remote)
}

// Addr returns the bound address, an [Addr].
func (l *Listener) Addr() net.Addr { return l.port.addr() }

// Stats returns the counters of the port.
func (l *Listener) Stats() Stats { return l.port.stats() }

// Close stops accepting, and aborts the associations that wait to be accepted.
// The others go on, and the port is free once they have ended.
func (l *Listener) Close() error {
	l.port.mu.Lock()
	defer l.port.mu.Unlock()
	return l.port.close()
}
