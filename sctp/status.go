package sctp

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// A State is an association's place in the diagram of RFC 9260 §4.
type State uint8

// The states of an association.
const (
	StateClosed           = State(engine.Closed)
	StateCookieWait       = State(engine.CookieWait)
	StateCookieEchoed     = State(engine.CookieEchoed)
	StateEstablished      = State(engine.Established)
	StateShutdownPending  = State(engine.ShutdownPending)
	StateShutdownReceived = State(engine.ShutdownReceived)
	StateShutdownSent     = State(engine.ShutdownSent)
	StateShutdownAckSent  = State(engine.ShutdownAckSent)
)

// String returns the state's name, such as "established".
func (s State) String() string {
	return name(s, "closed", "cookie-wait", "cookie-echoed", "established",
		"shutdown-pending", "shutdown-received", "shutdown-sent", "shutdown-ack-sent")
}

// A PathState says how far an address of the peer can be trusted to work.
type PathState uint8

// The states of a path.
const (
	// PathActive is a path that answers.
	PathActive = PathState(engine.PathActive)
	// PathPotentiallyFailed has timed out. It gets data only if no path is
	// active, and a heartbeat every RTO (RFC 7829).
	PathPotentiallyFailed = PathState(engine.PathPotentiallyFailed)
	// PathInactive has timed out more than [Config.PathMaxRetransmits] times in a row.
	PathInactive = PathState(engine.PathInactive)
	// PathUnconfirmed was listed by the peer, and has yet to answer a heartbeat.
	PathUnconfirmed = PathState(engine.PathUnconfirmed)
)

// String returns the state's name, such as "potentially-failed".
func (s PathState) String() string {
	return name(s, "active", "potentially-failed", "inactive", "unconfirmed")
}

func name[T ~uint8](v T, names ...string) string {
	if int(v) < len(names) {
		return names[v]
	}
	return fmt.Sprintf("state %d", uint8(v))
}

// Status is a snapshot of an association.
type Status struct {
	State                 State
	OutStreams, InStreams uint16
	// Queued is how much of [Config.SendBuffer] is in use.
	Queued int
	// PeerWindow and Window are the free bytes in the peer's receive buffer and in ours.
	PeerWindow, Window int
	// Authenticated says that both sides offered SCTP-AUTH, and
	// AuthenticatedData that both demand it for DATA.
	Authenticated, AuthenticatedData bool
	Counters                         Counters
	Paths                            []PathStatus
}

// Counters are an association's totals, kept across restarts.
type Counters struct {
	// Messages and their bytes count as sent when queued, and as received when read.
	MessagesSent, MessagesReceived uint64
	BytesSent, BytesReceived       uint64
	PacketsSent, PacketsReceived   uint64

	// Retransmits counts DATA chunks sent again, FastRetransmits those that
	// gap reports showed to be lost, and Timeouts the expiries of T3-rtx.
	Retransmits, FastRetransmits, Timeouts uint64
	// Duplicates counts DATA chunks that came again, and WindowDrops those for
	// which there was no room.
	Duplicates, WindowDrops uint64
	// InvalidStreams counts DATA chunks on a stream that does not exist, and
	// GapsTruncated the SACKs that could not list every gap.
	InvalidStreams, GapsTruncated uint64
	// Restarts counts the peer's.
	Restarts uint64
}

// PathStatus is a snapshot of the way to one address of the peer.
type PathStatus struct {
	// Source is our address for it, and is invalid while there is no route.
	Addr, Source netip.Addr
	State        PathState
	Primary      bool
	// MTU is the size of IP packets that is known to work.
	MTU int
	// RTT is the smoothed round trip, or zero before the first measurement.
	RTT, RTO time.Duration
	// Cwnd, Ssthresh and InFlight are in bytes.
	Cwnd, Ssthresh, InFlight int
	// Errors counts timeouts in a row, and Timeouts all of them.
	Errors                int
	PacketsSent, Timeouts uint64
}

// Stats are an endpoint's totals.
type Stats struct {
	// Associations is how many are open now.
	Associations                 int
	PacketsSent, PacketsReceived uint64

	// Packets that were dropped for a wrong CRC32c, a wrong length or order of
	// chunks, a wrong verification tag, or belonging to no association.
	BadChecksum, Malformed, BadTag, OutOfTheBlue uint64
	// Chunks of a type that we do not know, and those that failed SCTP-AUTH.
	UnknownChunks, AuthFailures uint64
	// Cookies that were forged or out of place, those that had expired, and
	// handshakes that we refused for any reason.
	BadCookies, StaleCookies, Refused uint64
	// ICMP errors that named an association and its tag, and those that did not.
	ICMPAccepted, ICMPIgnored uint64

	// How often MaxAssociations, Backlog and MaxPeerAddrs turned something away.
	AssociationLimit, BacklogFull, AddrsIgnored uint64
	// How often MaxEvents did, and a limit on replies.
	EventsDropped, RepliesSuppressed uint64
	// OversizeMessages counts the peers aborted for exceeding MaxMessageSize.
	OversizeMessages uint64
	// SendErrors counts batches of which the node could not send every packet.
	SendErrors uint64
}

// Status returns a snapshot of the association, also after it has closed.
func (c *Conn) Status() Status {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	s := c.assoc.Status()
	status := Status{
		State: State(c.assoc.State()), OutStreams: s.OutStreams, InStreams: s.InStreams,
		Queued: s.Queued, PeerWindow: s.PeerWindow, Window: s.Window,
		Authenticated: s.Authenticated, AuthenticatedData: s.AuthenticatedData, Counters: Counters(s.Counters),
	}
	for _, p := range s.Paths {
		status.Paths = append(status.Paths, PathStatus{
			Addr: p.Addr, Source: p.Source, State: PathState(p.State), Primary: p.Primary,
			MTU: p.MTU, RTT: p.RTT, RTO: p.RTO, Cwnd: p.Cwnd, Ssthresh: p.Ssthresh, InFlight: p.InFlight,
			Errors: p.Errors, PacketsSent: p.PacketsSent, Timeouts: p.Timeouts,
		})
	}
	return status
}

// Queued returns [Status.Queued], cheaply enough to call for every message.
func (c *Conn) Queued() int {
	c.port.mu.Lock()
	defer c.port.mu.Unlock()
	return c.assoc.Queued()
}

func (p *port) stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := Stats(p.core.Stats())
	s.SendErrors = p.sendErrors
	return s
}
