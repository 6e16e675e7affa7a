package scenario

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/stack/simnet"
)

// conditions are [simnet.Conditions] as a file spells them, less the MTU.
type conditions struct {
	Delay        time.Duration     `yaml:"delay"`
	Jitter       time.Duration     `yaml:"jitter"`
	Rate         yamlfile.Rate     `yaml:"rate"`
	Queue        yamlfile.Size     `yaml:"queue"`
	Loss         yamlfile.Fraction `yaml:"loss"`
	BurstLoss    yamlfile.Fraction `yaml:"burst_loss"`
	BurstLength  float64           `yaml:"burst_length"`
	Duplicate    yamlfile.Fraction `yaml:"duplicate"`
	Reorder      yamlfile.Fraction `yaml:"reorder"`
	ReorderDelay time.Duration     `yaml:"reorder_delay"`
	Corrupt      yamlfile.Fraction `yaml:"corrupt"`
	PathMTU      yamlfile.Size     `yaml:"path_mtu"`
	BlackHole    bool              `yaml:"black_hole"`
}

func (c conditions) simnet() simnet.Conditions {
	return simnet.Conditions{
		Delay: c.Delay, Jitter: c.Jitter, Rate: int64(c.Rate), Queue: int(c.Queue),
		Loss: float64(c.Loss), BurstLoss: float64(c.BurstLoss), BurstLength: c.BurstLength,
		Duplicate: float64(c.Duplicate), Reorder: float64(c.Reorder), ReorderDelay: c.ReorderDelay,
		Corrupt: float64(c.Corrupt), PathMTU: int(c.PathMTU), BlackHole: c.BlackHole,
	}
}

// check covers the two values whose types do not keep them in range.
func (c conditions) check(at yamlfile.Pos) error {
	return errors.Join(
		blame(at, "path_mtu", simnet.Conditions{PathMTU: int(c.PathMTU)}.Validate()),
		blame(at, "burst_length", simnet.Conditions{BurstLength: c.BurstLength}.Validate()))
}

// blame puts err, if there is one, on the line of key.
func blame(at yamlfile.Pos, key string, err error) error {
	if _, placed := errors.AsType[*yamlfile.Error](err); err == nil || placed {
		return err
	}
	return at.Errorf(key, "%w", err)
}

type linkSpec struct {
	yamlfile.Pos
	Name  name          `yaml:"name,required"`
	Nodes attachments   `yaml:"nodes,required"`
	MTU   yamlfile.Size `yaml:"mtu"`
	conditions
}

// attachments is a mapping from node to addresses that keeps the file's order.
type attachments []attachment

type attachment struct {
	node  name
	addrs []netip.Prefix
}

func (a *attachments) UnmarshalValue(v yamlfile.Value) error {
	if v.Keys() == nil {
		return errors.New("expected each node with its address, such as {a: 192.0.2.1/24, b: 192.0.2.2/24}")
	}
	for _, key := range v.Keys() {
		field, _, _ := v.Take(key)
		entry := attachment{node: name{key, field}}
		if err := field.Decode(&entry.addrs); err != nil {
			return err
		}
		if len(entry.addrs) == 0 {
			return field.Errorf("expected an address, such as 192.0.2.1/24")
		}
		*a = append(*a, entry)
	}
	return nil
}

// A link is a [simnet.Link] and its present conditions.
type link struct {
	*simnet.Link
	conditions conditions
	outside    *link // beyond its NAT
}

// A place is an address of a node.
type place struct {
	node *simnet.Node
	addr netip.Addr
}

// A subnet is what an address reaches directly.
type subnet struct {
	*link
	prefix netip.Prefix
}

type natSpec struct {
	yamlfile.Pos
	Name        name          `yaml:"name,required"`
	Inside      name          `yaml:"inside,required"`
	Outside     name          `yaml:"outside,required"`
	Public      netip.Addr    `yaml:"public,required"`
	Timeout     time.Duration `yaml:"timeout"`
	RandomPorts bool          `yaml:"random_ports"`
}

func (r *run) addNode(n name) error {
	_, err := r.nodes.define(n, func() (*simnet.Node, error) { return r.net.AddNode(n.text), nil })
	return err
}

func (r *run) addLink(spec linkSpec) error {
	c := spec.simnet()
	c.MTU = int(spec.MTU)
	if err := errors.Join(spec.check(spec.Pos), blame(spec.Pos, "mtu", simnet.Conditions{MTU: c.MTU}.Validate())); err != nil {
		return err
	}
	l, err := r.links.define(spec.Name, func() (*link, error) {
		return &link{Link: r.net.AddLink(spec.Name.text, c), conditions: spec.conditions}, nil
	})
	if err != nil {
		return err
	}
	for _, a := range spec.Nodes {
		node, err := r.nodes.get(a.node)
		if err != nil {
			return err
		}
		if _, err := l.Attach(node, a.addrs...); err != nil {
			return a.node.value.Errorf("%w", err)
		}
		for _, prefix := range a.addrs {
			r.subnets[place{node, prefix.Addr()}] = subnet{l, prefix}
		}
	}
	return nil
}

func (r *run) addNAT(spec natSpec) error {
	inside, err1 := r.links.get(spec.Inside)
	outside, err2 := r.links.get(spec.Outside)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	inside.outside = outside
	_, err := r.nats.define(spec.Name, func() (*simnet.NAT, error) {
		return r.net.AddNAT(spec.Name.text, simnet.NATConfig{
			Inside: inside.Link, Outside: outside.Link,
			Public: spec.Public, Timeout: spec.Timeout, RandomPorts: spec.RandomPorts,
		})
	})
	return blame(spec.Pos, "", err)
}

// A host is a node and the addresses that some traffic uses on it.
type host struct {
	*simnet.Node
	addrs []netip.Addr
}

// host returns the named node with its addresses on the named links, in their
// order. No links means all of the file's.
func (r *run) host(n name, links []name) (h host, err error) {
	if h.Node, err = r.nodes.get(n); err != nil {
		return h, err
	}
	if len(links) == 0 {
		h.addrs = h.Stack().Addrs()
	}
	for _, ln := range links {
		l, err := r.links.get(ln)
		if err != nil {
			return h, err
		}
		if port := l.Port(h.Node); port != nil {
			h.addrs = append(h.addrs, port.Addrs()...)
		}
	}
	if len(h.addrs) == 0 {
		return h, n.value.Errorf("node %q is on none of the links that this traffic may use", n)
	}
	return h, nil
}

// route returns the first pair of addresses in a subnet that the two hosts
// share, or on links that a NAT joins.
func (r *run) route(from, to host) (src, dst netip.Addr, err error) {
	for _, dst := range to.addrs {
		for _, src := range from.addrs {
			a, b := r.subnets[place{from.Node, src}], r.subnets[place{to.Node, dst}]
			if a.link == b.link && a.prefix.Contains(dst) || a.outside == b.link && src.Is4() && dst.Is4() {
				return src, dst, nil
			}
		}
	}
	return src, dst, fmt.Errorf("no link leads from %q to an address of %q within its prefix", from.Name(), to.Name())
}
