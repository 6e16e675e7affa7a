package bearer

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// An Event is news of a neighbour or of one of its associations. Events come
// in order with the messages. More kinds may be added, so ignore those that
// you do not know.
type Event interface {
	// String describes the event in a line.
	String() string
	event()
}

// Up says that the neighbour has its first association. The interface is new:
// run the setup procedure.
type Up struct {
	// Dialled says that we opened the association. If both sides dialled at
	// once, it is true on both.
	Dialled bool
}

// Down says that the neighbour has lost its last association, and that all its
// UEs are released. A peer's restart is a Down whose Err is
// [sctp.ErrRestarted], and then an [Up].
type Down struct {
	// Err is nil after a graceful shutdown.
	Err error
	Loss
}

// AssociationUp says that a further association is in service.
type AssociationUp struct{ Remote sctp.Addr }

// AssociationDown says that an association has ended, or could not be added,
// while the neighbour has others. Its UEs move to those. It is not redialled.
type AssociationDown struct {
	// Err is nil after a graceful shutdown.
	Err error
	Loss
}

// A Loss is what the end of an association has cost.
type Loss struct {
	// UEs were bound to it or have a message in Undelivered, in order of ID.
	UEs []UE
	// Undelivered has each UE's messages in the order of sending.
	Undelivered []Undelivered
}

// An Undelivered is a message that the peer has not acknowledged.
type Undelivered struct {
	Message
	// Sent says that it was transmitted, and so may have arrived all the same.
	Sent bool
}

// DialFailed says that a neighbour which is down could not be reached.
type DialFailed struct {
	Err error
	// Retry is how long it is until the next attempt.
	Retry time.Duration
}

// Refused says that an association which the peer opened has ended without
// joining a neighbour.
type Refused struct {
	Remote sctp.Addr
	Err    error
	// Messages are what it had carried until then.
	Messages [][]byte
}

// Removed is a neighbour's last event.
type Removed struct{}

// Rebound says that the peer has moved a UE, or non-UE-associated signalling,
// by sending on [Delivery.Association]. That message comes next.
type Rebound struct{ UE UE }

// Congestion says that the queue has reached [Config.CongestionOnset], or has
// fallen again to [Config.CongestionAbatement].
type Congestion struct{ Onset bool }

// Writable says that there is room again, after [Neighbour.TrySend] found none.
type Writable struct{}

// TooFewStreams says that an association has no pair of streams for UEs. It
// carries only non-UE-associated signalling.
type TooFewStreams struct{ OutStreams, InStreams uint16 }

// WrongPPID reports the first message on an association whose PPID is not the
// profile's. Such messages are delivered like any other, and counted.
type WrongPPID struct{ Got, Want sctp.PPID }

// PathChange says that an address of the peer was confirmed, has stopped
// answering, or answers again.
type PathChange struct {
	Addr  netip.Addr
	State sctp.PathState
}

func (Up) event()              {}
func (Down) event()            {}
func (AssociationUp) event()   {}
func (AssociationDown) event() {}
func (DialFailed) event()      {}
func (Refused) event()         {}
func (Removed) event()         {}
func (Rebound) event()         {}
func (Congestion) event()      {}
func (Writable) event()        {}
func (TooFewStreams) event()   {}
func (WrongPPID) event()       {}
func (PathChange) event()      {}

// String describes the event in a line.
func (Up) String() string { return "up" }

// String describes the event in a line.
func (e Down) String() string { return "down" + e.describe(e.Err) }

// String describes the event in a line.
func (e AssociationUp) String() string { return fmt.Sprintf("association with %v added", e.Remote) }

// String describes the event in a line.
func (e AssociationDown) String() string { return "association down" + e.describe(e.Err) }

func (l Loss) describe(err error) (s string) {
	if err != nil {
		s = ": " + err.Error()
	}
	if len(l.UEs)+len(l.Undelivered) > 0 {
		s += fmt.Sprintf(" (UEs affected: %d, messages handed back: %d)", len(l.UEs), len(l.Undelivered))
	}
	return s
}

// String describes the event in a line.
func (e DialFailed) String() string {
	return fmt.Sprintf("dial failed: %v; trying again in %v", e.Err, e.Retry.Round(time.Millisecond))
}

// String describes the event in a line.
func (e Refused) String() string { return fmt.Sprintf("refused %v: %v", e.Remote, e.Err) }

// String describes the event in a line.
func (Removed) String() string { return "removed" }

// String describes the event in a line.
func (e Rebound) String() string { return fmt.Sprintf("the peer moved %v signalling", e.UE) }

// String describes the event in a line.
func (e Congestion) String() string {
	if e.Onset {
		return "congested"
	}
	return "congestion abated"
}

// String describes the event in a line.
func (Writable) String() string { return "writable" }

// String describes the event in a line.
func (e TooFewStreams) String() string {
	return fmt.Sprintf("%d streams out and %d in leave none for UEs; the peer must offer at least 2 each way",
		e.OutStreams, e.InStreams)
}

// String describes the event in a line.
func (e WrongPPID) String() string {
	return fmt.Sprintf("the peer sends PPID %d, not %d", e.Got, e.Want)
}

// String describes the event in a line.
func (e PathChange) String() string { return sctp.PathChange(e).String() }
