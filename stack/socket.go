package stack

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ports"
)

var errClosed = fmt.Errorf("stack: %w", net.ErrClosed)

// network is the face that a Stack shows to the protocols.
type network struct{ *Stack }

type socket struct {
	netio.Binding
	stack  *Stack
	closed atomic.Bool
}

func (s network) Bind(b netio.Binding) (netio.Socket, error) {
	s.mu.Lock() // so that Close finds every socket
	defer s.mu.Unlock()
	if s.closed.Load() {
		return nil, errClosed
	}
	b, foreign := ports.Normalize(b, s.Addrs())
	if foreign.IsValid() {
		return nil, ports.NotLocal(foreign, s.Addrs(), ErrNotLocal)
	}
	k := &socket{Binding: b, stack: s.Stack}
	if !ports.Pick(b.Port, s.rand, func(port uint16) bool {
		k.Binding.Port = port
		return s.ports(b.Protocol).Claim(port, b.Addrs, k)
	}) {
		return nil, ports.InUse(b, ErrPortInUse)
	}
	return k, nil
}

func (s *Stack) ports(p netio.Protocol) *ports.Table[*socket] {
	if p == netio.SCTP {
		return &s.sctp
	}
	return &s.udp
}

func (k *socket) Addrs() []netip.Addr {
	if len(k.Binding.Addrs) == 0 {
		return k.stack.Addrs()
	}
	return slices.Clone(k.Binding.Addrs)
}

func (k *socket) Port() uint16 { return k.Binding.Port }

func (k *socket) bound(addr netip.Addr) bool {
	return len(k.Binding.Addrs) == 0 || slices.Contains(k.Binding.Addrs, addr)
}

// inUDP reports whether the socket's datagrams have a UDP header.
func (k *socket) inUDP() bool { return k.Protocol == netio.UDP || k.stack.encap.Port != 0 }

func (k *socket) Routes(dst []netio.Route, remote netip.Addr) []netio.Route {
	remote = remote.Unmap().WithZone("")
	t, ways := k.stack.table.Load(), make([]way, 0, 8)
	for _, src := range t.addrs {
		if w := k.stack.wayFrom(t, src, remote); w.nic != nil && k.bound(w.source) {
			ways = append(ways, w)
		}
	}
	slices.SortStableFunc(ways, func(a, b way) int { return b.merit - a.merit })
	overhead := ip.HeaderLen(remote)
	if k.inUDP() {
		overhead += ip.UDPLen
	}
	for _, w := range ways {
		dst = append(dst, netio.Route{Source: w.source, MTU: w.nic.link.MTU(), Overhead: overhead})
	}
	return dst
}

func (k *socket) Close() error {
	k.close()
	return nil
}

func (k *socket) close() (wasOpen bool) {
	k.stack.ports(k.Protocol).Release(k.Binding.Port, k)
	return !k.closed.Swap(true)
}
