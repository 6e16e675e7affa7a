package gtpu

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ratelimit"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
)

// Errors that this package wraps, beside [net.ErrClosed] and those of package stack.
var (
	// ErrTEIDInUse means that another tunnel has that local address and TEID.
	ErrTEIDInUse = errors.New("TEID is in use")
	// ErrNoRemote means that the tunnel has no remote end to send to.
	ErrNoRemote = errors.New("tunnel has no remote end")
	// ErrMessageTooLarge means that a packet and its headers do not fit a UDP datagram.
	ErrMessageTooLarge = errors.New("message too large")
	// ErrNoResponse means that every attempt at an Echo Request went unanswered.
	ErrNoResponse = errors.New("no Echo Response")
	// ErrMarkerLost means that a handover's End Marker did not come in time.
	ErrMarkerLost = errors.New("no End Marker came in time")
	// ErrHoldFull means that fresh packets filled a handover's buffer.
	ErrHoldFull = errors.New("the buffer filled before the End Marker came")
)

// MinEchoInterval is the least time between two new Echo Requests on a path
// (TS 29.281 §7.2.1).
const MinEchoInterval = 60 * time.Second

// Config sets up an [Endpoint]. The zero value works.
type Config struct {
	// Addrs are the local addresses. None means all of the node's.
	Addrs []netip.Addr
	// Port is the UDP port of this endpoint and of its peers. Zero means [Port].
	Port uint16
	// AnyPort binds a free port instead, beside another GTP-U program. That is
	// enough for [Endpoint.Echo] and for sending; peers send nothing else to it.
	AnyPort bool

	// EchoInterval turns on the supervision of every path that has a tunnel
	// for anything but forwarded data. It is at least [MinEchoInterval].
	EchoInterval time.Duration
	// T3Response is how long each attempt at an Echo Request waits. Default 3 s.
	T3Response time.Duration
	// N3Requests is how many attempts an Echo Request gets in all. Default 5.
	N3Requests int
	// RecoveryTime, if set, is sent as the Recovery Time Stamp, from which a
	// peer can tell that this node restarted.
	RecoveryTime time.Time

	// ReplyRate caps, per second, each of: Echo Responses to strangers, error
	// messages to strangers, and error messages to the peers of tunnels.
	// Default 100; a negative rate sends none. A peer's Echo is always answered.
	ReplyRate int
	// QoS gives each tunnel's class its code point. Nil means the default map.
	QoS *qos.Map

	// OnEvent, if set, takes events. Like a [Handler], it must not block.
	OnEvent func(Event)
	// Logger, if set, is told of refused extension headers.
	Logger *slog.Logger
}

func (c Config) withDefaults() (Config, error) {
	switch {
	case c.EchoInterval != 0 && c.EchoInterval < MinEchoInterval:
		return c, fmt.Errorf("gtpu: echo interval %v is too short: use at least %v, or 0 for no supervision", c.EchoInterval, MinEchoInterval)
	case c.T3Response < 0:
		return c, fmt.Errorf("gtpu: T3-RESPONSE %v is negative: use 0 for the default", c.T3Response)
	case c.N3Requests < 0:
		return c, fmt.Errorf("gtpu: N3-REQUESTS %d is negative: use 0 for the default", c.N3Requests)
	}
	c.Port = cmp.Or(c.Port, Port)
	c.T3Response = cmp.Or(c.T3Response, 3*time.Second)
	c.N3Requests = cmp.Or(c.N3Requests, 5)
	c.ReplyRate = cmp.Or(c.ReplyRate, 100)
	c.QoS = cmp.Or(c.QoS, new(qos.Map))
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	return c, nil
}

// Stats counts what an [Endpoint] has done since it opened.
type Stats struct {
	// Tunnels is how many are open now.
	Tunnels int
	// GTP-U datagrams of any kind, handed to the node and taken from it.
	PacketsSent, PacketsReceived uint64
	// SendErrors counts batches of which the node could not send every packet.
	SendErrors uint64

	// Drops on the way in.
	Malformed        uint64 // broken, or without a mandatory element
	UnknownTEID      uint64 // for no tunnel
	UnknownExtension uint64 // with an unknown header that must be understood
	Unexpected       uint64 // of an unknown type, or in answer to nothing of ours
	Refused, Dropped uint64 // the sums of every tunnel's, closed ones included

	RepliesSuppressed uint64 // by [Config.ReplyRate]
	ICMPErrors        uint64 // about packets of ours
}

type endpointCounters struct {
	received, sent, sendErrors                           atomic.Uint64
	malformed, unknownTEID, unknownExtension, unexpected atomic.Uint64
	refused, dropped, suppressed, icmpErrors             atomic.Uint64
}

// An Endpoint is a GTP-U entity: the tunnels and paths on a node's UDP port.
// Its methods are safe for concurrent use.
type Endpoint struct {
	cfg      Config
	clock    stack.Clock
	rand     io.Reader
	epoch    time.Time
	recovery wire.Opt[uint32]
	socket   netio.Socket
	bound    atomic.Bool                  // socket is set
	addrs    atomic.Pointer[[]netip.Addr] // as last seen
	tunnels  table
	counters endpointCounters

	// sending is read-locked from the moment a batch learns where a tunnel
	// leads until the batch has left. So its writer knows that nothing is still
	// on the way to a former remote end. It is taken before any other lock.
	sending sync.RWMutex

	// mu guards the rest, and changes to tunnels. No G-PDU for a tunnel takes it.
	mu       sync.Mutex
	closed   bool
	paths    map[netip.Addr][]*path // by remote address
	requests map[uint16]*probe      // outstanding, by sequence number
	nextSeq  uint16
	limits   [replyClasses]ratelimit.Limiter
}

// Open binds the GTP-U port on node, and answers Echo from then on.
func Open(node stack.Node, cfg Config) (*Endpoint, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	e := &Endpoint{
		cfg:      cfg,
		clock:    node.Clock(),
		rand:     node.Rand(),
		epoch:    node.Clock().Now(),
		paths:    make(map[netip.Addr][]*path),
		requests: make(map[uint16]*probe),
	}
	e.nextSeq = uint16(e.random())
	if !cfg.RecoveryTime.IsZero() {
		e.recovery = wire.Some(uint32(cfg.RecoveryTime.Unix() + ntpToUnix))
	}
	for i := range e.limits {
		e.limits[i] = ratelimit.New(cfg.ReplyRate)
	}
	binding := netio.Binding{Protocol: netio.UDP, Addrs: cfg.Addrs, Port: cfg.Port, Handler: (*receiver)(e)}
	if cfg.AnyPort {
		binding.Port = 0
	}
	if e.socket, err = netio.Of(node).Bind(binding); err != nil {
		return nil, fmt.Errorf("gtpu: %w", err)
	}
	e.bound.Store(true)
	return e, nil
}

func (e *Endpoint) now() time.Duration { return e.clock.Now().Sub(e.epoch) }

func (e *Endpoint) random() uint32 {
	var b [4]byte
	_, _ = io.ReadFull(e.rand, b[:]) // a node's randomness never fails
	return binary.BigEndian.Uint32(b[:])
}

func (e *Endpoint) emit(ev Event) {
	if e.cfg.OnEvent != nil {
		e.cfg.OnEvent(ev)
	}
}

// Addrs returns the endpoint's addresses.
func (e *Endpoint) Addrs() []netip.Addr { return e.socket.Addrs() }

// Tunnel returns the open tunnel with that local end, or nil.
func (e *Endpoint) Tunnel(local Addr) *Tunnel {
	local.IP = local.IP.Unmap()
	return e.tunnels.find(local)
}

// Tunnels yields the open tunnels, in no particular order. Tunnels may be
// added and closed meanwhile.
func (e *Endpoint) Tunnels() iter.Seq[*Tunnel] { return e.tunnels.all }

// Stats returns the endpoint's counters.
func (e *Endpoint) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	c := &e.counters
	return Stats{
		Tunnels:           e.tunnels.live,
		PacketsReceived:   c.received.Load(),
		PacketsSent:       c.sent.Load(),
		SendErrors:        c.sendErrors.Load(),
		Malformed:         c.malformed.Load(),
		UnknownTEID:       c.unknownTEID.Load(),
		UnknownExtension:  c.unknownExtension.Load(),
		Unexpected:        c.unexpected.Load(),
		Refused:           c.refused.Load(),
		Dropped:           c.dropped.Load(),
		RepliesSuppressed: c.suppressed.Load(),
		ICMPErrors:        c.icmpErrors.Load(),
	}
}

// Close closes every tunnel and frees the port. Blocked calls return
// [net.ErrClosed]. Closing the node does the same.
func (e *Endpoint) Close() error {
	if !e.shut() {
		return nil
	}
	return e.socket.Close()
}

// HandleClose implements netio.CloseHandler: an endpoint ends with its node.
func (r *receiver) HandleClose() { (*Endpoint)(r).shut() }

// shut closes all but the socket, and reports whether the endpoint was open.
func (e *Endpoint) shut() bool {
	e.mu.Lock()
	if e.closed {
		e.mu.Unlock()
		return false
	}
	e.closed = true
	for _, p := range e.requests {
		p.stop(net.ErrClosed)
	}
	for _, paths := range e.paths {
		for _, p := range paths {
			if p.probe != nil {
				p.probe.stop(net.ErrClosed)
			}
		}
	}
	e.mu.Unlock()
	for t := range e.tunnels.all {
		t.Close()
	}
	return true
}

// source returns the address to send to remote from: want if it is of the
// same IP version, and otherwise the endpoint's best.
func (e *Endpoint) source(want, remote netip.Addr) (netip.Addr, error) {
	if !isUnicast(remote) {
		return want, fmt.Errorf("gtpu: remote address %v is not a unicast address", remote)
	}
	if want.BitLen() == remote.BitLen() {
		return want, nil
	}
	if routes := e.socket.Routes(nil, remote); len(routes) > 0 {
		return routes[0].Source, nil
	}
	// The route may only be missing while a link is down.
	for _, ip := range e.socket.Addrs() {
		if ip.BitLen() == remote.BitLen() {
			return ip, nil
		}
	}
	return want, fmt.Errorf("gtpu: %w to %v: give the endpoint an address of the same IP version", stack.ErrNoRoute, remote)
}

// checkLocal asks the socket only about an address that is new to it, since on
// the host's sockets that means listing the interfaces.
func (e *Endpoint) checkLocal(ip netip.Addr) error {
	if known := e.addrs.Load(); known != nil && slices.Contains(*known, ip) {
		return nil
	}
	addrs := e.socket.Addrs()
	if e.addrs.Store(&addrs); !slices.Contains(addrs, ip) {
		return fmt.Errorf("gtpu: %v is %w, or is not bound: use one of %v", ip, stack.ErrNotLocal, addrs)
	}
	return nil
}
