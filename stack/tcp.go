package stack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"

	"github.com/tnlstack/tnl/internal/ports"
)

func newTCP(s *gstack.Stack) gstack.TransportProtocol {
	p := tcp.NewProtocol(s)
	sack := tcpip.TCPSACKEnabled(true)
	_ = p.SetOption(&sack) // an option that TCP always has
	return p
}

func (s *Stack) tcpStack() (*netstack, error) {
	if !s.tcp {
		return nil, errors.New("stack: TCP is off; set Config.TCP")
	}
	if ns := s.slowPath(); !s.closed.Load() {
		return ns, nil
	}
	return nil, errClosed
}

// DialTCP connects to remote with netstack's TCP. It needs [Config.TCP].
func (s *Stack) DialTCP(ctx context.Context, remote netip.AddrPort) (net.Conn, error) {
	ns, err := s.tcpStack()
	if err != nil {
		return nil, err
	}
	dst := remote.Addr().Unmap()
	w := s.bestWay(dst)
	if w.nic == nil {
		return nil, fmt.Errorf("stack: %w to %v", ErrNoRoute, dst)
	}
	conn, err := gonet.DialTCPWithBind(ctx, ns.Stack, tcpip.FullAddress{Addr: toAddress(w.source)},
		tcpip.FullAddress{Addr: toAddress(dst), Port: remote.Port()}, networkOf(dst))
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// ListenTCP listens with netstack's TCP, on every address if local has none. It
// needs [Config.TCP].
func (s *Stack) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	ns, err := s.tcpStack()
	if err != nil {
		return nil, err
	}
	addr, full := local.Addr().Unmap(), tcpip.FullAddress{Port: local.Port()}
	if addr.IsValid() && !addr.IsUnspecified() {
		if s.table.Load().owner(addr) == nil {
			return nil, ports.NotLocal(addr, s.Addrs(), ErrNotLocal)
		}
		full.Addr = toAddress(addr)
	}
	ln, err := gonet.ListenTCP(ns.Stack, full, networkOf(addr))
	if op := (*net.OpError)(nil); errors.As(err, &op) && op.Op == "bind" {
		op.Err = ErrPortInUse // gonet has flattened netstack's error to text
	}
	if err != nil {
		return nil, err
	}
	return ln, nil
}
