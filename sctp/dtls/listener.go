package dtls

import (
	"context"
	"fmt"
	"net"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// Dial is [sctp.Dial] with [Transport] applied to transport, and then a
// handshake as the client. ctx bounds both.
func Dial(ctx context.Context, node stack.Node, local, remote sctp.Addr, transport sctp.Config, cfg Config) (*Conn, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	assoc, err := sctp.Dial(ctx, node, local, remote, Transport(transport))
	if err != nil {
		return nil, err
	}
	c, err := NewConn(node, assoc, RoleClient, cfg)
	if err != nil {
		assoc.Abort(err.Error())
		return nil, err
	}
	if err := c.Handshake(ctx); err != nil {
		c.Close()
		return nil, fmt.Errorf("dial %v: %w", remote, err)
	}
	return c, nil
}

// A Listener accepts associations as the DTLS server. It is a [net.Listener],
// and safe for concurrent use.
type Listener struct {
	inner *sctp.Listener
	node  stack.Node
	cfg   Config
}

// Listen is [sctp.Listen] with [Transport] applied to transport.
func Listen(node stack.Node, local sctp.Addr, transport sctp.Config, cfg Config) (*Listener, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	inner, err := sctp.Listen(node, local, Transport(transport))
	if err != nil {
		return nil, err
	}
	return &Listener{inner, node, cfg}, nil
}

// AcceptDTLS waits for the next association and starts its handshake, but does
// not wait for that, so one peer cannot hold up the others: see [Conn.Handshake].
func (l *Listener) AcceptDTLS(ctx context.Context) (*Conn, error) {
	assoc, err := l.inner.AcceptSCTP(ctx)
	if err != nil {
		return nil, err
	}
	return NewConn(l.node, assoc, RoleServer, l.cfg)
}

// Accept is [Listener.AcceptDTLS] for users of [net.Listener].
func (l *Listener) Accept() (net.Conn, error) {
	c, err := l.AcceptDTLS(context.Background())
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Addr is [sctp.Listener.Addr].
func (l *Listener) Addr() net.Addr { return l.inner.Addr() }

// Stats is [sctp.Listener.Stats].
func (l *Listener) Stats() sctp.Stats { return l.inner.Stats() }

// Close is [sctp.Listener.Close].
func (l *Listener) Close() error { return l.inner.Close() }
