package bearer

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
	"github.com/tnlstack/tnl/stack"
)

// A Neighbour is another node, and the interface to it. It is safe for
// concurrent use.
type Neighbour struct {
	ep     *Endpoint
	name   string
	cfg    NeighbourConfig
	id     NodeID // configured or learnt
	learnt bool   // made by AcceptUnknown
	router *route.Router

	associations []*association // oldest first, in any state
	lanes        int            // how many of them have been in service
	upAt         time.Duration
	lastErr      error
	counters     Counters

	redial   stack.Timer
	failures int // in a row

	writers      wait.Queue
	wantWritable bool
	unreadDowns  int

	touched       bool
	closing       bool // its associations end once the queue is empty
	removed, gone bool // gone once Removed is queued
}

// Name returns the neighbour's name.
func (n *Neighbour) Name() string { return n.name }

// Update replaces the neighbour's configuration, except for its name. If the
// address, the ID or the PeerName changes, its associations are shut down
// gracefully and it is dialled anew. A neighbour made by [Config.AcceptUnknown]
// becomes a lasting one.
func (n *Neighbour) Update(cfg NeighbourConfig) error {
	e := n.ep
	e.mu.Lock()
	defer e.unlock()
	if n.removed {
		return net.ErrClosed
	}
	if cfg.Name = cmp.Or(cfg.Name, n.name); cfg.Name != n.name {
		return fmt.Errorf("bearer: neighbour %q cannot be renamed; remove it and add %q", n.name, cfg.Name)
	}
	cfg, err := e.check(cfg, n)
	if err != nil {
		return err
	}
	id := cmp.Or(cfg.ID, n.id)
	if !sameAddr(cfg.Addr, n.cfg.Addr) || cfg.PeerName != n.cfg.PeerName || n.id != "" && id != n.id {
		id = cfg.ID
		n.shutDown()
	}
	e.roster.remove(n)
	n.cfg, n.learnt, n.failures = cfg, false, 0
	e.roster.add(n)
	e.roster.setID(n, id)
	cancel(&n.redial)
	e.touch(n)
	return nil
}

func sameAddr(a, b sctp.Addr) bool { return a.Port == b.Port && slices.Equal(a.IPs, b.IPs) }

// Remove sends what is queued, shuts the associations down and forgets the
// neighbour. It returns at once, and the name is free from then on. If the
// neighbour was up, [Down] follows, and in any case [Removed].
func (n *Neighbour) Remove() {
	n.ep.mu.Lock()
	defer n.ep.unlock()
	n.remove()
}

func (n *Neighbour) remove() {
	if !n.removed {
		n.removed = true
		n.ep.roster.remove(n)
		cancel(&n.redial)
		n.shutDown()
	}
}

// shutDown stops taking messages. settle ends the associations once they have
// taken the queue.
func (n *Neighbour) shutDown() {
	for _, a := range n.associations {
		if a.lane == nil {
			a.abort(errUnwanted)
		} else if !n.closing {
			a.limitShutdown()
		}
	}
	n.closing = n.lanes > 0
	n.writers.Wake()
	n.ep.touch(n)
}

var errUnwanted = errors.New("the association is no longer wanted")

// AddAssociation dials a further association to a neighbour that is up, under
// [ProfileENDC] or [ProfileXn]. [AssociationUp] or [AssociationDown] tells the outcome. UEs
// stay where they are, and new ones go to the association that has the fewest.
func (n *Neighbour) AddAssociation(cfg AssociationConfig) (AssociationID, error) {
	e := n.ep
	e.mu.Lock()
	defer e.unlock()
	port := e.ports[0]
	if cfg.Local.Port != 0 || len(cfg.Local.IPs) > 0 {
		i := slices.IndexFunc(e.ports, func(p *sctp.Endpoint) bool { return sameAddr(p.Addr(), cfg.Local) })
		if i < 0 {
			return 0, fmt.Errorf("bearer: %v is not an address that Listen has returned", cfg.Local)
		}
		port = e.ports[i]
	}
	switch {
	case !e.rules.several:
		return 0, e.errSingle()
	case e.rules.fixedPorts && port.Addr().Port != e.rules.port:
		return 0, fmt.Errorf("bearer: %v always dials from port %d, not %d", e.cfg.Profile, e.rules.port, port.Addr().Port)
	case e.rules.announces && len(cfg.Update) == 0:
		return 0, errors.New("bearer: an added Xn association starts with a configuration update; set Update")
	case len(n.associations) >= route.MaxLanes:
		return 0, fmt.Errorf("bearer: %w: a neighbour has at most %d associations", ErrLimit, route.MaxLanes)
	}
	if err := cmp.Or(n.sendable(), e.checkSize(len(cfg.Update))); err != nil {
		return 0, err
	}
	remote := sctp.Addr{IPs: cfg.Remote.IPs, Port: cmp.Or(cfg.Remote.Port, e.rules.port)}
	if len(remote.IPs) == 0 {
		remote.IPs = n.cfg.Addr.IPs
	}
	a, err := n.connect(port, remote)
	if err != nil {
		return 0, err
	}
	a.added, a.update = true, slices.Clone(cfg.Update)
	return a.id, nil
}

// RemoveAssociation moves an association's traffic to the others and shuts it
// down gracefully. No message is lost or overtaken. [AssociationDown] follows.
func (n *Neighbour) RemoveAssociation(id AssociationID) error {
	n.ep.mu.Lock()
	defer n.ep.unlock()
	for _, a := range n.associations {
		switch {
		case a.id != id || a.state == AssociationClosing:
			continue
		case a.lane == nil:
			a.abort(errUnwanted)
		case n.inService() == 1:
			return ErrLastAssociation
		default:
			a.retire()
			a.shutDown()
		}
		return nil
	}
	return ErrUnknownAssociation
}

// inService counts the associations that take new messages.
func (n *Neighbour) inService() (count int) {
	for _, a := range n.associations {
		if a.state == AssociationActive {
			count++
		}
	}
	return count
}

// settle does what a change to the neighbour has made possible.
func (n *Neighbour) settle() {
	n.feed()
	if n.closing && n.router.Queued() == 0 {
		for _, a := range n.associations {
			a.shutDown()
		}
	}
	switch {
	case len(n.associations) > 0 || n.gone:
	case n.removed || n.learnt:
		n.remove()
		n.gone = true
		n.emit(0, Removed{})
	case n.redial == nil && n.dials():
		n.dial()
	}
}

func (n *Neighbour) dials() bool { return !n.cfg.Passive && !n.removed && len(n.cfg.Addr.IPs) > 0 }

func (n *Neighbour) dial() {
	if _, err := n.connect(n.ep.ports[0], n.cfg.Addr); err != nil {
		n.dialFailed(err)
	}
}

func (n *Neighbour) connect(port *sctp.Endpoint, remote sctp.Addr) (*association, error) {
	conn, err := port.Connect(remote)
	if err != nil {
		return nil, err
	}
	a := n.ep.newAssociation(conn)
	a.dialled = true
	n.attach(a)
	return a, nil
}

func (n *Neighbour) attach(a *association) {
	if a.neighbour == nil {
		a.neighbour, n.associations = n, append(n.associations, a)
	}
}

func (n *Neighbour) dialFailed(err error) {
	if n.lanes > 0 || !n.dials() {
		return
	}
	// The first ErrExists is no news: the peer was quicker, or the neighbour
	// that this one replaces is still shutting down.
	quiet := errors.Is(err, sctp.ErrExists) && !errors.Is(n.lastErr, sctp.ErrExists)
	n.lastErr = err
	n.counters.DialFailures++
	if retry := n.backOff(); !quiet && !n.ep.stalled() {
		n.emit(0, DialFailed{Err: err, Retry: retry})
	}
}

// backOff sets the time of the next dial. The jitter keeps the neighbours of a
// node that has failed from all returning at once.
func (n *Neighbour) backOff() time.Duration {
	e := n.ep
	d := e.cfg.RedialMin
	for i := 0; i < n.failures && d < e.cfg.RedialMax; i++ {
		d += min(d, e.cfg.RedialMax-d)
	}
	d -= time.Duration(e.jitter.Int64N(int64(d)/2 + 1))
	n.failures++
	e.after(&n.redial, d, func() { e.touch(n) })
	return d
}

// stableAfter is how long an interface must last for the backoff to start over.
// Otherwise a peer that accepts and aborts would be dialled at the full rate.
const stableAfter = 10 * time.Second

// down ends the interface, whose last association has gone.
func (n *Neighbour) down(id AssociationID, err error, loss Loss) {
	e := n.ep
	for _, a := range n.associations {
		if a.added { // it has nothing to join now
			a.abort(ErrNoInterface)
		}
	}
	n.unreadDowns++
	n.counters.Downs++
	n.emit(id, Down{Err: err, Loss: loss})
	if e.now()-n.upAt >= stableAfter {
		n.failures = 0
	}
	if n.dials() && !n.closing {
		n.backOff()
	}
	n.lastErr, n.closing, n.wantWritable = err, false, false
	n.writers.Wake()
}
