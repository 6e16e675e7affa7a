package bearer

import (
	"errors"

	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

// An association is one life of an SCTP association: a restart makes a new one.
//
//	dialled:   Connecting → (if added: Joining, until its update is acknowledged) → Active
//	accepted:  Joining, until it is known whose it is → Active
//	either:    Active → Closing
type association struct {
	ep        *Endpoint
	conn      *sctp.Conn
	session   *dtls.Session // nil without DTLS
	id        AssociationID
	neighbour *Neighbour  // nil until it is known
	lane      *route.Lane // nil until it is in service
	state     AssociationState
	streams   sctp.Up
	remote    sctp.Addr
	deadline  stack.Timer
	err       error // why we aborted it

	dialled, added bool
	founding       bool   // it brought the neighbour up
	update         []byte // to send first

	held      []received // until it is in service
	heldBytes int
	successor bool // it takes over when the neighbour's others have gone

	spoke     bool // it has carried non-UE-associated signalling from the peer
	wrongPPID bool
	shutting  bool
}

type received struct {
	buf    *pool.Buffer
	stream sctp.StreamID
	ppid   sctp.PPID
	class  Class
}

func (e *Endpoint) newAssociation(conn *sctp.Conn) *association {
	e.lastID++
	a := &association{ep: e, conn: conn, id: e.lastID}
	e.conns[conn] = a
	return a
}

func (a *association) handle(d sctp.Delivery) {
	if a.neighbour != nil && d.Event != nil {
		a.ep.touch(a.neighbour)
	}
	switch event := d.Event.(type) {
	case nil:
		a.receive(d.Message)
	case sctp.Up:
		a.established(event)
	case sctp.Down:
		a.ended(event.Err, event.Undelivered)
	case sctp.PeerShutdown:
		if a.lane != nil {
			a.retire()
			a.limitShutdown()
		}
	case sctp.Drained:
		a.announced()
	case sctp.PathChange:
		if a.lane != nil {
			a.neighbour.emit(a.id, PathChange(event))
		}
	}
}

func (a *association) receive(m sctp.Message) {
	r := received{buf: pool.Copy(m.Data), stream: m.Stream, ppid: m.PPID}
	if c := a.ep.cfg.Classifier; c != nil {
		name := ""
		if a.neighbour != nil {
			name = a.neighbour.name
		}
		r.class = c.Classify(name, m.Data)
	}
	if a.lane != nil {
		a.deliver(r)
	} else {
		a.hold(r)
	}
}

// deliver passes on a message of an association that is in service.
func (a *association) deliver(r received) {
	e, n := a.ep, a.neighbour
	if want := e.ppid(); r.ppid != want {
		if n.counters.WrongPPIDs++; !a.wrongPPID {
			a.wrongPPID = true
			n.emit(a.id, WrongPPID{Got: r.ppid, Want: want})
		}
	}
	if e.cfg.Classifier != nil {
		a.follow(r)
	}
	size := len(r.buf.B)
	n.counters.MessagesReceived++
	n.counters.BytesReceived += uint64(size)
	m := Message{UE: r.class.UE, Last: r.class.Last}
	e.deliver(Delivery{Neighbour: n, Association: a.id, Stream: r.stream, Message: m}, r.buf, size)
}

// follow applies the rules that depend on what a message is.
func (a *association) follow(r received) {
	n, class := a.neighbour, r.class
	if !class.UE.key.Valid {
		a.checkProcedure(class)
	}
	switch {
	case class.Last && class.UE.key.Valid:
		n.router.Release(class.UE.key)
	case class.Procedure == ProcedureConfigurationUpdate: // which an added association carries by right
	default:
		moved, err := n.router.Heard(a.ep.now(), class.UE.key, a.lane, uint16(r.stream))
		if err != nil {
			n.counters.UEsOverLimit++
		}
		if moved {
			n.emit(a.id, Rebound{class.UE})
		}
		if n.router.Queued() > 0 {
			a.ep.touch(n)
		}
	}
}

// retire takes the traffic off an association that is about to end.
func (a *association) retire() {
	if a.state = AssociationClosing; a.lane != nil {
		a.neighbour.router.Retire(a.lane)
		a.neighbour.writers.Wake()
		a.ep.touch(a.neighbour)
	}
}

func (a *association) shutDown() {
	if !a.shutting && a.err == nil {
		a.shutting, a.state = true, AssociationClosing
		a.limitShutdown()
		a.startShutdown()
	}
}

var errSlowShutdown = errors.New("shutdown took too long")

func (a *association) limitShutdown() {
	if a.deadline == nil {
		a.ep.after(&a.deadline, a.ep.cfg.ShutdownTimeout, func() { a.abort(errSlowShutdown) })
	}
}

// abort ends the association. SCTP then delivers what it has received, and Down.
func (a *association) abort(err error) {
	if a.err == nil {
		a.err = err
		a.retire()
		a.conn.Abort(err.Error())
	}
}

// ended accounts for an association that SCTP has finished with.
func (a *association) ended(err error, undelivered []sctp.Undelivered) {
	e, n := a.ep, a.neighbour
	cancel(&a.deadline)
	delete(e.conns, a.conn)
	if a.err != nil {
		err = a.err
	}
	if a.lane == nil {
		a.failed(err)
	} else {
		loss := a.loss(undelivered)
		n.associations = without(n.associations, a)
		if n.lanes--; n.lanes > 0 {
			n.emit(a.id, AssociationDown{Err: err, Loss: loss})
		} else {
			n.down(a.id, err, loss)
		}
	}
	if n != nil {
		n.adoptWaiting()
		e.touch(n)
	}
}

// failed is ended for an association that was never in service.
func (a *association) failed(err error) {
	e, n := a.ep, a.neighbour
	e.waiting = without(e.waiting, a)
	if n != nil {
		n.associations = without(n.associations, a)
	}
	if err == nil {
		err = sctp.ErrShutdown
	}
	if len(a.held) > 0 || !a.dialled && !e.closed {
		event := Refused{Remote: a.remote, Err: err}
		for _, r := range a.held {
			event.Messages = append(event.Messages, r.buf.B) // the application keeps the buffer
		}
		e.stats.Refused++
		e.deliver(Delivery{Association: a.id, Event: event}, nil, a.heldBytes)
	}
	switch {
	case a.added:
		n.emit(a.id, AssociationDown{Err: err})
	case a.dialled && !errors.Is(err, errUnwanted):
		n.dialFailed(err)
	}
}

func (a *association) loss(undelivered []sctp.Undelivered) (loss Loss) {
	var unacked []route.Message
	for _, u := range undelivered {
		unacked = append(unacked, Message{Data: u.Data}.toRoute())
	}
	a.lane.Recall(unacked)
	for i, u := range undelivered {
		loss.Undelivered = append(loss.Undelivered, Undelivered{fromRoute(unacked[i]), u.Sent})
	}
	ues, unsent := a.neighbour.router.Drop(a.lane, unacked)
	for _, m := range unsent {
		loss.Undelivered = append(loss.Undelivered, Undelivered{Message: fromRoute(m)})
	}
	for _, ue := range ues {
		loss.UEs = append(loss.UEs, UE{ue})
	}
	a.neighbour.counters.HandedBack += uint64(len(loss.Undelivered))
	return loss
}
