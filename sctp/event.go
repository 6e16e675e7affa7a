package sctp

import (
	"fmt"
	"net/netip"

	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// An Event is one of [Up], [Restart], [Down], [PathChange], [PeerShutdown],
// [PeerError], [Writable] and [Drained]. Events come in order with the data.
// More kinds may be added, so ignore those that you do not know.
type Event interface {
	// String describes the event in a line.
	String() string
	isEvent()
}

// Up is the first delivery of an established association.
type Up struct {
	// OutStreams and InStreams are the counts that the two sides agreed on.
	OutStreams, InStreams uint16
}

// Restart says that the peer lost its state and opened the association anew.
// What came before is from its old life, and what follows is from the new one.
type Restart struct {
	// OutStreams and InStreams are the new counts.
	OutStreams, InStreams uint16
	// Undelivered is what was queued for the old peer, oldest first.
	Undelivered []Undelivered
}

// Down is an association's last delivery, and the only one if its handshake failed.
type Down struct {
	// Err is nil after a graceful shutdown.
	Err error
	// Undelivered is what was still queued, oldest first.
	Undelivered []Undelivered
}

// PathChange says that an address of the peer was confirmed, has stopped
// answering, or answers again.
type PathChange struct {
	Addr  netip.Addr
	State PathState
}

// PeerShutdown says that the peer has begun a graceful shutdown: all its data
// has been delivered, and it takes only what we have queued already.
type PeerShutdown struct{}

// PeerError is a complaint from the peer that does not end the association.
type PeerError struct {
	Cause Cause
	// Info is up to 256 bytes that came with the cause.
	Info []byte
}

// Writable says that there is room again, after [Conn.TrySend] found none.
type Writable struct{}

// Drained says that all that was queued is acknowledged, after [Conn.TryFlush]
// found that it was not.
type Drained struct{}

// String describes the event in a line.
func (e Up) String() string {
	return fmt.Sprintf("up, %d streams out and %d in", e.OutStreams, e.InStreams)
}

// String describes the event in a line.
func (e Restart) String() string {
	return fmt.Sprintf("peer restarted, %d streams out and %d in%s", e.OutStreams, e.InStreams, handedBack(e.Undelivered))
}

// String describes the event in a line.
func (e Down) String() string {
	if e.Err == nil {
		return "closed"
	}
	return fmt.Sprintf("down: %v%s", e.Err, handedBack(e.Undelivered))
}

// String describes the event in a line.
func (e PathChange) String() string { return fmt.Sprintf("path %v %v", e.Addr, e.State) }

// String describes the event in a line.
func (PeerShutdown) String() string { return "peer is shutting down" }

// String describes the event in a line.
func (e PeerError) String() string { return "peer reports an error: " + e.Cause.String() }

// String describes the event in a line.
func (Writable) String() string { return "writable" }

// String describes the event in a line.
func (Drained) String() string { return "drained" }

func handedBack(list []Undelivered) string {
	if len(list) == 0 {
		return ""
	}
	return fmt.Sprintf("; %d undelivered", len(list))
}

func (Up) isEvent()           {}
func (Restart) isEvent()      {}
func (Down) isEvent()         {}
func (PathChange) isEvent()   {}
func (PeerShutdown) isEvent() {}
func (PeerError) isEvent()    {}
func (Writable) isEvent()     {}
func (Drained) isEvent()      {}

func publicEvent(n *engine.Notice) Event {
	switch n.Kind {
	case engine.Up:
		return Up{n.OutStreams, n.InStreams}
	case engine.Restart:
		return Restart{n.OutStreams, n.InStreams, publicUndelivered(n.Undelivered)}
	case engine.Down:
		return Down{publicError(n.Err), publicUndelivered(n.Undelivered)}
	case engine.PathChange:
		return PathChange{n.Addr, PathState(n.State)}
	case engine.PeerShutdown:
		return PeerShutdown{}
	case engine.PeerError:
		return PeerError{Cause(n.Code), n.Info}
	case engine.Writable:
		return Writable{}
	default:
		return Drained{}
	}
}
