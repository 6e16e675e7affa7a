package stack

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/internal/ip"
)

// A nic is a Link as one Stack uses it.
type nic struct {
	stack *Stack
	name  string
	link  Link
	down  atomic.Bool
}

func (n *nic) LinkChanged(err error) {
	s := n.stack
	if wasDown := n.down.Swap(err != nil); err != nil {
		s.log.Warn("link is down", "link", n.name, "cause", err)
	} else if wasDown {
		s.log.Info("link is up", "link", n.name)
	} else {
		return
	}
	if s.onLinkChange != nil {
		s.onLinkChange(n.name, err)
	}
}

// A table is a stack's links, addresses and routes. Once published it does not
// change.
type table struct {
	links  []*nic
	addrs  []prefixOn
	routes []prefixOn // most specific first
}

type prefixOn struct {
	netip.Prefix
	nic *nic
}

func (t *table) addLink(n *nic, cfg LinkConfig) error {
	if n.name == "" {
		n.name = fmt.Sprint("link", len(t.links))
	}
	if t.link(n.name) != nil {
		return fmt.Errorf("there is already a link named %q; choose another name", n.name)
	}
	if mtu := n.link.MTU(); mtu < ip.MinMTU4 {
		return fmt.Errorf("the MTU of %s is %d; IP needs at least %d", n.name, mtu, ip.MinMTU4)
	}
	if err := t.addAddrs(n, cfg.Addrs); err != nil {
		return err
	}
	t.links = append(t.links, n)
	for _, p := range cfg.Addrs {
		t.addRoute(p, n)
	}
	if cfg.Default {
		t.addRoute(netip.PrefixFrom(netip.IPv4Unspecified(), 0), n)
		t.addRoute(netip.PrefixFrom(netip.IPv6Unspecified(), 0), n)
	}
	return nil
}

func (t *table) addAddrs(n *nic, addrs []netip.Prefix) error {
	for _, p := range addrs {
		switch addr := p.Addr(); {
		case !p.IsValid() || !ip.IsUnicast(addr):
			return fmt.Errorf("%v is not a unicast address; give one such as 192.0.2.1/24", p)
		case t.owner(addr) != nil:
			return fmt.Errorf("%v is already an address of this node; give each address once", addr)
		case addr.Is6() && n.link.MTU() < ip.MinMTU6:
			return fmt.Errorf("the MTU of %s is %d; raise it to %d to use %v", n.name, n.link.MTU(), ip.MinMTU6, addr)
		}
		t.addrs = append(t.addrs, prefixOn{p, n})
	}
	return nil
}

func (t *table) addRoute(dst netip.Prefix, n *nic) {
	r := prefixOn{dst.Masked(), n}
	if !slices.Contains(t.routes, r) {
		t.routes = append(t.routes, r)
		slices.SortStableFunc(t.routes, func(a, b prefixOn) int { return b.Bits() - a.Bits() })
	}
}

func (t *table) link(name string) *nic {
	for _, n := range t.links {
		if n.name == name {
			return n
		}
	}
	return nil
}

// owner returns the link that has the local address addr, or nil.
func (t *table) owner(addr netip.Addr) *nic {
	for i := range t.addrs {
		if t.addrs[i].Addr() == addr {
			return t.addrs[i].nic
		}
	}
	return nil
}

// A way leads from a local address to some destination.
type way struct {
	source netip.Addr
	nic    *nic // nil if there is no way
	merit  int
}

// What makes a way better, in rising order of weight.
const (
	meritSubnet  = 1       // the destination is in the source's prefix
	meritPerBit  = 2       // of the route's prefix
	meritOwnLink = 1 << 9  // the link has the source address
	meritUp      = 1 << 10 // the link is up
)

// wayFrom returns the best way from the local address src to dst.
func (s *Stack) wayFrom(t *table, src prefixOn, dst netip.Addr) way {
	best := way{source: src.Addr(), merit: -1}
	if src.Addr().BitLen() != dst.BitLen() {
		return best
	}
	if t.owner(dst) != nil {
		best.nic, best.merit = s.loopback, 0
		if src.Addr() == dst {
			best.merit = meritSubnet
		}
		return best
	}
	if a := src.Addr(); a.IsLoopback() || !ip.IsUnicast(dst) || a.Is6() && a.IsLinkLocalUnicast() && !dst.IsLinkLocalUnicast() {
		return best
	}
	for _, r := range t.routes {
		if !r.Contains(dst) {
			continue
		}
		merit := r.Bits() * meritPerBit
		if src.Contains(dst) {
			merit += meritSubnet
		}
		if r.nic == src.nic {
			merit += meritOwnLink
		}
		if !r.nic.down.Load() {
			merit += meritUp
		}
		if merit > best.merit {
			best.nic, best.merit = r.nic, merit
		}
	}
	return best
}

// bestWay returns the best way to dst from one of sources, or from any local
// address if there are none.
func (s *Stack) bestWay(dst netip.Addr, sources ...netip.Addr) way {
	t, best := s.table.Load(), way{merit: -1}
	for _, src := range t.addrs {
		if len(sources) == 0 || slices.Contains(sources, src.Addr()) {
			if w := s.wayFrom(t, src, dst); w.merit > best.merit {
				best = w
			}
		}
	}
	return best
}
