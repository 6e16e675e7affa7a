package bearer

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// This file decides which neighbour an association belongs to, and what happens
// when that neighbour has one already.

// maxHeld caps the bytes kept for an association that has yet to join.
const maxHeld = 64 << 10

// crossedWithin is how soon after our own dial has succeeded a second
// association counts as the peer's dial at the same time, and not as its restart.
const crossedWithin = 5 * time.Second

// established starts an association on its way into service.
func (a *association) established(streams sctp.Up) {
	e := a.ep
	if a.err != nil {
		return
	}
	a.streams, a.state, e.waiting = streams, AssociationJoining, without(e.waiting, a)
	n := a.neighbour
	if n == nil {
		n = e.neighbourAt(a.remote)
	}
	identifies := e.cfg.Classifier != nil
	switch {
	case e.closed:
		a.abort(errClosing)
	case a.added:
		a.announce()
	case n == nil && !identifies:
		a.joinStranger()
	case n == nil:
		a.await()
	case !e.rules.several || n.inService() == 0 || n.closing:
		a.found(n)
	case !e.rules.announces:
		a.join(n)
	case a.dialled || !identifies && a.crossed(n):
		a.found(n)
	case identifies:
		a.await()
	default:
		a.join(n)
	}
}

// wait counts a among the associations that belong to nobody yet.
func (a *association) wait() {
	if e := a.ep; len(e.waiting) < e.cfg.MaxNeighbours {
		e.waiting = append(e.waiting, a)
	} else {
		a.abort(ErrLimit)
	}
}

// await gives the peer some time to say whose association this is.
func (a *association) await() {
	a.wait()
	a.ep.after(&a.deadline, a.ep.cfg.IdentifyTimeout, func() { a.abort(ErrUnidentified) })
}

// hold keeps a message of an association that is not in service. It is
// delivered when the association joins, or else shown in Refused.
func (a *association) hold(r received) {
	a.held = append(a.held, r)
	a.heldBytes += itemCharge + len(r.buf.B)
	unclaimed := a.neighbour == nil && a.err == nil
	switch {
	case a.added && a.state == AssociationJoining:
		// The peer has put it into service. Held here, this message could be
		// overtaken on another association, since it is acknowledged already.
		a.join(a.neighbour)
	case unclaimed && r.class.Procedure != ProcedureOther && !r.class.UE.key.Valid:
		a.identify(r.class)
	case unclaimed && a.heldBytes > maxHeld:
		a.abort(ErrUnidentified)
	case a.heldBytes > maxHeld+2*a.ep.cfg.QueueLimit:
		a.abort(ErrLimit)
	}
}

// identify acts on the setup or configuration update of an unclaimed association.
func (a *association) identify(class Class) {
	e := a.ep
	n := e.roster.byID[class.Node]
	if class.Procedure == ProcedureConfigurationUpdate {
		// TS 38.422 §7: the Global NG-RAN Node ID names the interface, whatever the address.
		switch {
		case !e.rules.several:
			a.abort(ErrUnknownNeighbour)
		case n == nil || n.inService() == 0 || n.closing:
			a.abort(ErrNoInterface)
		default:
			a.join(n)
		}
		return
	}
	switch at := e.neighbourAt(a.remote); {
	case n != nil && (n == at || len(n.cfg.Addr.IPs) == 0 || e.cfg.AcceptUnknown):
		a.found(n)
	case at == nil:
		a.joinStranger()
	case at.id != "" && class.Node != "" && at.id != class.Node:
		a.abort(wrongNode(class.Node, at.id))
	default:
		a.found(at)
	}
}

func wrongNode(got, want NodeID) error {
	return fmt.Errorf("%w: it is %q, not %q", ErrWrongNode, got, want)
}

// joinStranger makes a neighbour for a node that nobody has configured.
func (a *association) joinStranger() {
	e := a.ep
	if !e.cfg.AcceptUnknown {
		a.abort(ErrUnknownNeighbour)
		return
	}
	addr := a.remote
	if e.rules.fixedPorts {
		addr.Port = e.rules.port
	}
	n, err := e.addNeighbour(NeighbourConfig{Addr: addr, Passive: true})
	if err != nil {
		a.abort(err)
		return
	}
	n.learnt = true
	a.join(n)
}

// found makes a the start of a new interface with n. An old one ends first:
// the peer would not have begun another if it still had that.
func (a *association) found(n *Neighbour) {
	switch err := a.vouchesFor(n); {
	case err != nil:
		a.abort(err)
		return
	case n.lanes == 0:
		a.join(n)
		return
	case a.crossed(n) && a.dialled != a.leads():
		a.abort(ErrDuplicate)
		return
	}
	why := sctp.ErrRestarted
	if a.crossed(n) {
		why = ErrDuplicate
	}
	n.attach(a)
	a.successor = true
	n.abortOthers(a, why)
}

// crossed reports whether a and the association that n has were dialled at
// about the same time, one by each side.
func (a *association) crossed(n *Neighbour) bool {
	for _, old := range n.associations {
		if old.founding && old.state == AssociationActive {
			return old.dialled != a.dialled && (a.dialled || a.ep.now()-n.upAt < crossedWithin)
		}
	}
	return false
}

// leads reports whether ours is the dial that stands when two have crossed
// without SCTP noticing. It is that of the lower address, which both sides see alike.
func (a *association) leads() bool {
	lowest := func(addr sctp.Addr) netip.AddrPort {
		return netip.AddrPortFrom(slices.MinFunc(addr.IPs, netip.Addr.Compare), addr.Port)
	}
	local := a.conn.LocalAddr().(sctp.Addr)
	if len(local.IPs) == 0 {
		for _, path := range a.conn.Status().Paths {
			local.IPs = append(local.IPs, path.Source)
		}
	}
	return len(local.IPs) > 0 && len(a.remote.IPs) > 0 && lowest(local).Compare(lowest(a.remote)) < 0
}

func (n *Neighbour) abortOthers(keep *association, why error) {
	for _, a := range n.associations {
		if a != keep {
			a.abort(why)
		}
	}
}

// adoptWaiting gives a neighbour that is down an association that waits for
// it: one that had to identify itself because the neighbour seemed to be up.
func (n *Neighbour) adoptWaiting() {
	for _, a := range slices.Concat(n.associations, n.ep.waiting) {
		if n.lanes > 0 || n.removed {
			return
		}
		claimed := a.successor && a.neighbour == n || a.neighbour == nil && n.ep.neighbourAt(a.remote) == n
		if claimed && a.state == AssociationJoining {
			a.join(n)
		}
	}
}

// announce sends the configuration update on an association that we have added.
// Another stream could overtake it, so the rest waits until the peer has it.
func (a *association) announce() {
	if len(a.update) > 0 {
		a.ep.after(&a.deadline, a.ep.cfg.IdentifyTimeout, func() { a.abort(ErrUnidentified) })
		if a.send(sctp.Message{Data: a.update, Immediate: true}) != nil {
			return // the association has ended already, and an event follows
		}
	}
	a.announced()
}

func (a *association) announced() {
	if a.added && a.state == AssociationJoining && a.flushed() {
		a.join(a.neighbour)
	}
}

// join puts a into service.
func (a *association) join(n *Neighbour) {
	e := a.ep
	err := a.vouchesFor(n)
	if n.lanes >= route.MaxLanes {
		err = ErrLimit
	}
	if err != nil {
		a.abort(err)
		return
	}
	e.waiting = without(e.waiting, a)
	cancel(&a.deadline)
	n.attach(a)
	pairs := min(a.streams.OutStreams, a.streams.InStreams)
	a.state, a.lane = AssociationActive, n.router.Add(pairs)
	if n.lanes++; n.lanes == 1 {
		n.up(a)
	} else {
		n.emit(a.id, AssociationUp{a.remote})
	}
	if pairs < 2 {
		n.emit(a.id, TooFewStreams(a.streams))
	}
	for _, r := range a.held {
		a.deliver(r)
	}
	a.held, a.heldBytes, a.update = nil, 0, nil
	e.touch(n)
}

func (n *Neighbour) up(a *association) {
	a.founding, n.upAt, n.lastErr = true, n.ep.now(), nil
	cancel(&n.redial)
	n.emit(a.id, Up{Dialled: a.dialled})
	for _, dial := range n.associations {
		// A dial that leads goes on, since the peer may have made way for it already.
		if dial.state == AssociationConnecting && !a.leads() {
			dial.abort(errUnwanted)
		}
	}
}

// checkProcedure looks at non-UE-associated signalling on an association in service.
func (a *association) checkProcedure(class Class) {
	e, n := a.ep, a.neighbour
	first := !a.spoke
	a.spoke = true
	switch {
	case class.Procedure == ProcedureOther || a.state != AssociationActive:
		return
	case first && class.Procedure == ProcedureConfigurationUpdate && a.founding && !a.dialled && e.rules.announces:
		a.abort(ErrNoInterface) // the peer adds to an interface that we have lost
		return
	case first && class.Procedure == ProcedureSetup && !a.founding && !a.dialled && e.now()-n.upAt >= crossedWithin:
		n.abortOthers(a, sctp.ErrRestarted) // the peer has lost the interface
	}
	if class.Node == "" || class.Node == n.id || n.removed {
		return
	}
	switch other := e.roster.byID[class.Node]; {
	case n.cfg.ID != "":
		a.abort(wrongNode(class.Node, n.cfg.ID))
	case other != nil && (other.lanes > 0 || other.cfg.ID != ""):
		a.abort(fmt.Errorf("%w: %q is the neighbour %q", ErrDuplicate, class.Node, other.name))
	default:
		if other != nil {
			e.roster.setID(other, "")
		}
		e.roster.setID(n, class.Node)
	}
}
