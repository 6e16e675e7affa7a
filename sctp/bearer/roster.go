package bearer

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// A roster finds neighbours by name, address and node ID.
type roster struct {
	byName map[string]*Neighbour
	byIP   map[netip.Addr][]*Neighbour
	byID   map[NodeID]*Neighbour
}

func newRoster() roster {
	return roster{make(map[string]*Neighbour), make(map[netip.Addr][]*Neighbour), make(map[NodeID]*Neighbour)}
}

func (r *roster) all() []*Neighbour {
	return slices.SortedFunc(maps.Values(r.byName), func(a, b *Neighbour) int { return strings.Compare(a.name, b.name) })
}

// conflict returns an error if a neighbour other than self has part of c.
func (r *roster) conflict(c NeighbourConfig, self *Neighbour) error {
	if n := r.byName[c.Name]; n != nil && n != self {
		return fmt.Errorf("%w with the name %q", ErrExists, c.Name)
	}
	if n := r.byID[c.ID]; n != nil && n != self {
		return fmt.Errorf("%w: %q has the ID %q", ErrExists, n.name, c.ID)
	}
	for _, ip := range c.Addr.IPs {
		for _, n := range r.byIP[ip] {
			if n != self && n.cfg.Addr.Port == c.Addr.Port {
				return fmt.Errorf("%w: %q has the address %v", ErrExists, n.name, ip)
			}
		}
	}
	return nil
}

func (r *roster) add(n *Neighbour) {
	r.byName[n.name] = n
	for _, ip := range n.cfg.Addr.IPs {
		r.byIP[ip] = append(r.byIP[ip], n)
	}
	r.setID(n, n.cfg.ID)
}

func (r *roster) remove(n *Neighbour) {
	delete(r.byName, n.name)
	for _, ip := range n.cfg.Addr.IPs {
		if r.byIP[ip] = without(r.byIP[ip], n); len(r.byIP[ip]) == 0 {
			delete(r.byIP, ip)
		}
	}
	r.setID(n, "")
}

func (r *roster) setID(n *Neighbour, id NodeID) {
	if r.byID[n.id] == n {
		delete(r.byID, n.id)
	}
	if n.id = id; id != "" {
		r.byID[id] = n
	}
}

func without[T comparable](s []T, v T) []T {
	return slices.DeleteFunc(s, func(x T) bool { return x == v })
}

// neighbourAt returns the neighbour that has one of remote's IP addresses, and
// if several have, its port.
func (e *Endpoint) neighbourAt(remote sctp.Addr) (found *Neighbour) {
	for _, ip := range remote.IPs {
		for _, n := range e.roster.byIP[ip] {
			if n.cfg.Addr.Port == remote.Port {
				return n
			}
			// Where source ports are free, strangers on one host are told apart by them.
			if found == nil && (!n.learnt || !e.rules.plain) {
				found = n
			}
		}
	}
	return found
}

// AddNeighbour starts dialling a node, unless it is passive, and accepts its
// associations. An [Up] event says when messages can be sent.
func (e *Endpoint) AddNeighbour(cfg NeighbourConfig) (*Neighbour, error) {
	e.mu.Lock()
	defer e.unlock()
	n, err := e.addNeighbour(cfg)
	if err != nil {
		return nil, err
	}
	n.adoptWaiting()
	return n, nil
}

func (e *Endpoint) addNeighbour(cfg NeighbourConfig) (*Neighbour, error) {
	cfg, err := e.check(cfg, nil)
	if err != nil {
		return nil, err
	}
	if len(e.roster.byName) >= e.cfg.MaxNeighbours {
		return nil, fmt.Errorf("bearer: %w: MaxNeighbours is %d", ErrLimit, e.cfg.MaxNeighbours)
	}
	n := &Neighbour{ep: e, name: cfg.Name, cfg: cfg, router: route.New(&e.limits)}
	e.roster.add(n)
	e.touch(n)
	return n, nil
}

// check resolves the configuration of a new neighbour, or the new one of self.
func (e *Endpoint) check(cfg NeighbourConfig, self *Neighbour) (NeighbourConfig, error) {
	cfg, err := cfg.resolve(e.cfg.Profile)
	switch {
	case e.closed:
		return cfg, net.ErrClosed
	case err != nil:
		return cfg, err
	case len(cfg.Addr.IPs) == 0 && e.cfg.Classifier == nil:
		return cfg, fmt.Errorf("bearer: neighbour %q needs an address, or the endpoint a Classifier to read its ID", cfg.Name)
	case cfg.PeerName != "" && e.cfg.DTLS == nil:
		return cfg, fmt.Errorf("bearer: neighbour %q has a PeerName, which only Config.DTLS can check", cfg.Name)
	}
	if err := e.roster.conflict(cfg, self); err != nil {
		return cfg, fmt.Errorf("bearer: %w", err)
	}
	return cfg, nil
}

// Neighbour returns the neighbour with that name, or nil.
func (e *Endpoint) Neighbour(name string) *Neighbour {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.roster.byName[name]
}

// Neighbours returns them all, in order of name.
func (e *Endpoint) Neighbours() []*Neighbour {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.roster.all()
}
