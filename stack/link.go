package stack

// A Link carries whole IPv4 and IPv6 packets, with no link-layer header.
// TUN devices, simulated wires and GTP-U tunnels are links; implement it to
// add your own.
//
// Packets are borrowed in both directions: the callee may read them until the
// call returns, and copies what it keeps.
type Link interface {
	// MTU returns the size of the largest packet that Send accepts.
	MTU() int
	// Attach is called once, and starts delivery to r.
	Attach(r Receiver)
	// Send transmits the packets in order. It may be called from several
	// goroutines. When the link is congested it drops packets rather than
	// wait, and it does not call its own Receiver.
	Send(packets []Packet) error
	// Close stops the link. Nothing is delivered after it returns.
	Close() error
}

// A Receiver takes what arrives on a [Link].
type Receiver interface {
	// Receive processes a batch, and may call [Link.Send] before it returns.
	// A link that calls it from several goroutines keeps each flow on one.
	Receive(packets []Packet)
	// LinkChanged reports why the link cannot carry packets, or nil when it
	// can again.
	LinkChanged(err error)
}

// A Packet is one IP packet on a [Link].
type Packet struct {
	// Data starts at the IP header.
	Data []byte
	// Verified says that the TCP or UDP checksum needs no checking. On a
	// received packet the link vouches for the data, whatever the checksum
	// field holds. On one to send, the field is right.
	Verified bool
}
