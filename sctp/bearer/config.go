package bearer

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

// A Config holds the parameters of an [Endpoint]. A field that is zero takes
// the default named beside it.
type Config struct {
	// Profile ([ProfileX2]) is the interface.
	Profile Profile
	// Local (all the node's addresses, and the profile's port) is where the
	// endpoint listens and dials from.
	Local sctp.Addr
	// DSCP (that of SCTP) marks every packet.
	DSCP stack.DSCP
	// SCTP configures the associations. Timers left at zero are those of
	// [sctp.Signalling]. SendBuffer is 64 KiB, because priorities apply only
	// to what has not entered it yet.
	SCTP sctp.Config
	// DTLS, if set, secures every association (RFC 6083), and limits messages
	// to [dtls.MaxMessageSize]. Its PPID is the profile's, and its PeerName
	// each neighbour's. X2, EN-DC and S1 have no PPID for it.
	DTLS *dtls.Config

	// Classifier reads received messages. Without one they have no UE, a peer
	// cannot move a binding, and associations join neighbours by address alone.
	Classifier Classifier
	// AcceptUnknown makes a neighbour of any node that dials us. It is named
	// by its address, and removed when it goes down.
	AcceptUnknown bool

	// RedialMin (500 ms) is the wait before a neighbour is dialled again. It
	// doubles with each failure up to RedialMax (30 s), less a random part of
	// up to half.
	RedialMin, RedialMax time.Duration
	// IdentifyTimeout (10 s) is how long an association has to say whose it is.
	IdentifyTimeout time.Duration
	// ShutdownTimeout (30 s) is how long a graceful end may take before the
	// association is aborted.
	ShutdownTimeout time.Duration

	// QueueLimit (1 MiB) is how many bytes may wait for one neighbour's
	// associations to take them before Send blocks. A message counts as at
	// least 64. It also bounds what the endpoint holds unread.
	QueueLimit int
	// CongestionOnset (a quarter of QueueLimit) and CongestionAbatement (a
	// quarter of that) are the levels of the queue that cause [Congestion].
	CongestionOnset, CongestionAbatement int

	// MaxNeighbours (4,096) caps the neighbours, and separately the
	// associations that have yet to join one. MaxUEs (4,194,304) caps the
	// bindings of each neighbour.
	MaxNeighbours, MaxUEs int
}

// Validate returns an error that names each field with an impossible value.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

// resolve checks c and fills in the defaults.
func (c Config) resolve() (Config, error) {
	c.Local.Port = cmp.Or(c.Local.Port, c.Profile.Port())
	c.SCTP = c.resolveSCTP()
	c.RedialMin = cmp.Or(c.RedialMin, min(500*time.Millisecond, cmp.Or(c.RedialMax, time.Hour)))
	c.RedialMax = cmp.Or(c.RedialMax, max(30*time.Second, c.RedialMin))
	c.IdentifyTimeout = cmp.Or(c.IdentifyTimeout, 10*time.Second)
	c.ShutdownTimeout = cmp.Or(c.ShutdownTimeout, 30*time.Second)
	c.QueueLimit = cmp.Or(c.QueueLimit, max(1<<20, c.CongestionOnset))
	c.CongestionOnset = cmp.Or(c.CongestionOnset, max(c.QueueLimit/4, 1))
	c.CongestionAbatement = cmp.Or(c.CongestionAbatement, c.CongestionOnset/4)
	c.MaxNeighbours = cmp.Or(c.MaxNeighbours, 4096)
	c.MaxUEs = cmp.Or(c.MaxUEs, 1<<22)

	errs := []error{c.SCTP.Validate()}
	check := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf("bearer: "+format, args...))
		}
	}
	r := c.Profile.rules()
	check(r.port != 0, "there is no %v", c.Profile)
	check(!r.fixedPorts || c.Local.Port == r.port, "Local has port %d, but %v always dials from %d", c.Local.Port, c.Profile, r.port)
	check(c.SCTP.OutStreams != 1 && c.SCTP.InStreams != 1, "SCTP has 1 stream, which leaves none for UEs; allow at least 2")
	check(!c.SCTP.PartialDelivery, "SCTP.PartialDelivery is set, but a bearer delivers whole messages")
	check(0 < c.RedialMin && c.RedialMin <= c.RedialMax, "RedialMin (%v) must be positive and at most RedialMax (%v)", c.RedialMin, c.RedialMax)
	check(c.IdentifyTimeout > 0, "IdentifyTimeout (%v) must be positive", c.IdentifyTimeout)
	check(c.ShutdownTimeout > 0, "ShutdownTimeout (%v) must be positive", c.ShutdownTimeout)
	check(0 < c.QueueLimit && c.QueueLimit <= 1<<26, "QueueLimit (%d) must be from 1 to 64 MiB", c.QueueLimit)
	check(0 <= c.CongestionAbatement && c.CongestionAbatement < c.CongestionOnset && c.CongestionOnset <= c.QueueLimit,
		"CongestionAbatement (%d) must be below CongestionOnset (%d), and that at most QueueLimit (%d)",
		c.CongestionAbatement, c.CongestionOnset, c.QueueLimit)
	check(c.MaxNeighbours > 0, "MaxNeighbours (%d) must be positive", c.MaxNeighbours)
	check(c.MaxUEs > 0, "MaxUEs (%d) must be positive", c.MaxUEs)
	if c.DTLS != nil {
		check(r.dtlsPPID != 0, "DTLS is set, but %v has no PPID for it; xn, ng, f1 and e1 have", c.Profile)
		check(c.DTLS.PeerName == "", "DTLS.PeerName is set; give each neighbour its own PeerName")
		c.DTLS, c.SCTP, errs = new(*c.DTLS), dtls.Transport(c.SCTP), append(errs, c.DTLS.Validate())
	}
	return c, errors.Join(errs...)
}

func (c Config) resolveSCTP() sctp.Config {
	s, preset := c.SCTP, sctp.Signalling()
	if s.RTOInitial == 0 && s.RTOMin == 0 && s.RTOMax == 0 { // they only make sense together
		s.RTOInitial, s.RTOMin, s.RTOMax = preset.RTOInitial, preset.RTOMin, preset.RTOMax
	}
	s.SackDelay = cmp.Or(s.SackDelay, preset.SackDelay)
	s.HeartbeatInterval = cmp.Or(s.HeartbeatInterval, preset.HeartbeatInterval)
	s.SendBuffer = cmp.Or(s.SendBuffer, 64<<10)
	s.MaxMessageSize = cmp.Or(s.MaxMessageSize, 1<<20)
	s.DSCP = cmp.Or(c.DSCP, s.DSCP)
	return s
}

// A NeighbourConfig describes another node. It needs an Addr or an ID.
type NeighbourConfig struct {
	// Name (the address, or else the ID) is the application's own for it.
	Name string
	// Addr is where to dial it. The port defaults to the profile's. An
	// association that it opens from any of these IP addresses is its own.
	Addr sctp.Addr
	// ID is its identity, as the [Classifier] gives it. A peer that names
	// itself otherwise is ended with [ErrWrongNode], though if its address has
	// brought the neighbour up, what it has sent is delivered first. If empty,
	// the ID is learnt from the setup.
	ID NodeID
	// PeerName is a DNS name or IP address that its certificate must list,
	// under DTLS, even with InsecureSkipVerify. If empty, any certificate from
	// the CAs will do, though only its holder can add to or replace an
	// interface that is up.
	PeerName string
	// Passive leaves the dialling to the neighbour.
	Passive bool
}

// Validate returns an error if the neighbour is impossible under the profile.
func (c NeighbourConfig) Validate(p Profile) error {
	_, err := c.resolve(p)
	return err
}

func (c NeighbourConfig) resolve(p Profile) (NeighbourConfig, error) {
	if len(c.Addr.IPs) == 0 {
		if c.ID == "" {
			return c, errors.New("bearer: a neighbour needs an IP address or an ID")
		}
		c.Name, c.Addr = cmp.Or(c.Name, string(c.ID)), sctp.Addr{}
		return c, nil
	}
	c.Addr = sctp.Addr{IPs: slices.Clone(c.Addr.IPs), Port: cmp.Or(c.Addr.Port, p.Port())}
	for i, ip := range c.Addr.IPs {
		// Clause 6 of both specifications: point-to-point only.
		if ip = ip.Unmap(); !ip.IsValid() || ip.IsUnspecified() || ip.IsMulticast() || ip == broadcast {
			return c, fmt.Errorf("bearer: the neighbour's %v is not a unicast address", ip)
		}
		c.Addr.IPs[i] = ip
	}
	if r := p.rules(); r.fixedPorts && c.Addr.Port != r.port {
		return c, fmt.Errorf("bearer: the neighbour has port %d, but %v always starts on %d", c.Addr.Port, p, r.port)
	}
	c.Name = cmp.Or(c.Name, c.Addr.String())
	return c, nil
}

var broadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// An AssociationConfig describes an association to add to a neighbour. It must
// differ from the others in a port, or in all the addresses at one end.
type AssociationConfig struct {
	// Remote defaults to the neighbour's IP addresses and the profile's port.
	Remote sctp.Addr
	// Local is an address that [Endpoint.Listen] has returned. The default is
	// the endpoint's own.
	Local sctp.Addr
	// Update is its first message, which [ProfileXn] requires: the configuration
	// update with our Global NG-RAN Node ID. Nothing else is sent on it until
	// the peer has that.
	Update []byte
}
