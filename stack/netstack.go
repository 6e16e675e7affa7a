package stack

import (
	"encoding/binary"
	"math/rand"
	"net/netip"
	"sync/atomic"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
)

// A netstack is the gVisor stack behind a Stack. It sees one interface with all
// the addresses, and the Stack's table picks the link for what comes out.
type netstack struct {
	*gstack.Stack
	port *netstackPort
	gate *tcpGate // only for TCP under testing/synctest
}

const netstackNIC = 1

// slowPath returns the netstack, or nil once the stack is closed. It is made on
// first use, since it is most of a node's memory and many nodes never need it.
func (s *Stack) slowPath() *netstack {
	if ns := s.netstack.Load(); ns != nil {
		return ns
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.netstack.Load() == nil && !s.closed.Load() {
		ns := newNetstack(s)
		ns.mirror(s.table.Load())
		s.netstack.Store(ns)
	}
	return s.netstack.Load()
}

func newNetstack(s *Stack) *netstack {
	opts := gstack.Options{
		NetworkProtocols: []gstack.NetworkProtocolFactory{
			// Receive has already refused loopback addresses from outside.
			ipv4.NewProtocolWithOptions(ipv4.Options{AllowExternalLoopbackTraffic: true}),
			ipv6.NewProtocolWithOptions(ipv6.Options{AllowExternalLoopbackTraffic: true}),
		},
		TransportProtocols: []gstack.TransportProtocolFactory{
			newTransport(ip.UDP, ip.UDPLen, s.fromNetstack),
			newTransport(ip.SCTP, ip.SCTPLen, s.fromNetstack),
		},
		Clock:      &netstackClock{stack: s},
		SecureRNG:  s.rand,
		RandSource: randSource{s},
	}
	if s.tcp {
		opts.TransportProtocols = append(opts.TransportProtocols, newTCP)
	}
	ns := &netstack{Stack: gstack.New(opts), port: &netstackPort{stack: s}}
	if s.tcp && inBubble() {
		ns.gate = newTCPGate(ns.TransportProtocolInstance(header.TCPProtocolNumber))
	}
	if err := ns.CreateNIC(netstackNIC, ns.port); err != nil {
		panic("stack: netstack refused its first interface: " + err.String())
	}
	return ns
}

// mirror gives netstack the addresses of t, and routes whose MTU keeps TCP
// segments within every link's.
func (ns *netstack) mirror(t *table) {
	for _, a := range t.addrs {
		// The only possible error is that it has the address already.
		_ = ns.AddProtocolAddress(netstackNIC, tcpip.ProtocolAddress{
			Protocol:          networkOf(a.Addr()),
			AddressWithPrefix: toAddress(a.Addr()).WithPrefix(),
		}, gstack.AddressProperties{})
	}
	mtu := 1<<16 - 1
	for _, n := range t.links {
		mtu = min(mtu, n.link.MTU())
	}
	ns.SetRouteTable([]tcpip.Route{
		{Destination: header.IPv4EmptySubnet, NIC: netstackNIC, MTU: uint32(mtu - ip.V4Len)},
		{Destination: header.IPv6EmptySubnet, NIC: netstackNIC, MTU: uint32(max(mtu, ip.MinMTU6) - ip.V6Len)},
	})
}

func (ns *netstack) addDrops(to *Stats) {
	from := ns.Stats()
	to.Malformed += from.IP.MalformedPacketsReceived.Value() + from.NICs.MalformedL4RcvdPackets.Value() +
		from.ICMP.V4.PacketsReceived.Invalid.Value() + from.ICMP.V6.PacketsReceived.Invalid.Value()
	to.BadChecksum += from.TCP.ChecksumErrors.Value()
	for _, protocol := range from.NICs.UnknownL4ProtocolRcvdPacketCounts.Keys() {
		// Netstack answers ICMP itself, and then finds no endpoint for it.
		if n, ok := from.NICs.UnknownL4ProtocolRcvdPacketCounts.Get(protocol); ok && protocol != ip.ICMPv4 && protocol != ip.ICMPv6 {
			to.NoPort += n.Value()
		}
	}
}

func (s *Stack) toNetstack(p *ip.Packet, verified bool) {
	ns := s.slowPath()
	if ns == nil {
		return
	}
	view := buffer.NewViewWithData(p.Data)
	if verified {
		ip.FinishChecksum(view.AsSlice())
	}
	pkt := gstack.NewPacketBuffer(gstack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	if d := ns.port.dispatcher.Load(); d != nil {
		(*d).DeliverNetworkPacket(networkOf(p.Dst), pkt)
	}
	pkt.DecRef()
	ns.gate.wake()
}

// fromNetstack takes a UDP or SCTP packet whose IP headers netstack has dealt
// with, and reports whether its port is reachable.
func (s *Stack) fromNetstack(pkt *gstack.PacketBuffer) bool {
	p, buf := flatten(pkt)
	defer buf.Release()
	in := s.newInput()
	defer in.finish()
	if in.transport(&p, false) {
		return true
	}
	s.count(&s.stats.NoPort, 1)
	return false
}

// flatten copies a packet that netstack has parsed into a buffer, which the
// caller releases.
func flatten(pkt *gstack.PacketBuffer) (ip.Packet, *pool.Buffer) {
	network := pkt.Network()
	p := ip.Packet{Header: ip.Header{
		Src: fromAddress(network.SourceAddress()), Dst: fromAddress(network.DestinationAddress()),
		Protocol: uint8(pkt.TransportProtocolNumber),
	}}
	p.TOS, _ = network.TOS()
	buf := pool.Copy(pkt.NetworkHeader().Slice())
	start := len(buf.B)
	buf.Append(pkt.TransportHeader().Slice())
	buf.Append(pkt.Data().AsRange().ToSlice())
	p.Data, p.Payload = buf.B, buf.B[start:]
	return p, buf
}

func toAddress(a netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(a.AsSlice()) }

func fromAddress(a tcpip.Address) netip.Addr {
	addr, _ := netip.AddrFromSlice(a.AsSlice())
	return addr
}

func networkOf(a netip.Addr) tcpip.NetworkProtocolNumber {
	if a.Is4() {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

// netstackClock shows netstack the stack's Clock.
type netstackClock struct {
	stack *Stack
	last  atomic.Int64 // the latest monotonic reading
}

func (c *netstackClock) Now() time.Time { return c.stack.clock.Now() }

// NowMonotonic never repeats a reading, although a virtual clock stands still
// for a whole burst. TCP's loss detection takes segments with the same time as
// an acknowledged one for lost, and would send them again and again.
func (c *netstackClock) NowMonotonic() tcpip.MonotonicTime {
	for {
		last := c.last.Load()
		if now := max(c.stack.now(), time.Duration(last+1)); c.last.CompareAndSwap(last, int64(now)) {
			return tcpip.MonotonicTime{}.Add(now)
		}
	}
}

func (c *netstackClock) AfterFunc(d time.Duration, f func()) tcpip.Timer {
	return netstackTimer{c.stack.clock.AfterFunc(d, f)}
}

type netstackTimer struct{ Timer }

func (t netstackTimer) Reset(d time.Duration) { t.Timer.Reset(d) }

// randSource shows netstack the stack's Rand.
type randSource struct{ stack *Stack }

var _ rand.Source = randSource{}

func (randSource) Seed(int64) {}

func (r randSource) Int63() int64 {
	var b [8]byte
	_, _ = r.stack.rand.Read(b[:]) // a node's source never fails
	return int64(binary.BigEndian.Uint64(b[:]) >> 1)
}

// A netstackPort is netstack's interface.
type netstackPort struct {
	stack      *Stack
	dispatcher atomic.Pointer[gstack.NetworkDispatcher]
}

func (p *netstackPort) WritePackets(list gstack.PacketBufferList) (int, tcpip.Error) {
	s := p.stack
	if s.closed.Load() {
		return 0, &tcpip.ErrClosedForSend{}
	}
	for _, pkt := range list.AsSlice() {
		view := pkt.ToView()
		s.sendPacket(view.AsSlice())
		view.Release()
	}
	if ns := s.netstack.Load(); ns != nil {
		ns.gate.wake()
	}
	return list.Len(), nil
}

// sendPacket routes a packet that netstack made.
func (s *Stack) sendPacket(packet []byte) {
	var p ip.Packet
	var w way
	if p.Parse(packet) {
		w = s.bestWay(p.Dst, p.Src)
	}
	if w.nic == nil {
		s.count(&s.stats.NoRoute, 1)
		return
	}
	out := s.newOutput()
	out.aim(w.nic, p.Dst)
	if mtu := out.mtu(&netio.Envelope{Fragment: true}); len(packet) <= mtu {
		out.add(Packet{Data: packet})
	} else {
		// An echo reply inherits DF from its request, and must still arrive.
		out.addFragments(p.Header, p.Payload, mtu)
	}
	_ = out.finish() // it is counted, and as good as lost on the wire
}

func (p *netstackPort) Attach(d gstack.NetworkDispatcher) {
	if d == nil {
		p.dispatcher.Store(nil)
	} else {
		p.dispatcher.Store(&d)
	}
}

func (p *netstackPort) IsAttached() bool { return p.dispatcher.Load() != nil }

// MTU is so large that netstack never fragments.
func (*netstackPort) MTU() uint32 { return 1<<16 - 1 + ip.V6Len }

func (*netstackPort) SetMTU(uint32)                                 {}
func (*netstackPort) MaxHeaderLength() uint16                       { return 0 }
func (*netstackPort) LinkAddress() tcpip.LinkAddress                { return "" }
func (*netstackPort) SetLinkAddress(tcpip.LinkAddress)              {}
func (*netstackPort) Capabilities() gstack.LinkEndpointCapabilities { return 0 }
func (*netstackPort) ARPHardwareType() header.ARPHardwareType       { return header.ARPHardwareNone }
func (*netstackPort) AddHeader(*gstack.PacketBuffer)                {}
func (*netstackPort) ParseHeader(*gstack.PacketBuffer) bool         { return true }
func (*netstackPort) Wait()                                         {}
func (*netstackPort) Close()                                        {}
func (*netstackPort) SetOnCloseAction(func())                       {}
