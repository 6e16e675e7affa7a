package bearer

import (
	"errors"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// Errors of calls, which change nothing. Match them with [errors.Is].
var (
	// ErrDown means that the neighbour is not up, or that its last [Down] is
	// unread: nothing meant for a peer's past life may reach its new one.
	ErrDown = route.ErrNoLane
	// ErrWouldBlock means that the queue is full. A [Writable] event follows.
	ErrWouldBlock = sctp.ErrWouldBlock
	// ErrNoUEStream means that there is no stream but the one for
	// non-UE-associated signalling: see [TooFewStreams].
	ErrNoUEStream = route.ErrNoUEStream
	// ErrTooManyUEs means that the neighbour has [Config.MaxUEs].
	ErrTooManyUEs = route.ErrTooManyUEs
	// ErrExists means that another neighbour has the name, address or node ID.
	ErrExists = errors.New("neighbour exists")
	// ErrUnknownAssociation means that the neighbour has no such association in service.
	ErrUnknownAssociation = errors.New("no such association in service")
	// ErrLastAssociation means that the association is the neighbour's only one.
	ErrLastAssociation = errors.New("it is the last association; remove the neighbour instead")
)

// Errors for which the bearer ends an association. The peer is told the text.
var (
	// ErrUnknownNeighbour means that neither its address nor its node ID is known.
	ErrUnknownNeighbour = errors.New("not a neighbour of this node")
	// ErrUnidentified means that [Config.IdentifyTimeout] has passed.
	ErrUnidentified = errors.New("association did not identify itself")
	// ErrNoInterface means that a configuration update came for an interface
	// that is not set up.
	ErrNoInterface = errors.New("no interface to join; set one up first")
	// ErrWrongNode means that the peer is not the node that was expected.
	ErrWrongNode = errors.New("not the expected node")
	// ErrDuplicate means that the pair of nodes has an association already.
	ErrDuplicate = errors.New("the nodes have an association already")
	// ErrLimit means that there are too many neighbours or associations. Calls
	// return it too.
	ErrLimit = errors.New("too many neighbours or associations")
)
