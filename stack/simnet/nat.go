package simnet

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
)

// NATConfig describes a [NAT].
type NATConfig struct {
	// Inside is the private link. Its nodes route to the NAT by default.
	Inside *Link
	// Outside is the link on which the NAT has the IPv4 address Public.
	Outside *Link
	Public  netip.Addr
	// Timeout is how long a mapping outlives its last outgoing packet. The
	// default is two minutes.
	Timeout time.Duration
	// RandomPorts gives each mapping a random public port. Otherwise it keeps
	// the private port when that is free.
	RandomPorts bool
}

// A NAT translates the IPv4 addresses and ports of SCTP and UDP, and the ICMP
// errors that come back. A mapping is made by an outgoing packet and lets any
// peer in. Like most real ones, it does not look at the addresses in an INIT,
// and drops an SCTP fragment whose port it would have to change.
type NAT struct {
	config          NATConfig
	net             *Network
	inside, outside *Port
	random          *rand.Rand

	// Guarded by net.mu.
	byPrivate, byPublic map[natKey]*mapping
	fragments           map[uint16]natFragment // by IP identifier
}

type natKey struct {
	protocol uint8
	addr     netip.AddrPort
}

type mapping struct {
	private, public natKey
	expires         time.Duration
}

// A natFragment says where the first fragment of an incoming datagram went.
type natFragment struct{ from, to netip.Addr }

// AddNAT joins two links with a NAT. It panics if the name is taken.
func (n *Network) AddNAT(name string, config NATConfig) (*NAT, error) {
	if config.Inside == nil || config.Outside == nil || config.Inside == config.Outside {
		return nil, errors.New("a NAT needs two different links")
	}
	if !config.Public.Is4() {
		return nil, fmt.Errorf("a NAT needs a public IPv4 address, not %v", config.Public)
	}
	n.claim("NAT", name)
	config.Timeout = cmp.Or(config.Timeout, 2*time.Minute)
	t := &NAT{config: config, net: n, random: rand.New(n.stream("nat", name))}
	t.inside = &Port{link: config.Inside, name: name, receive: t.outbound}
	t.outside = &Port{link: config.Outside, name: name, receive: t.inbound, addrs: []netip.Addr{config.Public}}
	t.Forget()
	if err := config.Outside.vacant(t.outside.addrs); err != nil {
		return nil, err
	}
	if err := config.Inside.setGateway(t.inside); err != nil {
		return nil, err
	}
	config.Inside.add(t.inside)
	config.Outside.add(t.outside)
	return t, nil
}

// Forget drops every mapping, as a NAT does when it restarts.
func (t *NAT) Forget() {
	t.net.locked(func() {
		t.byPrivate, t.byPublic = map[natKey]*mapping{}, map[natKey]*mapping{}
		t.fragments = map[uint16]natFragment{}
	})
}

// Where an IPv4 packet keeps each end's address and port.
type end struct{ addr, port int }

var source, destination = end{12, 0}, end{16, 2}

// key returns one end of a packet that starts with an SCTP or UDP header.
func (e end) key(packet []byte) (natKey, bool) {
	h := parseIP(packet)
	if !h.src.Is4() || h.protocol != ip.UDP && h.protocol != ip.SCTP || h.offset != 0 || len(h.payload) < ip.UDPLen {
		return natKey{}, false
	}
	addr := netip.AddrFrom4([4]byte(packet[e.addr:]))
	return natKey{h.protocol, netip.AddrPortFrom(addr, be.Uint16(h.payload[e.port:]))}, true
}

func (e end) setAddr(packet []byte, addr netip.Addr) {
	copy(packet[e.addr:], addr.AsSlice())
	ip.SetHeaderChecksum(packet[:len(packet)-len(parseIP(packet).payload)])
}

// rewrite changes one end, and keeps the checksum as right or wrong as it was.
func (e end) rewrite(packet []byte, to netip.AddrPort) {
	from, _ := e.key(packet)
	p := parseIP(packet).payload
	if from.protocol == ip.SCTP && len(p) >= ip.SCTPLen {
		fault := sctpFault(p)
		be.PutUint16(p[e.port:], to.Port())
		be.PutUint32(p[8:], be.Uint32(p[8:])^sctpFault(p)^fault)
	} else {
		be.PutUint16(p[e.port:], to.Port())
	}
	if old := be.Uint16(p[6:]); from.protocol == ip.UDP && old != 0 {
		// RFC 1624: take the old words out of the sum, and put the new ones in.
		out := ^ip.Sum(from.addr.Addr().AsSlice(), from.addr.Port())
		sum := ip.Sum(be.AppendUint16(be.AppendUint16(to.Addr().AsSlice(), to.Port()), out), ^old)
		be.PutUint16(p[6:], cmp.Or(^sum, 0xffff))
	}
	e.setAddr(packet, to.Addr())
}

func (t *NAT) outbound(f *flight) {
	h := parseIP(f.Data)
	if !h.src.Is4() || !intact(f.Data) {
		return
	}
	if h.offset != 0 {
		source.setAddr(f.Data, t.config.Public)
	} else if m := t.mapOut(f.Data); m != nil && m.suits(h) {
		source.rewrite(f.Data, m.public.addr)
	} else {
		return
	}
	t.outside.forward(f.Data, f.origin)
}

// suits is false where the SCTP checksum would need the whole datagram.
func (m *mapping) suits(h ipHeader) bool {
	return !h.more || h.protocol != ip.SCTP || m.public.addr.Port() == m.private.addr.Port()
}

func (t *NAT) inbound(f *flight) {
	h := parseIP(f.Data)
	if !h.src.Is4() || !intact(f.Data) {
		return
	}
	id := be.Uint16(f.Data[4:])
	switch {
	case h.offset != 0:
		var first natFragment
		if t.net.locked(func() { first = t.fragments[id] }); first.from != h.src {
			return
		}
		destination.setAddr(f.Data, first.to)
	case h.isICMPError():
		quoted := h.payload[icmpSize:]
		m := t.mapIn(source, quoted)
		if m == nil {
			return
		}
		source.rewrite(quoted, m.private.addr)
		destination.setAddr(f.Data, m.private.addr.Addr())
		fixPacket(f.Data)
	default:
		m := t.mapIn(destination, f.Data)
		if m == nil || !m.suits(h) {
			return
		}
		if h.more {
			t.net.locked(func() { t.fragments[id] = natFragment{h.src, m.private.addr.Addr()} })
		}
		destination.rewrite(f.Data, m.private.addr)
	}
	t.inside.forward(f.Data, f.origin)
}

func (t *NAT) live(m *mapping) bool { return m != nil && t.net.Elapsed() < m.expires }

func (t *NAT) mapIn(e end, packet []byte) *mapping {
	public, _ := e.key(packet)
	t.net.mu.Lock()
	defer t.net.mu.Unlock()
	if m := t.byPublic[public]; t.live(m) {
		return m
	}
	return nil
}

// mapOut refreshes or makes the mapping for an outgoing packet.
func (t *NAT) mapOut(packet []byte) *mapping {
	private, ok := source.key(packet)
	if !ok {
		return nil
	}
	t.net.mu.Lock()
	defer t.net.mu.Unlock()
	m := t.byPrivate[private]
	if !t.live(m) {
		public, ok := t.freePort(private)
		if !ok {
			return nil
		}
		m = &mapping{private: private, public: public}
		t.byPrivate[private], t.byPublic[public] = m, m
	}
	m.expires = later(t.net.Elapsed(), t.config.Timeout)
	return m
}

func (t *NAT) freePort(private natKey) (natKey, bool) {
	const first, count = 1024, 1<<16 - 1024
	try := func(port uint16) (natKey, bool) {
		k := natKey{private.protocol, netip.AddrPortFrom(t.config.Public, port)}
		return k, !t.live(t.byPublic[k])
	}
	if k, free := try(private.addr.Port()); free && !t.config.RandomPorts {
		return k, true
	}
	start := t.random.IntN(count)
	for i := range count {
		if k, free := try(uint16(first + (start+i)%count)); free {
			return k, true
		}
	}
	return natKey{}, false
}
