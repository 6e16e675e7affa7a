package nodeconfig

import (
	"errors"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/unixsock"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
)

// A checker fills in defaults, and goes on after a mistake so as to report them all.
type checker struct {
	dir     string // that relative paths start from
	errs    []error
	claimed map[string]int // the line of each claim
}

func (k *checker) err() error { return errors.Join(k.errs...) }

// require reports a mistake at key unless ok, and returns ok.
func (k *checker) require(ok bool, at yamlfile.Pos, key, format string, args ...any) bool {
	if !ok {
		k.errs = append(k.errs, at.Errorf(key, format, args...))
	}
	return ok
}

// claim requires that nothing else in the file has any of claims.
func (k *checker) claim(at yamlfile.Pos, claims ...string) {
	if k.claimed == nil {
		k.claimed = map[string]int{}
	}
	for _, claim := range claims {
		line, taken := k.claimed[claim]
		if k.require(!taken, at, "", "%s is taken by the entry on line %d; change one of them", claim, line) {
			k.claimed[claim] = at.Line()
		}
	}
}

func (k *checker) path(p *string) {
	if *p != "" && !filepath.IsAbs(*p) {
		*p = filepath.Join(k.dir, *p)
	}
}

// A name goes into URLs, and must differ from those that addresses give.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func (k *checker) name(at yamlfile.Pos, kind, name string) {
	if k.require(validName.MatchString(name), at, "name",
		"a %s needs a name of 1 to 63 letters, digits, dots, hyphens and underscores, starting with a letter or digit", kind) {
		k.claim(at, "the "+kind+" name "+name)
	}
}

func (k *checker) unicast(at yamlfile.Pos, key string, addr netip.Addr) bool {
	return k.require(ip.IsUnicast(addr) && !addr.Is4In6(), at, key, "%v is not a unicast address such as 192.0.2.1", addr)
}

func (k *checker) addresses(at yamlfile.Pos, addrs []netip.Addr) {
	k.require(len(addrs) > 0, at, "addresses", "the list is empty; give at least one")
	for i, addr := range addrs {
		k.unicast(at, "addresses", addr)
		k.require(slices.Index(addrs, addr) == i, at, "addresses", "%v is there twice", addr)
	}
}

// subset makes addrs all of the node's, unless it names some.
func (k *checker) subset(at yamlfile.Pos, addrs *[]netip.Addr, c *Config) {
	if !at.Has("addresses") {
		*addrs = c.Addresses
		return
	}
	k.addresses(at, *addrs)
	for _, addr := range *addrs {
		k.require(slices.Contains(c.Addresses, addr), at, "addresses", "%v is not one of the node's addresses %v; add it there", addr, c.Addresses)
	}
}

func (k *checker) dscp(at yamlfile.Pos, d stack.DSCP) {
	k.require(d <= stack.MaxDSCP, at, "dscp", "%d is too high; use 0 to %d", d, stack.MaxDSCP)
}

func (k *checker) arp(at yamlfile.Pos, key string, a qos.ARP) {
	k.require(a <= qos.MaxARP, at, key, "%d is too high; use 1 to %d", a, qos.MaxARP)
}

func (k *checker) config(c *Config) {
	k.link(c)
	k.sockets(&c.Sockets)
	for i := range c.Interfaces {
		k.iface(&c.Interfaces[i], c)
	}
	for i := range c.Neighbours {
		k.neighbour(&c.Neighbours[i], c)
	}

	g := &c.GTPU
	k.subset(g.Pos, &g.Addresses, c)
	k.require(g.Port != 0, g.Pos, "port", "use 1 to 65535")
	k.require(g.EchoInterval == 0 || time.Duration(g.EchoInterval) >= gtpu.MinEchoInterval, g.Pos, "echo_interval",
		"TS 29.281 wants at least 60s; leave it out to send no Echo Requests")
	for i := range c.Tunnels {
		t := &c.Tunnels[i]
		k.require(t.Has("teid"), t.Pos, "", `the key "teid" is missing`)
		k.tunnel(t, c)
	}
	for _, r := range c.DSCPMap {
		k.dscp(r.Pos, r.DSCP)
		k.arp(r.Pos, "min_arp", r.MinARP)
		k.arp(r.Pos, "max_arp", r.MaxARP)
		k.require(r.MaxARP == 0 || r.MinARP <= r.MaxARP, r.Pos, "min_arp", "%d is above max_arp; put the lower number first", r.MinARP)
	}
	k.require(c.ShutdownTimeout > 0, c.Pos, "shutdown_timeout", "give associations some time, such as 5s")
}

func (k *checker) link(c *Config) {
	k.path(&c.Pcap)
	k.addresses(c.Pos, c.Addresses)
	if !c.Link.OwnsAddrs() {
		const format = "the link %v uses the host's own; leave this out, or use a tun link"
		k.require(len(c.Routes) == 0, c.Pos, "routes", format, c.Link)
		k.require(c.MTU == 0, c.Pos, "mtu", format, c.Link)
		return
	}
	least := ip.MinMTU4
	for _, addr := range c.Addresses {
		k.require(!addr.IsLoopback() && addr.Zone() == "", c.Pos, "addresses",
			"on %v the node is a host of its own and cannot be %v; give an unused address, or use the link host or udp", c.Link, addr)
		if addr.Is6() {
			least = ip.MinMTU6
		}
	}
	k.require(c.MTU == 0 || int(c.MTU) >= least, c.Pos, "mtu", "%d is too low; use %d or more", c.MTU, least)
}

func (k *checker) sockets(s *Sockets) {
	check := func(key string, path *string) {
		k.path(path)
		k.require(*path != "" && len(*path) <= unixsock.MaxPath, s.Pos, key, "a socket's path has 1 to %d bytes, and %q has %d", unixsock.MaxPath, *path, len(*path))
	}
	check("control", &s.Control)
	check("signalling", &s.Signalling)
	k.require(filepath.Clean(s.Control) != filepath.Clean(s.Signalling), s.Pos, "signalling", "this is the control socket too; give each its own path")
}
