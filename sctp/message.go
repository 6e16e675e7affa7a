package sctp

import (
	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// A StreamID names a stream. Messages keep their order within a stream, and a
// loss on one stream does not hold up the others.
type StreamID uint16

// A PPID is a payload protocol identifier, as the plain number that IANA
// lists: 27 for X2AP. It is big-endian on the wire; do not swap it.
type PPID uint32

// A Message is a unit of user data.
type Message struct {
	Data   []byte
	Stream StreamID
	PPID   PPID
	// Unordered lets the message overtake others on its stream.
	Unordered bool
	// Immediate, on sending, asks the peer to acknowledge without delay.
	Immediate bool
	// Partial, on receiving with [Config.PartialDelivery], says that Data is
	// not the end of the message. The association's next data continues it,
	// unless a [Restart] or [Down] comes first.
	Partial bool
}

// A Delivery is the next thing that an association has to say: an event, or if
// Event is nil, a message.
type Delivery struct {
	Conn  *Conn
	Event Event
	Message
}

// An Undelivered is a message that the peer had not acknowledged when the
// association ended or restarted.
type Undelivered struct {
	Message
	// Sent says that it was transmitted, and so may have arrived all the same.
	Sent bool
}

func (m *Message) toEngine() engine.Message {
	e := engine.Message{Data: m.Data, Stream: wire.StreamID(m.Stream), PPID: wire.PPID(m.PPID)}
	if m.Unordered {
		e.Flags |= wire.FlagUnordered
	}
	if m.Immediate {
		e.Flags |= wire.FlagImmediate
	}
	return e
}

func publicMessage(m engine.Message) Message {
	return Message{Data: m.Data, Stream: StreamID(m.Stream), PPID: PPID(m.PPID), Unordered: m.Flags.Has(wire.FlagUnordered)}
}

func publicUndelivered(list []engine.Undelivered) (all []Undelivered) {
	for _, u := range list {
		m := publicMessage(u.Message)
		m.Immediate = u.Flags.Has(wire.FlagImmediate)
		all = append(all, Undelivered{m, u.Sent})
	}
	return all
}
