package stack

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/stray"
)

// SCTPProtocol is SCTP, protocol 132, for the TransportProtocols of a gVisor
// stack that you build yourself. [Adopt] then makes that stack a [Node]. It
// does not give SCTP sockets to programs that run under runsc.
func SCTPProtocol(*gstack.Stack) gstack.TransportProtocol {
	p := new(guestProtocol)
	p.transport = transport{ip.SCTP, ip.SCTPLen, func(pkt *gstack.PacketBuffer) bool {
		if g := p.guest.Load(); g != nil {
			g.answerStray(pkt)
		}
		return true
	}}
	return p
}

type guestProtocol struct {
	transport
	guest atomic.Pointer[guest]
}

// Close is called when the gVisor stack closes.
func (p *guestProtocol) Close() {
	if g := p.guest.Load(); g != nil {
		g.inbox.close()
	}
}

// An AdoptConfig holds the options of [Adopt].
type AdoptConfig struct {
	// SilentSCTP is as in [Config].
	SilentSCTP bool
}

// Adopt returns a Node that uses the addresses, routes, clock and randomness of
// ns, which must have been built with [SCTPProtocol], and with gVisor's UDP if
// it is to carry GTP-U. Every packet takes netstack's whole path, so the Node
// is slower than a [Stack]. It lasts until ns is closed.
func Adopt(ns *gstack.Stack, cfg AdoptConfig) (Node, error) {
	p, ok := ns.TransportProtocolInstance(ip.SCTP).(*guestProtocol)
	if !ok {
		return nil, errors.New("stack: the gVisor stack has no SCTP; add stack.SCTPProtocol to its TransportProtocols")
	}
	g := &guest{ns: ns, rand: &lockedReader{r: ns.SecureRNG().Reader}, strays: stray.New(cfg.SilentSCTP)}
	g.seal = netio.NewSeal(guestNetwork{g})
	g.inbox.clock, g.inbox.deliver = g.Clock(), deliverArrivals
	if !p.guest.CompareAndSwap(nil, g) {
		return nil, errors.New("stack: the gVisor stack is already adopted; use the first Node")
	}
	return g, nil
}

// A guest is a Node on somebody else's netstack.
type guest struct {
	seal
	ns     *gstack.Stack
	rand   io.Reader
	strays *stray.Responder
	// Netstack delivers with a lock held, and on a loopback interface from
	// inside the send, so handlers are called later.
	inbox deferred[arrival]
}

type arrival struct {
	socket *guestSocket
	netio.ICMPError
	buf *pool.Buffer // holds Data
}

func deliverArrivals(arrivals []arrival) {
	var batch []netio.Datagram
	for i, a := range arrivals {
		switch {
		case a.socket.closed.Load():
			batch = batch[:0]
		case a.Kind != 0:
			a.socket.Handler.HandleICMP(a.ICMPError)
		default:
			batch = append(batch, a.Datagram)
			if next := i + 1; next == len(arrivals) || arrivals[next].socket != a.socket || arrivals[next].Kind != 0 || len(batch) == netio.BatchSize {
				a.socket.Handler.HandleDatagrams(batch)
				batch = batch[:0]
			}
		}
	}
	for _, a := range arrivals {
		a.buf.Release()
	}
}

func (g *guest) answerStray(pkt *gstack.PacketBuffer) {
	p, buf := flatten(pkt)
	defer buf.Release()
	if pkt.NetworkPacketInfo.LocalAddressBroadcast || !ip.IsUnicast(p.Dst) {
		return
	}
	env := netio.Envelope{Local: netip.AddrPortFrom(p.Dst, 0), Remote: netip.AddrPortFrom(p.Src, 0)}
	now := g.ns.Clock().NowMonotonic().Sub(tcpip.MonotonicTime{})
	k := &guestSocket{guest: g, Binding: netio.Binding{Protocol: netio.SCTP}}
	g.strays.Answer(now, netio.Datagram{Envelope: env, Data: p.Payload}, k.Send)
}

func (g *guest) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, ofNIC := range g.ns.AllAddresses() {
		for _, a := range ofNIC {
			if addr := fromAddress(a.AddressWithPrefix.Address); ip.IsUnicast(addr) {
				addrs = append(addrs, addr)
			}
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

func (g *guest) Clock() Clock    { return guestClock{g.ns.Clock()} }
func (g *guest) Rand() io.Reader { return g.rand }

type guestClock struct{ tcpip.Clock }

func (c guestClock) AfterFunc(d time.Duration, f func()) Timer {
	return guestTimer{c.Clock.AfterFunc(d, f)}
}

type guestTimer struct{ tcpip.Timer }

func (t guestTimer) Reset(d time.Duration) bool {
	pending := t.Stop()
	t.Timer.Reset(d)
	return pending
}
