package sctp

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/tnlstack/tnl/sctp/internal/engine"
	"github.com/tnlstack/tnl/stack"
)

// Off turns off a [Config] field that says so, since zero asks for its default.
const Off = -1

// A Config holds the parameters of an endpoint and all of its associations. A
// field that is zero takes the default named beside it.
type Config struct {
	// OutStreams (64) is how many streams to ask for, and InStreams (65,535)
	// how many the peer may have. Streams cost nothing until they are used.
	OutStreams, InStreams uint16
	// PPID goes with each message of [Conn.Write].
	PPID PPID
	// DSCP marks every packet.
	DSCP stack.DSCP

	// RTOInitial (1 s), RTOMin (1 s) and RTOMax (60 s) bound the retransmission
	// timeout. Those left at zero give way to those that are set.
	RTOInitial, RTOMin, RTOMax time.Duration
	// SackDelay (40 ms, at most 500 ms) is how long a lone packet waits for its
	// acknowledgement. It can be [Off].
	SackDelay time.Duration
	// HeartbeatInterval (30 s) is how often an idle path is tested. When it is
	// [Off], addresses are still confirmed, but a failed path is not retried
	// while another works.
	HeartbeatInterval time.Duration
	// CookieLife (60 s, at most 1 h) is how long a peer has to finish a handshake.
	CookieLife time.Duration

	// MaxInitRetransmits (8) is how often each step of a handshake is repeated,
	// and MaxRetransmits (10) how many timeouts in a row an association survives.
	// After PathMaxRetransmits (5) in a row, a path is [PathInactive]. [Off]
	// allows none.
	MaxInitRetransmits, MaxRetransmits, PathMaxRetransmits int
	// FailoverThreshold (0) is how many timeouts in a row a path is forgiven
	// before data leaves it (RFC 7829). With [Off], data stays until the path
	// is inactive.
	FailoverThreshold int
	// MaxBurst (4) is how many packets one message or SACK may release, beyond
	// those that the SACK acknowledges.
	MaxBurst int

	// MaxMTU (9,216, at least 576) caps the size of IP packets, as does the link.
	MaxMTU int
	// NoMTUProbing starts each path at its link's MTU and relies on ICMP.
	// Otherwise paths start at 1,200 bytes (IPv6: 1,280), and probe for more
	// when there is data that needs it (RFC 8899).
	NoMTUProbing bool

	// SendBuffer (1 MiB) is how much unacknowledged data an association holds
	// before Send blocks, and ReceiveBuffer (1 MiB, at least 1,500) is its
	// receive window. Memory is taken only as it is used. A message counts as
	// at least 64 bytes, and may be larger than either buffer.
	SendBuffer, ReceiveBuffer int
	// MaxMessageSize (1 MiB) caps messages in both directions. A peer that
	// sends a larger one is aborted.
	MaxMessageSize int
	// PartialDelivery hands over a message that fills a quarter of the receive
	// buffer in pieces, as it arrives: see [Message.Partial].
	PartialDelivery bool

	// MaxAssociations (131,072) caps an endpoint's associations, and Backlog
	// (1,024) those that the application has not seen yet.
	MaxAssociations, Backlog int
	// MaxPeerAddrs (16, at most 64) caps the addresses kept for one peer.
	MaxPeerAddrs int
	// MaxGapBlocks (256) caps the gaps that one SACK reports, as does the MTU.
	MaxGapBlocks int
	// MaxEvents (64) caps the unread [PathChange] and [PeerError] events of an
	// association. No other event is ever dropped.
	MaxEvents int
	// StrayReplyRate (1,000 a second) caps answers to packets that belong to no
	// association, and refusals. With [Off] there are none.
	StrayReplyRate int
	// InitReplyRate (100,000 a second) caps answers to INIT.
	InitReplyRate int

	// Auth, if set, offers SCTP-AUTH (RFC 4895).
	Auth *Auth
}

// Signalling returns a Config for signalling between nodes that are up to
// about 50 ms apart. Delivery resumes within a second of losing the primary
// path, a silent peer is given up after 8 to 12 seconds, and a peer whose RTO
// is as low as 100 ms has its acknowledgements in time.
func Signalling() Config {
	return Config{
		RTOInitial:        500 * time.Millisecond,
		RTOMin:            300 * time.Millisecond, // above the 200 ms that most peers delay a SACK
		RTOMax:            700 * time.Millisecond,
		SackDelay:         10 * time.Millisecond,
		HeartbeatInterval: time.Second,
	}
}

// Validate returns an error that names each field with an impossible value.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

const maxBytes = 1 << 28 // so that a few buffers add up within 32 bits

// resolve checks c and fills in the defaults.
func (c Config) resolve() (engine.Config, error) {
	e := engine.Defaults()
	e.OutStreams = cmp.Or(c.OutStreams, e.OutStreams)
	e.InStreams = cmp.Or(c.InStreams, e.InStreams)
	e.TOS = uint8(c.DSCP) << 2
	e.ProbeMTU, e.PartialDelivery = !c.NoMTUProbing, c.PartialDelivery

	const day, many = 24 * time.Hour, 1 << 30
	errs := []error{
		set(&e.RTOInitial, "RTOInitial", c.RTOInitial, time.Millisecond, day),
		set(&e.RTOMin, "RTOMin", c.RTOMin, time.Millisecond, day),
		set(&e.RTOMax, "RTOMax", c.RTOMax, time.Millisecond, day),
		setOrOff(&e.SackDelay, "SackDelay", c.SackDelay, 500*time.Millisecond), // RFC 9260 §6.2
		setOrOff(&e.HeartbeatInterval, "HeartbeatInterval", c.HeartbeatInterval, day),
		set(&e.CookieLife, "CookieLife", c.CookieLife, time.Millisecond, engine.SecretLife),
		setOrOff(&e.MaxInitRetransmits, "MaxInitRetransmits", c.MaxInitRetransmits, many),
		setOrOff(&e.MaxRetransmits, "MaxRetransmits", c.MaxRetransmits, many),
		setOrOff(&e.PathMaxRetransmits, "PathMaxRetransmits", c.PathMaxRetransmits, many),
		setOrOff(&e.FailoverThreshold, "FailoverThreshold", c.FailoverThreshold, many),
		set(&e.MaxBurst, "MaxBurst", c.MaxBurst, 1, 1<<10),
		set(&e.MaxMTU, "MaxMTU", c.MaxMTU, 576, 65535),
		set(&e.SendBuffer, "SendBuffer", c.SendBuffer, 1, maxBytes),
		set(&e.ReceiveBuffer, "ReceiveBuffer", c.ReceiveBuffer, 1500, maxBytes), // RFC 9260 §3.3.2
		set(&e.MaxMessageSize, "MaxMessageSize", c.MaxMessageSize, 1, maxBytes),
		set(&e.MaxAssociations, "MaxAssociations", c.MaxAssociations, 1, many),
		set(&e.Backlog, "Backlog", c.Backlog, 1, many),
		set(&e.MaxPeerAddrs, "MaxPeerAddrs", c.MaxPeerAddrs, 1, 64),
		set(&e.MaxGapBlocks, "MaxGapBlocks", c.MaxGapBlocks, 1, many),
		set(&e.MaxEvents, "MaxEvents", c.MaxEvents, 1, many),
		setOrOff(&e.StrayReplyRate, "StrayReplyRate", c.StrayReplyRate, many),
		set(&e.InitReplyRate, "InitReplyRate", c.InitReplyRate, 1, many),
		c.fitRTO(&e),
		c.Auth.resolve(&e),
	}
	if c.FailoverThreshold == Off {
		e.FailoverThreshold = e.PathMaxRetransmits // RFC 7829 §3.2 rule 1
	}
	if c.DSCP > stack.MaxDSCP {
		errs = append(errs, fmt.Errorf("bad Config.DSCP %d; use 0 to %d", c.DSCP, stack.MaxDSCP))
	}
	return e, errors.Join(errs...)
}

// fitRTO moves the timeouts that c leaves unset out of the way of the others.
func (c Config) fitRTO(e *engine.Config) error {
	if c.RTOMin == 0 {
		e.RTOMin = min(e.RTOMin, e.RTOInitial, e.RTOMax)
	}
	if c.RTOMax == 0 {
		e.RTOMax = max(e.RTOMin, e.RTOInitial, e.RTOMax)
	}
	if c.RTOInitial == 0 {
		e.RTOInitial = min(max(e.RTOInitial, e.RTOMin), e.RTOMax)
	}
	if e.RTOMin > e.RTOInitial || e.RTOInitial > e.RTOMax {
		return fmt.Errorf("bad Config.RTOMin, RTOInitial and RTOMax: %v, %v and %v; put them in rising order",
			e.RTOMin, e.RTOInitial, e.RTOMax)
	}
	return nil
}

func set[T ~int | ~int64](dst *T, name string, v, least, most T) error {
	if v != 0 && (v < least || v > most) {
		return fmt.Errorf("bad Config.%s %v; use %v to %v, or zero for %v", name, v, least, most, *dst)
	}
	*dst = cmp.Or(v, *dst)
	return nil
}

func setOrOff[T ~int | ~int64](dst *T, name string, v, most T) error {
	if v == Off {
		*dst = 0
		return nil
	}
	return set(dst, name, v, 1, most)
}
