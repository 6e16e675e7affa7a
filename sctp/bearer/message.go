package bearer

import (
	"fmt"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// A UE is the application's name for one UE's signalling with one neighbour.
// It never goes on the wire, so the two nodes need not use the same. The zero
// UE stands for non-UE-associated signalling, and differs from ForUE(0).
type UE struct{ key route.UE }

// ForUE returns the UE with the given number, such as the node's own UE X2AP ID.
func ForUE(id uint64) UE { return UE{route.UE{ID: id, Valid: true}} }

// ID returns the number given to [ForUE], or false for the zero UE.
func (u UE) ID() (uint64, bool) { return u.key.ID, u.key.Valid }

// String returns "UE 7", or "non-UE".
func (u UE) String() string {
	if !u.key.Valid {
		return "non-UE"
	}
	return fmt.Sprintf("UE %d", u.key.ID)
}

// A Priority orders the messages that wait while an association is congested.
// It never reorders those of one UE: it lifts the ones in front of it instead.
type Priority int8

// The priorities. A message with PriorityHigh is still taken when the queue is
// full, up to twice [Config.QueueLimit].
const (
	PriorityLow Priority = iota - 1
	PriorityNormal
	PriorityHigh
)

// A Message is one PDU of the application protocol.
type Message struct {
	Data []byte
	// UE is whom it is for. On receiving, that is what the [Classifier] said.
	UE UE
	// Priority applies to sending.
	Priority Priority
	// Last says that the message ends the UE's signalling, and releases it.
	Last bool
}

func (m Message) toRoute() route.Message {
	return route.Message{UE: m.UE.key, Level: uint8(m.Priority - PriorityLow), Last: m.Last, Data: m.Data}
}

func fromRoute(m route.Message) Message {
	return Message{UE: UE{m.UE}, Priority: Priority(m.Level) + PriorityLow, Last: m.Last, Data: m.Data}
}

// An AssociationID names an association. An [Endpoint] never uses one twice,
// and gives an association a new one when its peer restarts.
type AssociationID uint64

// A Delivery is the next thing that an [Endpoint] has to say: an event, or if
// Event is nil, a message.
type Delivery struct {
	// Neighbour is nil only for [Refused].
	Neighbour *Neighbour
	// Association is the one that the message came on or the event is about,
	// or zero if the event is about the neighbour as a whole.
	Association AssociationID
	// Stream is the one that the message came on.
	Stream sctp.StreamID
	Event  Event
	Message
}

// A NodeID is a node's global identity, such as its Global NG-RAN Node ID, in
// any form that the application keeps to. It is only compared.
type NodeID string

// A Procedure is a kind of elementary procedure that the bearer has a rule for.
type Procedure uint8

const (
	// ProcedureOther is any that has no rule.
	ProcedureOther Procedure = iota
	// ProcedureSetup is the request or the response that starts an interface.
	ProcedureSetup
	// ProcedureConfigurationUpdate is a node's configuration update, or the
	// answer to one.
	ProcedureConfigurationUpdate
)

// A Class is what the bearer needs to know of a message that it has received.
// The zero Class is non-UE-associated signalling of no special kind.
type Class struct {
	// UE is whom the message is for. The UE is then answered on the same
	// association and, if it is new there, on the same stream.
	UE UE
	// Last says that the message ends the UE's signalling, and releases it.
	Last      bool
	Procedure Procedure
	// Node is the sender, if a setup or a configuration update names it.
	Node NodeID
}

// A Classifier reads as much of the application protocol as the bearer needs.
type Classifier interface {
	// Classify is called once for each message, on arrival. neighbour is its
	// sender's name, or "" on an association that has yet to join one. It must
	// not block, keep pdu or call the Endpoint.
	Classify(neighbour string, pdu []byte) Class
}

// A ClassifierFunc is a function as a [Classifier].
type ClassifierFunc func(neighbour string, pdu []byte) Class

// Classify calls f.
func (f ClassifierFunc) Classify(neighbour string, pdu []byte) Class { return f(neighbour, pdu) }
