package host

import (
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
)

const (
	cacheLifetime = time.Second
	maxCached     = 4096
)

// A routeCache remembers for a moment what the kernel said about addresses and
// routes, because asking takes several system calls.
type routeCache struct {
	mu      sync.Mutex
	expires time.Time
	addrs   []interfaceAddr // not changed in place
	routes  map[[2]netip.Addr]netio.Route
}

type interfaceAddr struct {
	netip.Prefix
	index, mtu int
}

func (c *routeCache) expire() {
	if now := time.Now(); now.After(c.expires) || len(c.routes) >= maxCached {
		c.expires, c.addrs, c.routes = now.Add(cacheLifetime), nil, make(map[[2]netip.Addr]netio.Route)
	}
}

func (c *routeCache) interfaces() []interfaceAddr {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.expire(); c.addrs == nil {
		c.addrs = interfaceAddrs()
	}
	return c.addrs
}

func interfaceAddrs() []interfaceAddr {
	var outer, loopback []interfaceAddr
	interfaces, _ := net.Interfaces() // where that is forbidden, addresses can still be bound by name
	for _, i := range interfaces {
		if i.Flags&net.FlagUp == 0 {
			continue
		}
		addrs, _ := i.Addrs() // as above
		for _, a := range addrs {
			switch p, err := netip.ParsePrefix(a.String()); {
			case err != nil || p.Addr().Is6() && p.Addr().IsLinkLocalUnicast():
			case p.Addr().IsLoopback():
				loopback = append(loopback, interfaceAddr{p, i.Index, i.MTU})
			case !slices.ContainsFunc(outer, func(o interfaceAddr) bool { return o.Addr() == p.Addr() }):
				outer = append(outer, interfaceAddr{p, i.Index, i.MTU})
			}
		}
	}
	return append(outer, loopback...)
}

// find returns the interface that has addr, or the zero value.
func (c *routeCache) find(addr netip.Addr) interfaceAddr {
	for _, a := range c.interfaces() {
		if a.Addr() == addr || addr.IsLoopback() && a.Contains(addr) {
			return a
		}
	}
	return interfaceAddr{}
}

// lookup returns the route from src, or from wherever the kernel would choose
// if that is unset. Without a route, its Source is unset.
func (c *routeCache) lookup(src, dst netip.Addr) netio.Route {
	key := [2]netip.Addr{src, dst}
	c.mu.Lock()
	c.expire()
	r, ok := c.routes[key]
	c.mu.Unlock()
	if !ok {
		r = c.ask(src, dst)
		c.mu.Lock()
		c.routes[key] = r
		c.mu.Unlock()
	}
	return r
}

// ask connects a UDP socket, which finds a route and sends nothing.
func (c *routeCache) ask(src, dst netip.Addr) netio.Route {
	if !ip.IsUnicast(dst) {
		return netio.Route{}
	}
	var local *net.UDPAddr
	if src.IsValid() {
		local = net.UDPAddrFromAddrPort(netip.AddrPortFrom(src, 0))
	}
	const discardPort = 9
	probe, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(netip.AddrPortFrom(dst, discardPort)))
	if err != nil {
		return netio.Route{}
	}
	defer probe.Close()
	r := netio.Route{Source: probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), MTU: pathMTU(probe, dst)}
	if r.MTU <= 0 {
		r.MTU = c.find(r.Source).mtu
	}
	if r.MTU <= 0 {
		r.MTU = ip.MinMTU6
	}
	r.MTU = min(r.MTU, 1<<16-1)
	return r
}

func (c *routeCache) forget(dst netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.routes, func(key [2]netip.Addr, _ netio.Route) bool { return key[1] == dst })
}

// isLocal also accepts what can be bound without being listed, like 127.0.0.2.
func (h *Host) isLocal(addr netip.Addr) bool {
	if !ip.IsUnicast(addr) {
		return false
	}
	if slices.Contains(h.Addrs(), addr) {
		return true
	}
	probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err == nil {
		probe.Close()
	}
	return err == nil
}
