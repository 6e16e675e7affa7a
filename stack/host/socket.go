package host

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ports"
	"github.com/tnlstack/tnl/stack"
)

// network is the face that a Host shows to the protocols.
type network struct{ *Host }

// A socket is a bound port. One for UDP has its conns to itself; those for SCTP
// share the Host's carriers.
type socket struct {
	netio.Binding
	host   *Host
	conns  []*conn
	unlock func() // frees a raw SCTP port for other processes
	closed atomic.Bool
}

func (h network) Bind(b netio.Binding) (netio.Socket, error) {
	b, _ = ports.Normalize(b, nil)
	for _, a := range b.Addrs {
		if !h.isLocal(a) {
			return nil, ports.NotLocal(a, h.Addrs(), stack.ErrNotLocal)
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return nil, errClosed
	}
	k := &socket{Binding: b, host: h.Host}
	bind := k.bindUDP
	if b.Protocol == netio.SCTP {
		bind = k.bindSCTP
	}
	if err := bind(); err != nil {
		k.release()
		return nil, err
	}
	h.sockets[k] = struct{}{}
	h.filterPorts()
	return k, nil
}

var wildcards = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}

// each calls use for each of addrs. With none it covers the whole machine, by
// a wildcard for each IP version that it has or else address by address.
func (h *Host) each(addrs []netip.Addr, wildcard bool, use func(netip.Addr) error) error {
	all := len(addrs) == 0
	if all && wildcard {
		addrs = wildcards
	} else if all {
		addrs = h.Addrs()
	}
	for _, a := range addrs {
		if err := use(a); err != nil && (!all || !isAbsent(err)) {
			return err
		}
	}
	return nil
}

func (k *socket) bindUDP() (err error) {
	h, wanted := k.host, k.Binding.Port
	// The port that the system picks for one address may be taken on another.
	for range 16 {
		k.Binding.Port = wanted
		err = h.each(k.Binding.Addrs, h.system.hasWildcard(), func(a netip.Addr) error {
			c, err := h.openUDP(netip.AddrPortFrom(a, k.Binding.Port), func(*conn) netio.Handler { return k.Handler })
			if err == nil {
				k.Binding.Port = c.local.Port()
				k.use(c)
			}
			return err
		})
		if wanted != 0 || !errors.Is(err, stack.ErrPortInUse) {
			break
		}
		k.release()
	}
	return err
}

func (h *Host) openUDP(local netip.AddrPort, handler func(*conn) netio.Handler) (*conn, error) {
	c, err := h.open(local, false, handler)
	switch {
	case err == nil:
		return c, nil
	case errors.Is(err, errAddrInUse):
		return nil, ports.InUse(netio.Binding{Protocol: netio.UDP, Port: local.Port()}, stack.ErrPortInUse)
	case errors.Is(err, os.ErrPermission) && local.Port() < 1024:
		return nil, fmt.Errorf("UDP port %d needs CAP_NET_BIND_SERVICE (%w); choose one from 1024 up", local.Port(), err)
	}
	return nil, fmt.Errorf("binding UDP %v: %w", local, err)
}

func (k *socket) use(c *conn) {
	if !slices.Contains(k.conns, c) {
		c.users++
		k.conns = append(k.conns, c)
	}
}

// release gives up all that k holds. It needs host.mu.
func (k *socket) release() {
	h := k.host
	h.sctp.Release(k.Binding.Port, k)
	if k.unlock != nil {
		k.unlock()
	}
	for _, c := range k.conns {
		if c.users--; c.users > 0 {
			continue
		}
		h.count(&h.stats.Overruns, c.overruns())
		c.close()
		if h.carriers[c.local.Addr()] == c {
			delete(h.carriers, c.local.Addr())
		}
	}
	if !k.closed.Load() { // once bound, Send reads conns without the lock
		k.conns = nil
	}
}

func (k *socket) Close() error {
	h := k.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if !k.closed.Swap(true) {
		delete(h.sockets, k)
		k.release()
		h.filterPorts()
	}
	return nil
}

func (k *socket) Port() uint16 { return k.Binding.Port }

func (k *socket) Addrs() []netip.Addr {
	if len(k.Binding.Addrs) > 0 {
		return slices.Clone(k.Binding.Addrs)
	}
	return slices.DeleteFunc(k.host.Addrs(), func(a netip.Addr) bool { return k.connFrom(a) == nil })
}

// connFrom returns the conn that sends from the local address addr, or nil.
func (k *socket) connFrom(addr netip.Addr) *conn {
	if len(k.Binding.Addrs) == 0 || slices.Contains(k.Binding.Addrs, addr) {
		for _, c := range k.conns {
			if c.covers(addr) {
				return c
			}
		}
	}
	return nil
}

// Routes puts the kernel's own choice first, then the other addresses of that
// interface. The kernel routes by destination unless it has rules that say
// otherwise, so the rest usually leave by the same interface too.
func (k *socket) Routes(dst []netio.Route, remote netip.Addr) []netio.Route {
	remote = remote.Unmap()
	cache := &k.host.routes
	choice := cache.lookup(netip.Addr{}, remote).Source
	sources := k.Addrs()
	rank := func(a netip.Addr) int {
		switch {
		case a == choice:
			return 0
		case cache.find(a).index == cache.find(choice).index:
			return 1
		}
		return 2
	}
	slices.SortStableFunc(sources, func(a, b netip.Addr) int { return rank(a) - rank(b) })
	for _, src := range sources {
		if src.Is4() != remote.Is4() || src.IsLoopback() && !remote.IsLoopback() && choice != remote {
			continue
		}
		if r := cache.lookup(src, remote); r.Source.IsValid() {
			r.Overhead = k.connFrom(src).overhead()
			dst = append(dst, r)
		}
	}
	return dst
}

func (k *socket) Send(b *netio.Batch) (first error) {
	if k.closed.Load() {
		return errClosed
	}
	// A datagram's envelope is completed in place, and each run for one conn is
	// sent together.
	var (
		datagrams     = b.Datagrams()
		start         int
		c             *conn
		asked, filled netio.Envelope
		err           error
	)
	flush := func(end int) {
		if c != nil {
			first = cmp.Or(first, c.transmit(datagrams[start:end]))
		}
		start = end
	}
	for i := range datagrams {
		d := &datagrams[i]
		if i == 0 || d.Envelope != asked {
			var next *conn
			asked = d.Envelope
			if next, filled, err = k.resolve(asked); next != c {
				flush(i)
				c = next
			}
		}
		if d.Envelope = filled; err != nil {
			k.host.count(&k.host.stats.NoRoute, 1)
			first = cmp.Or(first, err)
		}
	}
	flush(len(datagrams))
	return first
}

// resolve completes an envelope and finds its conn. It leaves the local address
// unset where the kernel can choose it.
func (k *socket) resolve(env netio.Envelope) (*conn, netio.Envelope, error) {
	local, remote, port := env.Local.Addr().Unmap(), env.Remote.Addr().Unmap(), env.Remote.Port()
	if k.Protocol == netio.SCTP {
		port = cmp.Or(port, k.host.cfg.SCTPOverUDP.PeerPort)
	}
	if !local.IsValid() || local.IsUnspecified() {
		local = k.chooseSource(remote)
	}
	if !ip.IsUnicast(remote) || local.BitLen() != remote.BitLen() {
		return nil, env, fmt.Errorf("%w to %v from %v", stack.ErrNoRoute, remote, k.Addrs())
	}
	c := k.connFrom(local)
	if c == nil {
		return nil, env, fmt.Errorf("sending from %v: %w", local, stack.ErrNotLocal)
	}
	env.Local, env.Remote = netip.AddrPortFrom(local, c.local.Port()), netip.AddrPortFrom(remote, port)
	return c, env, nil
}

func (k *socket) chooseSource(remote netip.Addr) netip.Addr {
	switch bound := k.Binding.Addrs; len(bound) {
	case 0:
		for _, c := range k.conns {
			if a := c.local.Addr(); a.IsUnspecified() && a.Is4() == remote.Is4() {
				return a
			}
		}
	case 1:
		return bound[0]
	}
	if choice := k.host.routes.lookup(netip.Addr{}, remote).Source; choice.IsValid() && k.connFrom(choice) != nil {
		return choice
	}
	if routes := k.Routes(make([]netio.Route, 0, 4), remote); len(routes) > 0 {
		return routes[0].Source
	}
	return netip.Addr{}
}
