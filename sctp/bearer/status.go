package bearer

import (
	"crypto/x509"
	"fmt"
	"slices"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// Status is a snapshot of a neighbour.
type Status struct {
	// Config has its defaults filled in.
	Config NeighbourConfig
	// ID is the configured node ID, or the one that the peer has given.
	ID NodeID
	// Learnt says that [Config.AcceptUnknown] made the neighbour.
	Learnt bool
	// Up says that it takes messages. If not, Err is why it last went down or
	// could not be dialled, if it has.
	Up  bool
	Err error
	// UEs is how many it has that are not released.
	UEs int
	// Queued is how much of [Config.QueueLimit] is in use.
	Queued       int
	Congested    bool
	Counters     Counters
	Associations []AssociationStatus
}

// Counters are a neighbour's totals.
type Counters struct {
	// Messages and their bytes count as sent when queued, and as received on arrival.
	MessagesSent, MessagesReceived uint64
	BytesSent, BytesReceived       uint64
	// HandedBack counts the messages in every [Loss].
	HandedBack uint64
	// Downs counts [Down] events, and Restarts the restarts of an association.
	Downs, Restarts, DialFailures uint64
	// WrongPPIDs counts messages with another PPID than the profile's, and
	// UEsOverLimit those whose UE got no binding because of [Config.MaxUEs].
	WrongPPIDs, UEsOverLimit uint64
}

// AssociationStatus is a snapshot of one of a neighbour's associations.
type AssociationStatus struct {
	ID            AssociationID
	State         AssociationState
	Local, Remote sctp.Addr
	Dialled       bool
	// NonUE says that it is the one for non-UE-associated signalling.
	NonUE bool
	// UEs is how many are bound to it.
	UEs int
	// Certificate is the peer's, under DTLS.
	Certificate *x509.Certificate
	SCTP        sctp.Status
}

// An AssociationState says how far an association is from carrying traffic.
type AssociationState uint8

const (
	// AssociationConnecting is in a handshake.
	AssociationConnecting AssociationState = iota
	// AssociationJoining is established, and not yet part of the interface.
	AssociationJoining
	// AssociationActive is in service.
	AssociationActive
	// AssociationClosing takes no new messages.
	AssociationClosing
)

// String returns "connecting", "joining", "active" or "closing".
func (s AssociationState) String() string {
	if names := [...]string{"connecting", "joining", "active", "closing"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("state %d", uint8(s))
}

// Status returns a snapshot of the neighbour, also after it was removed.
func (n *Neighbour) Status() Status {
	n.ep.mu.Lock()
	defer n.ep.mu.Unlock()
	s := Status{
		Config:    n.cfg,
		ID:        n.id,
		Learnt:    n.learnt,
		Up:        n.inService() > 0 && !n.closing,
		Err:       n.lastErr,
		UEs:       n.router.UEs(),
		Queued:    n.router.Queued(),
		Congested: n.router.Congested(),
		Counters:  n.counters,
	}
	s.Config.Addr.IPs = slices.Clone(s.Config.Addr.IPs)
	common, _ := n.router.Binding(route.UE{})
	for _, a := range n.associations {
		as := AssociationStatus{
			ID:          a.id,
			State:       a.state,
			Local:       a.conn.LocalAddr().(sctp.Addr),
			Remote:      a.conn.RemoteAddr().(sctp.Addr),
			Dialled:     a.dialled,
			Certificate: a.certificate(),
			SCTP:        a.conn.Status(),
		}
		if a.lane != nil {
			as.NonUE, as.UEs = a.lane == common, a.lane.UEs()
		}
		s.Associations = append(s.Associations, as)
	}
	return s
}

// Stats are an endpoint's totals.
type Stats struct {
	// Neighbours is how many there are now, and Unidentified how many
	// associations have yet to say whose they are.
	Neighbours, Unidentified int
	// Refused counts [Refused] events.
	Refused uint64
	// SCTP has the counters of each local address, in the order of opening.
	SCTP []sctp.Stats
}

// Stats returns the endpoint's totals.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.stats
	s.Neighbours, s.Unidentified = len(e.roster.byName), len(e.waiting)
	for _, port := range e.ports {
		s.SCTP = append(s.SCTP, port.Stats())
	}
	return s
}
