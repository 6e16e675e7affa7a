// Package netio is the contract between the protocols (sctp, gtpu) and the
// nodes that carry them (stack, stack/host): sockets that move datagrams in
// batches and call their owner instead of being read.
package netio

import "net/netip"

// A Protocol is an IP protocol number.
type Protocol uint8

// The protocols that can be bound.
const (
	UDP  Protocol = 17
	SCTP Protocol = 132
)

// A Network opens sockets.
type Network interface {
	// Bind claims a port. The handler may be called before Bind returns.
	Bind(b Binding) (Socket, error)
}

// A Binding says which datagrams a socket receives.
type Binding struct {
	Protocol Protocol
	Addrs    []netip.Addr // none means all of the node's
	Port     uint16       // zero picks a free one
	Handler  Handler
}

// A Handler is called, with no lock of the network held, by whichever
// goroutine received the packets. It may send. Its arguments are borrowed.
type Handler interface {
	// HandleDatagrams takes unicast datagrams in their order of arrival.
	HandleDatagrams(batch []Datagram)
	// HandleICMP takes an error about a datagram that the socket sent.
	HandleICMP(e ICMPError)
}

// A CloseHandler is a Handler that wants to know when its node closes.
type CloseHandler interface {
	// HandleClose is called once, with no lock of the network held, if the
	// socket is still open. Nothing can be sent any more.
	HandleClose()
}

// A Terminator is a link's receiver that never passes a packet on, so that a
// link which vouches for one need not compute its checksum.
type Terminator interface{ TerminatesPackets() }

// A Socket is a bound port. Its methods are safe for concurrent use and never
// call the Handler: what a node sends to itself arrives later.
type Socket interface {
	// Addrs returns the bound addresses, with a wildcard expanded.
	Addrs() []netip.Addr
	// Port returns the bound port.
	Port() uint16
	// Routes appends the ways to reach remote from the bound addresses, best
	// first, one for each usable source address.
	Routes(dst []Route, remote netip.Addr) []Route
	// Send transmits the batch in order, and may write to its headroom. A
	// datagram that cannot be sent is dropped and counted, the rest still go,
	// and the first such error is returned.
	Send(b *Batch) error
	// Close frees the port. It does not wait for a running Handler, so a
	// Handler may call it.
	Close() error
}

// A Route is one way to reach an address.
type Route struct {
	Source   netip.Addr
	MTU      int // of the first link, in IP bytes
	Overhead int // the IP header, and the UDP header if there is one
}

// An Envelope is what the layers below a protocol say about a datagram.
//
// The ports are UDP ports. For SCTP directly on IP they are zero. For SCTP in
// UDP (RFC 6951) a zero remote port means the node's default for its peers.
// On sending, the socket supplies the local port, and the local address too
// when that is unset.
type Envelope struct {
	Local, Remote netip.AddrPort
	TOS           uint8  // the DSCP shifted left by two
	Fragment      bool   // on sending: IP may fragment it; otherwise DF is set
	PathMTU       uint16 // with Fragment: the largest fragment, if below the link's MTU
}

// A Datagram is a UDP payload, or an SCTP packet from its common header on.
type Datagram struct {
	Envelope
	Data []byte
}

// An ICMPKind is a class of ICMP error, alike for both IP versions.
type ICMPKind uint8

// The errors that protocols act on.
const (
	HostUnreachable ICMPKind = iota + 1
	PortUnreachable
	ProtocolUnreachable
	TooBig
)

// An ICMPError reports the fate of a datagram that was sent. Data is as much
// of it as the error quoted, and is not to be trusted.
type ICMPError struct {
	Datagram
	Kind ICMPKind
	MTU  int // for TooBig, in IP bytes
}

// A Provider has a Network. Only a type that embeds a [Seal] is one, which
// keeps this package out of the public API.
type Provider interface{ network() Network }

// A Seal makes the type that embeds it a [Provider].
type Seal struct{ n Network }

// NewSeal returns a Seal that provides n.
func NewSeal(n Network) Seal { return Seal{n} }

func (s Seal) network() Network { return s.n }

// Of returns p's Network.
func Of(p Provider) Network { return p.network() }
