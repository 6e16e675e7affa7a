package simnet

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/stack"
)

// A Link is a wire between two ports, or a segment shared by any number. A
// packet goes to the port that has its destination address.
type Link struct {
	net        *Network
	name       string
	mtu        int
	conditions *Conditions
	ports      []*Port
	byAddr     map[netip.Addr]*Port
	gateway    *Port // takes what no other port has the address for
	cut        bool
}

// AddLink adds a link with no ports. It panics if the name is taken.
func (n *Network) AddLink(name string, c Conditions) *Link {
	n.claim("link", name)
	return &Link{
		net: n, name: name, mtu: cmp.Or(c.MTU, defaultMTU),
		conditions: c.checked(), byAddr: map[netip.Addr]*Port{},
	}
}

// Connect adds a link between two nodes, with addresses such as
// "192.0.2.1/24". Like [Link.MustAttach], it panics on a mistake.
func (n *Network) Connect(a *Node, addrA string, b *Node, addrB string, c Conditions) *Link {
	l := n.AddLink(addrA+"-"+addrB, c)
	l.MustAttach(a, addrA)
	l.MustAttach(b, addrB)
	return l
}

// Name returns the link's name.
func (l *Link) Name() string { return l.name }

// Attach joins node to the link. Each address's prefix is routed to the link;
// [Port.AddRoute] adds more.
func (l *Link) Attach(node *Node, addrs ...netip.Prefix) (*Port, error) {
	if l.Port(node) != nil {
		return nil, fmt.Errorf("node %q is on link %q already", node.name, l.name)
	}
	p := &Port{link: l, name: node.name, node: node, prefixes: slices.Clone(addrs)}
	for _, a := range addrs {
		p.addrs = append(p.addrs, a.Addr())
	}
	if err := l.vacant(p.addrs); err != nil {
		return nil, err
	}
	if err := p.plugIn(); err != nil {
		return nil, fmt.Errorf("node %q on link %q: %w", node.name, l.name, err)
	}
	node.ports = append(node.ports, p)
	l.add(p)
	return p, nil
}

// MustAttach is [Link.Attach] for addresses such as "192.0.2.1/24". It panics
// on a mistake.
func (l *Link) MustAttach(node *Node, addrs ...string) *Port {
	var prefixes []netip.Prefix
	for _, a := range addrs {
		prefixes = append(prefixes, netip.MustParsePrefix(a))
	}
	p, err := l.Attach(node, prefixes...)
	node.must(err)
	return p
}

// AttachFunc adds a port with no node behind it, for a scripted peer or
// another simulator. It calls receive, as an event, with each packet for
// addrs; the packet is borrowed. With no addrs the port is the link's gateway:
// it gets every packet that no other port has the address for, and nodes on
// the link route to it by default.
func (l *Link) AttachFunc(name string, receive func(packet []byte), addrs ...netip.Addr) (*Port, error) {
	p := &Port{link: l, name: name, addrs: slices.Clone(addrs), receive: func(f *flight) { receive(f.Data) }}
	if err := l.vacant(addrs); err != nil {
		return nil, err
	}
	if len(addrs) == 0 {
		if err := l.setGateway(p); err != nil {
			return nil, err
		}
	}
	l.add(p)
	return p, nil
}

func (l *Link) vacant(addrs []netip.Addr) error {
	for _, a := range addrs {
		if other := l.byAddr[a]; other != nil {
			return fmt.Errorf("%v on link %q belongs to %q already", a, l.name, other.name)
		}
	}
	return nil
}

func (l *Link) add(p *Port) {
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	p.channel = channel{Conditions: l.conditions, random: rand.New(l.net.stream("port", l.name, p.name))}
	l.ports = append(l.ports, p)
	for _, a := range p.addrs {
		l.byAddr[a] = p
	}
}

func (l *Link) setGateway(gateway *Port) error {
	if l.gateway != nil {
		return fmt.Errorf("link %q has a gateway already: %q", l.name, l.gateway.name)
	}
	l.net.mu.Lock()
	l.gateway = gateway
	l.net.mu.Unlock()
	for _, p := range l.ports {
		if err := p.route(p.defaultRoutes()); err != nil {
			return err
		}
	}
	return nil
}

// Port returns node's port on the link, or nil.
func (l *Link) Port(node *Node) *Port {
	for _, p := range node.ports {
		if p.link == l {
			return p
		}
	}
	return nil
}

// SetConditions sets the conditions of every port, from the next packet on.
func (l *Link) SetConditions(c Conditions) {
	checked := c.checked()
	l.net.locked(func() {
		l.conditions = checked
		for _, p := range l.ports {
			p.channel.Conditions = checked
		}
	})
}

// Cut makes the link lose every packet that leaves or arrives from now on.
// The nodes are not told.
func (l *Link) Cut() { l.net.locked(func() { l.cut = true }) }

// Restore ends every cut of the link and of its ports.
func (l *Link) Restore() {
	l.net.locked(func() {
		l.cut = false
		for _, p := range l.ports {
			p.mute, p.deaf = false, false
		}
	})
}

func (n *Network) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

// A Port is where a node, a NAT or a function meets a link.
type Port struct {
	link  *Link
	name  string
	addrs []netip.Addr

	// Behind the port is either a node or a function.
	node             *Node
	prefixes, routes []netip.Prefix
	nic              atomic.Pointer[nic] // nil while the node is down
	receive          func(*flight)

	channel    channel
	mute, deaf bool
}

// Name returns the name of the node, NAT or function behind the port.
func (p *Port) Name() string { return p.name }

// Link returns the port's link.
func (p *Port) Link() *Link { return p.link }

// Node returns the port's node, or nil.
func (p *Port) Node() *Node { return p.node }

// Addrs returns the port's addresses.
func (p *Port) Addrs() []netip.Addr { return slices.Clone(p.addrs) }

// AddRoute makes the port's node send packets for dst through it, also after
// a reboot.
func (p *Port) AddRoute(dst netip.Prefix) error {
	if err := p.route([]netip.Prefix{dst}); err != nil {
		return err
	}
	p.routes = append(p.routes, dst)
	return nil
}

// plugIn adds the port to the stack of its node, if that is up.
func (p *Port) plugIn() error {
	if !p.node.Up() {
		return nil
	}
	err := p.node.Stack().AddLink(stack.LinkConfig{Name: p.link.name, Link: &nic{port: p, mtu: p.link.mtu}, Addrs: p.prefixes})
	if err != nil {
		return err
	}
	return p.route(append(p.defaultRoutes(), p.routes...))
}

func (p *Port) defaultRoutes() (routes []netip.Prefix) {
	for _, a := range p.addrs {
		if all, _ := a.Prefix(0); p.link.gateway != nil && !slices.Contains(routes, all) {
			routes = append(routes, all)
		}
	}
	return routes
}

func (p *Port) route(dsts []netip.Prefix) error {
	if p.node == nil || !p.node.Up() {
		return nil
	}
	for _, dst := range dsts {
		if err := p.node.Stack().AddRoute(stack.Route{Dst: dst, Link: p.link.name}); err != nil {
			return err
		}
	}
	return nil
}

// SetConditions sets the conditions for what this port sends, which makes a
// link asymmetric.
func (p *Port) SetConditions(c Conditions) {
	checked := c.checked()
	p.link.net.locked(func() { p.channel.Conditions = checked })
}

// Cut unplugs the port, without telling its node.
func (p *Port) Cut() { p.link.net.locked(func() { p.mute, p.deaf = true, true }) }

// CutSending is a one-way cut: what the port sends is lost.
func (p *Port) CutSending() { p.link.net.locked(func() { p.mute = true }) }

// CutReceiving is a one-way cut: what is sent to the port is lost.
func (p *Port) CutReceiving() { p.link.net.locked(func() { p.deaf = true }) }

// Restore ends the port's cuts.
func (p *Port) Restore() { p.link.net.locked(func() { p.mute, p.deaf = false, false }) }
