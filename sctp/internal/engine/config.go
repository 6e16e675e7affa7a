package engine

import (
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Config holds an endpoint's parameters, checked and with no zero left to mean
// a default. Package sctp documents them.
type Config struct {
	OutStreams, InStreams uint16
	TOS                   uint8

	RTOInitial, RTOMin, RTOMax time.Duration
	SackDelay                  time.Duration // zero acknowledges every packet
	HeartbeatInterval          time.Duration // zero sends only those that confirm addresses
	CookieLife                 time.Duration

	MaxInitRetransmits int
	MaxRetransmits     int
	PathMaxRetransmits int
	FailoverThreshold  int // PotentiallyFailed.Max.Retrans
	MaxBurst           int

	MaxMTU          int
	ProbeMTU        bool
	PartialDelivery bool

	SendBuffer, ReceiveBuffer int
	MaxMessageSize            int
	MaxAssociations           int
	Backlog                   int
	MaxPeerAddrs              int
	MaxGapBlocks              int
	MaxEvents                 int
	StrayReplyRate            int // zero is silence
	InitReplyRate             int

	Auth *AuthConfig
}

// AuthConfig turns on RFC 4895.
type AuthConfig struct {
	Chunks    []wire.ChunkType // accepted only when authenticated
	HMACs     []wire.HMACID    // most preferred first
	Keys      map[wire.KeyID][]byte
	ActiveKey wire.KeyID
}

// A Binding is the part of a socket that does no I/O.
type Binding interface {
	Addrs() []netip.Addr
	Port() uint16
	Routes(dst []netio.Route, remote netip.Addr) []netio.Route
}

// Defaults returns the parameters of §16, except for a shorter SACK delay, and
// our own limits.
func Defaults() Config {
	return Config{
		OutStreams: 64,
		InStreams:  65535,

		RTOInitial:        time.Second,
		RTOMin:            time.Second,
		RTOMax:            time.Minute,
		SackDelay:         40 * time.Millisecond,
		HeartbeatInterval: 30 * time.Second,
		CookieLife:        time.Minute,

		MaxInitRetransmits: 8,
		MaxRetransmits:     10,
		PathMaxRetransmits: 5,
		MaxBurst:           4,

		MaxMTU:   9216,
		ProbeMTU: true,

		SendBuffer:      1 << 20,
		ReceiveBuffer:   1 << 20,
		MaxMessageSize:  1 << 20,
		MaxAssociations: 1 << 17,
		Backlog:         1024,
		MaxPeerAddrs:    16,
		MaxGapBlocks:    256,
		MaxEvents:       64,
		StrayReplyRate:  1000,
		InitReplyRate:   100_000,
	}
}
