package stack

import (
	"errors"
	"io"
	"net/netip"

	"github.com/tnlstack/tnl/internal/netio"
)

// A Node is an IP host that SCTP and GTP-U can run on: a [*Stack], or the
// machine's own sockets from package host. Other packages cannot implement it;
// to carry packets some other way, give a Stack your own [Link].
type Node interface {
	// Addrs returns the node's addresses.
	Addrs() []netip.Addr
	// Clock returns the clock that the node's timers and deadlines follow.
	Clock() Clock
	// Rand returns the node's source of randomness. It never fails and is
	// safe for concurrent use.
	Rand() io.Reader

	netio.Provider
}

// A DSCP is a Differentiated Services code point (RFC 2474), from 0 to 63.
type DSCP uint8

// MaxDSCP is the highest code point.
const MaxDSCP DSCP = 63

// EncapsulationPort is the UDP port registered for SCTP in UDP.
const EncapsulationPort = 9899

// An Encapsulation carries all of a node's SCTP in UDP (RFC 6951). With the
// zero value, SCTP is carried directly in IP.
type Encapsulation struct {
	// Port is the node's UDP port. Zero picks a free one.
	Port uint16
	// PeerPort is where to send until a peer's own packets show its port.
	// Zero means Port.
	PeerPort uint16
}

// Errors that binding and sending on any [Node] wrap.
var (
	// ErrPortInUse means that another endpoint holds the address and port.
	ErrPortInUse = errors.New("port is in use")
	// ErrNotLocal means that the address does not belong to the node.
	ErrNotLocal = errors.New("not an address of this node")
	// ErrNoRoute means that the node has no way to reach the address.
	ErrNoRoute = errors.New("no route")
	// ErrTooBig means that a datagram exceeds the MTU and may not be
	// fragmented, or exceeds what IP can carry.
	ErrTooBig = errors.New("datagram is too big")
)
