package gtpu

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack/qos"
)

// A Packet is a G-PDU or an End Marker.
type Packet struct {
	// Payload is the user's packet. It may be empty beside a RAN container.
	Payload []byte
	// Extensions holds the PDCP number, the QFI, RAN containers and the like.
	Extensions wire.Extensions
	// Seq and NPDU are rarely used; a relay keeps them.
	Seq  wire.Opt[uint16]
	NPDU wire.Opt[uint8]
	// EndMarker says that this is no G-PDU but the end of the stream on its
	// path. It has no payload.
	EndMarker bool
	// From is the sender of a received packet.
	From netip.AddrPort
}

// A Handler takes packets that arrived on t, in order. It borrows them until
// it returns. It holds up the node while it runs, so it must not block.
// Packets from different senders may come on different goroutines at once.
type Handler func(t *Tunnel, packets []Packet)

// A Direction says which PDU Session Container a 5G tunnel sends.
type Direction uint8

// The zero Direction is that of a 4G tunnel, which sends no container.
const (
	Downlink Direction = iota + 1 // towards the UE
	Uplink                        // towards the core network
)

// TunnelConfig describes a [Tunnel].
type TunnelConfig struct {
	// Local is where the tunnel receives. Without an IP it gets the endpoint's
	// best for Remote, and without a TEID an unpredictable one.
	Local Addr
	// Remote is where it sends, and may be left for later. Its TEID may be zero.
	Remote Addr
	// Senders, if any, are the only source addresses that it accepts.
	Senders []netip.Prefix

	// Class selects the code point of its packets from [Config.QoS].
	Class qos.Class
	// Direction makes it a 5G tunnel: each G-PDU that does not bring its own
	// PDU Session Container gets one with QFI.
	Direction Direction
	QFI       wire.QFI
	// Forwarding says that it carries a handover's forwarded data. It then
	// causes no Echo Requests; in 5G its container is the downlink one in both
	// directions, and its End Markers have one too.
	Forwarding bool

	// Handler, if set, takes what arrives.
	Handler Handler
	// Relay, if set, is the tunnel that sends on what arrives, End Markers
	// included. It may be this tunnel, or belong to another endpoint.
	Relay *Tunnel
	// Buffer caps the memory, in bytes, of the packets that wait to be read
	// when there is neither Handler nor Relay. Default 1 MiB.
	Buffer int
}

const defaultBuffer = 1 << 20

func (c *TunnelConfig) check() error {
	switch {
	case c.Handler != nil && c.Relay != nil:
		return errors.New("gtpu: a tunnel has both a Handler and a Relay: set one")
	case c.Direction > Uplink:
		return fmt.Errorf("gtpu: unknown direction %d: use Downlink, Uplink or 0", c.Direction)
	case c.QFI > wire.MaxQFI:
		return fmt.Errorf("gtpu: QFI %d is too high: use 0 to %d", c.QFI, wire.MaxQFI)
	case c.QFI != 0 && c.Direction == 0:
		return fmt.Errorf("gtpu: QFI %d would not be sent: set Direction too", c.QFI)
	case c.Class.ARP > qos.MaxARP:
		return fmt.Errorf("gtpu: ARP %d is too high: use 1 to %d", c.Class.ARP, qos.MaxARP)
	case c.Buffer < 0:
		return fmt.Errorf("gtpu: buffer size %d is negative: use 0 for the default", c.Buffer)
	case c.Remote.TEID != 0 && !c.Remote.IP.IsValid():
		return fmt.Errorf("gtpu: remote TEID %v has no address: set Remote.IP", c.Remote.TEID)
	case slices.ContainsFunc(c.Senders, func(p netip.Prefix) bool { return !p.IsValid() || p.Addr().Is4In6() }):
		return fmt.Errorf("gtpu: senders %v have an invalid prefix: write each like 192.0.2.0/24", c.Senders)
	}
	return nil
}

// A state is a TunnelConfig as the data path reads it. It is replaced, never
// changed, so packets need no lock to see a consistent one.
type state struct {
	path       *path // nil without a remote end
	handler    Handler
	relay      *Tunnel
	senders    []netip.Prefix
	buffer     int
	remoteTEID TEID
	class      qos.Class
	direction  Direction
	qfi        wire.QFI
	forwarding bool
}

func (s *state) remote() Addr {
	if s.path == nil {
		return Addr{}
	}
	return Addr{s.path.Remote, s.remoteTEID}
}

func (s *state) accepts(sender netip.Addr) bool {
	for _, p := range s.senders {
		if p.Contains(sender.WithZone("")) {
			return true
		}
	}
	return len(s.senders) == 0
}

// TunnelStats counts a tunnel's G-PDUs and End Markers, and their payload bytes.
type TunnelStats struct {
	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64

	Dropped          uint64 // received, but the buffer was full or the relay could not send
	Refused          uint64 // not received: from outside [TunnelConfig.Senders]
	ErrorIndications uint64 // that named its remote end
}

type tunnelCounters struct {
	received, receivedBytes, sent, sentBytes atomic.Uint64
	dropped, refused, errorIndications       atomic.Uint64
}

// A Tunnel is a transport bearer. It is a [net.Conn] and a [net.PacketConn]
// whose datagrams are the payloads of G-PDUs. Its methods are safe for
// concurrent use.
type Tunnel struct {
	local    Addr
	ep       *Endpoint
	state    atomic.Pointer[state]    // nil once closed
	inbox    atomic.Pointer[inbox]    // nil until it is needed
	handover atomic.Pointer[Handover] // set while fresh packets must wait
	counters tunnelCounters

	// Under ep.mu.
	prev, next *Tunnel  // with the same path and remote TEID
	streams    *streams // nil until its first handover
}

// Add opens a tunnel.
func (e *Endpoint) Add(cfg TunnelConfig) (*Tunnel, error) {
	local, err := e.localFor(cfg.Local, cfg.Remote.IP.Unmap())
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, net.ErrClosed
	}
	if e.tunnels.find(local) != nil {
		return nil, fmt.Errorf("gtpu: %v: %w: choose another, or 0 to have one allocated", local, ErrTEIDInUse)
	}
	// TS 29.281 §5.1: never zero, and not predictable.
	for local.TEID == 0 || e.tunnels.find(local) != nil {
		local.TEID = TEID(e.random())
	}
	t := &Tunnel{local: local, ep: e}
	if err := t.apply(&cfg); err != nil {
		return nil, err
	}
	e.tunnels.insert(t)
	return t, nil
}

// localFor gives local an IP address if it has none.
func (e *Endpoint) localFor(local Addr, remote netip.Addr) (_ Addr, err error) {
	switch local.IP = local.IP.Unmap(); {
	case local.IP.IsValid():
		return local, e.checkLocal(local.IP)
	case remote.IsValid():
		local.IP, err = e.source(local.IP, remote)
		return local, err
	}
	addrs := e.socket.Addrs()
	if len(addrs) == 0 {
		return local, errors.New("gtpu: the endpoint has no address: give its node one")
	}
	local.IP = addrs[0]
	return local, nil
}

// apply makes cfg the tunnel's state. It needs ep.mu.
func (t *Tunnel) apply(cfg *TunnelConfig) error {
	if err := cfg.check(); err != nil {
		return err
	}
	s := &state{
		handler:    cfg.Handler,
		relay:      cfg.Relay,
		senders:    slices.Clone(cfg.Senders),
		buffer:     cmp.Or(cfg.Buffer, defaultBuffer),
		remoteTEID: cfg.Remote.TEID,
		class:      cfg.Class,
		direction:  cfg.Direction,
		qfi:        cfg.QFI,
		forwarding: cfg.Forwarding,
	}
	if remote := cfg.Remote.IP.Unmap(); remote.IsValid() {
		source, err := t.ep.source(t.local.IP, remote)
		if err != nil {
			return err
		}
		s.path = t.ep.path(Path{source, remote})
	}
	t.replace(s)
	return nil
}

// replace sets the state, which is nil to close, and keeps the paths' books.
func (t *Tunnel) replace(s *state) {
	old := t.state.Swap(s)
	if old != nil && old.path != nil {
		old.path.leave(t, old)
		defer t.ep.review(old.path)
	}
	if s != nil && s.path != nil {
		s.path.join(t, s)
		t.ep.review(s.path)
	}
}

// Local returns the end to signal to the peer.
func (t *Tunnel) Local() Addr { return t.local }

// Remote returns the end that the tunnel sends to, if it has one.
func (t *Tunnel) Remote() Addr { return t.Config().Remote }

// Config returns the tunnel's settings, with defaults filled in. Of a closed
// tunnel only Local is left.
func (t *Tunnel) Config() TunnelConfig {
	s := t.state.Load()
	if s == nil {
		return TunnelConfig{Local: t.local}
	}
	return TunnelConfig{
		Local:      t.local,
		Remote:     s.remote(),
		Senders:    slices.Clone(s.senders),
		Class:      s.class,
		Direction:  s.direction,
		QFI:        s.qfi,
		Forwarding: s.forwarding,
		Handler:    s.handler,
		Relay:      s.relay,
		Buffer:     s.buffer,
	}
}

// Update replaces all of the tunnel's settings at once, under traffic. To keep
// some, such as the Handler of a [Tunnel.Link], start from [Tunnel.Config].
// Local cannot change, and may be left out. Packets that wait to be read go
// first to a new Relay, but not to a new Handler: they can still be read. To
// change Remote alone, with an End Marker, use [Tunnel.Switch].
func (t *Tunnel) Update(cfg TunnelConfig) error {
	if (Addr{cmp.Or(cfg.Local.IP.Unmap(), t.local.IP), cmp.Or(cfg.Local.TEID, t.local.TEID)}) != t.local {
		return fmt.Errorf("gtpu: the local end %v cannot become %v: add another tunnel", t.local, cfg.Local)
	}
	set := func(c *TunnelConfig) { *c = cfg }
	if cfg.Relay != nil {
		return t.startRelay(cfg.Relay, nil, set)
	}
	_, err := t.modify(set)
	return err
}

// modify edits the settings and returns the state that they replace.
func (t *Tunnel) modify(edit func(*TunnelConfig)) (*state, error) {
	t.ep.mu.Lock()
	defer t.ep.mu.Unlock()
	old := t.state.Load()
	if old == nil {
		return nil, net.ErrClosed
	}
	cfg := t.Config()
	edit(&cfg)
	return old, t.apply(&cfg)
}

// Stats returns the tunnel's counters.
func (t *Tunnel) Stats() TunnelStats {
	c := &t.counters
	return TunnelStats{
		PacketsReceived:  c.received.Load(),
		BytesReceived:    c.receivedBytes.Load(),
		PacketsSent:      c.sent.Load(),
		BytesSent:        c.sentBytes.Load(),
		Dropped:          c.dropped.Load(),
		Refused:          c.refused.Load(),
		ErrorIndications: c.errorIndications.Load(),
	}
}

func (t *Tunnel) drop(n int) {
	t.counters.dropped.Add(uint64(n))
	t.ep.counters.dropped.Add(uint64(n))
}

// MTU returns the largest payload that leaves without outer fragmentation:
// the path's MTU less the IP, UDP and GTP-U headers and the tunnel's own PDU
// Session Container. Whatever else a packet brings comes on top. Larger
// payloads are sent in fragments. Without a route it assumes a 1500-byte link.
func (t *Tunnel) MTU() int {
	s := cmp.Or(t.state.Load(), new(state))
	room := assumedMTU - ipOverhead(t.local.IP)
	if s.path != nil {
		room = t.ep.room(s.path)
	}
	var container [4]byte
	m := wire.Message{Extensions: s.appendContainer(container[:0])}
	return room - m.Len()
}

// Close removes the tunnel, and the forwarding tunnels of its handovers, and
// discards what waits to be read. It sends nothing, and does not wait for a
// running Handler. Blocked reads return [net.ErrClosed].
func (t *Tunnel) Close() error {
	t.ep.mu.Lock()
	if t.state.Load() != nil {
		t.replace(nil)
		t.ep.tunnels.remove(t)
	}
	streams := t.streams
	t.streams = nil
	t.ep.mu.Unlock()
	if streams != nil {
		streams.outgoing.Close()
		streams.incoming.Close()
	}
	if h := t.handover.Load(); h != nil {
		h.Close()
	}
	if in := t.inbox.Load(); in != nil {
		in.close()
	}
	return nil
}
