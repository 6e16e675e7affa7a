package engine

import (
	"net/netip"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Package sctp documents the fields of these types, and converts them.

// Stats counts what an endpoint has seen.
type Stats struct {
	Associations                 int
	PacketsSent, PacketsReceived uint64

	BadChecksum, Malformed, BadTag, OutOfTheBlue uint64
	UnknownChunks, AuthFailures                  uint64
	BadCookies, StaleCookies, Refused            uint64
	ICMPAccepted, ICMPIgnored                    uint64

	AssociationLimit, BacklogFull, AddrsIgnored uint64
	EventsDropped, RepliesSuppressed            uint64
	OversizeMessages                            uint64
	SendErrors                                  uint64
}

// Counters counts what an association has seen.
type Counters struct {
	MessagesSent, MessagesReceived uint64
	BytesSent, BytesReceived       uint64
	PacketsSent, PacketsReceived   uint64

	Retransmits, FastRetransmits, Timeouts uint64
	Duplicates, WindowDrops                uint64
	InvalidStreams, GapsTruncated          uint64
	Restarts                               uint64
}

// Status is a snapshot of an association.
type Status struct {
	OutStreams, InStreams            uint16
	Queued                           int
	PeerWindow, Window               int
	Authenticated, AuthenticatedData bool
	Counters                         Counters
	Paths                            []PathStatus
}

// PathStatus is a snapshot of a path.
type PathStatus struct {
	Addr, Source          netip.Addr
	State                 PathState
	Primary               bool
	MTU                   int
	RTT, RTO              time.Duration
	Cwnd, Ssthresh        int
	InFlight, Errors      int
	PacketsSent, Timeouts uint64
}

// Stats returns the endpoint's counters.
func (e *Endpoint) Stats() Stats {
	s := e.stats
	s.Associations = e.count
	return s
}

// Queued returns how much of the send buffer is in use.
func (a *Association) Queued() int { return a.queue.bytes }

// Restarts returns how often the peer has restarted.
func (a *Association) Restarts() uint64 { return a.counters.Restarts }

// Peer returns the peer's addresses, the primary first, and its port.
func (a *Association) Peer() ([]netip.Addr, uint16) {
	addrs := []netip.Addr{a.primary.addr}
	for _, p := range a.paths {
		if p != a.primary {
			addrs = append(addrs, p.addr)
		}
	}
	return addrs, a.peerPort
}

// Status returns a snapshot.
func (a *Association) Status() Status {
	s := Status{
		OutStreams: a.outStreams, InStreams: a.inStreams,
		Queued: a.queue.bytes, PeerWindow: max(a.rwnd(), 0), Window: a.inbox.free(),
		Authenticated: a.auth != nil, Counters: a.counters,
		AuthenticatedData: a.ep.cfg.Auth.requires(wire.TypeData) && a.auth.overheadFor(wire.TypeData) > 0,
	}
	for _, p := range a.paths {
		s.Paths = append(s.Paths, PathStatus{
			Addr: p.addr, Source: p.source, State: p.state, Primary: p == a.primary,
			MTU: p.mtu.current, RTT: p.rto.srtt, RTO: p.rto.value,
			Cwnd: p.cwnd, Ssthresh: p.ssthresh, InFlight: p.flight, Errors: p.errors,
			PacketsSent: p.packetsSent, Timeouts: p.timeouts,
		})
	}
	return s
}
