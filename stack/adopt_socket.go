package stack

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	gports "gvisor.dev/gvisor/pkg/tcpip/ports"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ports"
)

type guestNetwork struct{ *guest }

// A guestSocket is a netstack transport endpoint.
type guestSocket struct {
	netio.Binding
	guest  *guest
	held   []gports.Reservation
	closed atomic.Bool
}

func (g guestNetwork) Bind(b netio.Binding) (netio.Socket, error) {
	if g.ns.TransportProtocolInstance(tcpip.TransportProtocolNumber(b.Protocol)) == nil {
		return nil, errors.New("stack: the gVisor stack has no UDP; add udp.NewProtocol to its TransportProtocols")
	}
	b, foreign := ports.Normalize(b, g.Addrs())
	if foreign.IsValid() {
		return nil, ports.NotLocal(foreign, g.Addrs(), ErrNotLocal)
	}
	k := &guestSocket{Binding: b, guest: g.guest}
	if !ports.Pick(b.Port, g.rand, k.claim) {
		return nil, ports.InUse(b, ErrPortInUse)
	}
	return k, nil
}

func (k *guestSocket) claim(port uint16) bool {
	ns, addrs := k.guest.ns, k.Binding.Addrs
	if len(addrs) == 0 {
		addrs = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
	k.Binding.Port = port
	for _, a := range addrs {
		r := gports.Reservation{
			Networks:  []tcpip.NetworkProtocolNumber{networkOf(a)},
			Transport: tcpip.TransportProtocolNumber(k.Protocol),
			Port:      port,
		}
		if !ns.CheckNetworkProtocol(r.Networks[0]) {
			continue
		}
		if !a.IsUnspecified() {
			r.Addr = toAddress(a)
		}
		_, err := ns.ReservePort(ns.SecureRNG(), r, nil)
		if err == nil {
			k.held = append(k.held, r)
			err = ns.RegisterTransportEndpoint(r.Networks, r.Transport, endpointID(r), k, r.Flags, 0)
		}
		if err != nil {
			k.release()
			return false
		}
	}
	return true
}

func endpointID(r gports.Reservation) gstack.TransportEndpointID {
	return gstack.TransportEndpointID{LocalAddress: r.Addr, LocalPort: r.Port}
}

func (k *guestSocket) release() {
	for _, r := range k.held {
		k.guest.ns.UnregisterTransportEndpoint(r.Networks, r.Transport, endpointID(r), k, r.Flags, 0)
		k.guest.ns.ReleasePort(r)
	}
	k.held = nil
}

func (k *guestSocket) Close() error {
	if !k.closed.Swap(true) {
		k.release()
	}
	return nil
}

// Abort is called when the gVisor stack closes.
func (k *guestSocket) Abort() {
	if !k.closed.Swap(true) {
		k.release()
		ports.Evict(k.Handler)
	}
}

func (k *guestSocket) Wait() {}

func (k *guestSocket) Port() uint16 { return k.Binding.Port }

func (k *guestSocket) Addrs() []netip.Addr {
	if len(k.Binding.Addrs) == 0 {
		return k.guest.Addrs()
	}
	return slices.Clone(k.Binding.Addrs)
}

func (k *guestSocket) HandlePacket(id gstack.TransportEndpointID, pkt *gstack.PacketBuffer) {
	p, buf := flatten(pkt)
	a := arrival{socket: k, buf: buf}
	a.TOS, a.Data = p.TOS, p.Payload
	stats := k.guest.ns.Stats()
	var dropped *tcpip.StatCounter
	if k.Protocol == netio.SCTP {
		id.LocalPort, id.RemotePort = 0, 0
	} else if segment := p.UDPSegment(); segment == nil {
		dropped = stats.UDP.MalformedPacketsReceived
	} else if !pkt.RXChecksumValidated && !p.UDPChecksumOK(segment) {
		dropped = stats.UDP.ChecksumErrors
	} else {
		a.Data = segment[ip.UDPLen:]
	}
	if pkt.NetworkPacketInfo.LocalAddressBroadcast || !ip.IsUnicast(p.Dst) {
		dropped = stats.IP.InvalidDestinationAddressesReceived
	}
	if dropped != nil {
		dropped.Increment()
		buf.Release()
		return
	}
	a.Local, a.Remote = netip.AddrPortFrom(p.Dst, id.LocalPort), netip.AddrPortFrom(p.Src, id.RemotePort)
	k.guest.post(a)
}

// HandleError reads the message afresh, since netstack does not pass on the
// quoted addresses.
func (k *guestSocket) HandleError(_ gstack.TransportError, pkt *gstack.PacketBuffer) {
	view := pkt.ToView()
	buf := pool.Copy(view.AsSlice()[len(pkt.VirtioNetHeader().Slice())+len(pkt.LinkHeader().Slice()):])
	view.Release()
	var p ip.Packet
	var e ip.ICMPError
	if !p.Parse(buf.B) || !e.Parse(&p) {
		buf.Release()
		return
	}
	report, _, _ := e.Report(0)
	k.guest.post(arrival{k, report, buf})
}

func (g *guest) post(a arrival) {
	if !g.inbox.put(a, cap(a.buf.B)) {
		g.ns.Stats().DroppedPackets.Increment()
		a.buf.Release()
	}
}

// route asks netstack for a route, which the caller releases. It returns nil
// if there is none. An unset local leaves the choice to netstack.
func (k *guestSocket) route(local, remote netip.Addr) *gstack.Route {
	if !ip.IsUnicast(remote) || local.IsValid() && local.BitLen() != remote.BitLen() {
		return nil
	}
	r, err := k.guest.ns.FindRoute(0, toAddress(local), toAddress(remote), networkOf(remote), false)
	if err != nil {
		return nil
	}
	return r
}

func (k *guestSocket) Routes(dst []netio.Route, remote netip.Addr) []netio.Route {
	remote = remote.Unmap()
	sources := k.Addrs()
	if r := k.route(netip.Addr{}, remote); r != nil {
		if i := slices.Index(sources, fromAddress(r.LocalAddress())); i > 0 {
			sources[0], sources[i] = sources[i], sources[0]
		}
		r.Release()
	}
	for _, src := range sources {
		if r := k.route(src, remote); r != nil {
			n := ip.HeaderLen(remote)
			dst = append(dst, netio.Route{Source: src, MTU: int(r.MTU()) + n, Overhead: n + k.udpLen()})
			r.Release()
		}
	}
	return dst
}

func (k *guestSocket) udpLen() int {
	if k.Protocol == netio.UDP {
		return ip.UDPLen
	}
	return 0
}

func (k *guestSocket) Send(b *netio.Batch) (err error) {
	if k.closed.Load() {
		return errClosed
	}
	for i := range b.Datagrams() {
		err = cmp.Or(err, k.send(b, i))
	}
	return err
}

func (k *guestSocket) send(b *netio.Batch, i int) error {
	d := &b.Datagrams()[i]
	local, remote := d.Local.Addr().Unmap(), d.Remote.Addr().Unmap()
	if !ip.IsUnicast(local) {
		routes := k.Routes(nil, remote)
		if len(routes) == 0 {
			return fmt.Errorf("%w to %v", ErrNoRoute, remote)
		}
		local = routes[0].Source
	}
	r := k.route(local, remote)
	if r != nil {
		defer r.Release()
	}
	if (r == nil || len(k.Binding.Addrs) > 0) && !slices.Contains(k.Addrs(), local) {
		return fmt.Errorf("sending from %v: %w", local, ErrNotLocal)
	}
	if r == nil {
		return fmt.Errorf("%w from %v to %v", ErrNoRoute, local, remote)
	}

	start, headerLen := ip.HeaderLen(remote), ip.SCTPLen
	packet := b.Frame(i, start+k.udpLen())
	if n := len(packet) - start; n > ip.MaxPayload(remote) || n > int(r.MTU()) && !d.Fragment {
		return fmt.Errorf("%w: %d bytes for %v, and the MTU is %d", ErrTooBig, len(packet), remote, int(r.MTU())+start)
	}
	if k.Protocol == netio.UDP {
		(&ip.Header{Src: local, Dst: remote}).Put(packet) // for the pseudo-header
		ip.PutUDP(packet, start, k.Binding.Port, d.Remote.Port())
		headerLen = ip.UDPLen
	}
	if mtu := ip.ClampMTU(remote, int(d.PathMTU)); d.Fragment && d.PathMTU != 0 && mtu < min(len(packet), int(r.MTU())+start) {
		h := ip.Header{Src: local, Dst: remote, Protocol: uint8(k.Protocol), TOS: d.TOS}
		return k.guest.sendFragments(r, h, packet[start:], mtu)
	}
	headerLen = min(headerLen, len(packet)-start)
	pkt := gstack.NewPacketBuffer(gstack.PacketBufferOptions{
		ReserveHeaderBytes: int(r.MaxHeaderLength()) + headerLen,
		Payload:            buffer.MakeWithData(packet[start+headerLen:]),
	})
	defer pkt.DecRef()
	copy(pkt.TransportHeader().Push(headerLen), packet[start:])
	pkt.TransportProtocolNumber = tcpip.TransportProtocolNumber(k.Protocol)
	params := gstack.NetworkHeaderParams{Protocol: pkt.TransportProtocolNumber, TTL: r.DefaultTTL(), TOS: d.TOS, DF: !d.Fragment}
	if err := r.WritePacket(params, pkt); err != nil {
		return fmt.Errorf("sending to %v: %s", remote, err)
	}
	return nil
}

// sendFragments cuts to an MTU below the interface's, which netstack cannot.
func (g *guest) sendFragments(r *gstack.Route, h ip.Header, payload []byte, mtu int) error {
	rng := g.ns.SecureRNG()
	h.ID = rng.Uint32() | 1 // netstack would replace a zero, differently in each fragment
	for offset := 0; offset < len(payload); {
		var piece []byte
		piece, offset = h.AppendFragment(nil, payload, offset, mtu)
		pkt := gstack.NewPacketBuffer(gstack.PacketBufferOptions{ReserveHeaderBytes: int(r.MaxHeaderLength()), Payload: buffer.MakeWithData(piece)})
		err := r.WriteHeaderIncludedPacket(pkt)
		pkt.DecRef()
		if err != nil {
			return fmt.Errorf("sending to %v: %s", h.Dst, err)
		}
	}
	return nil
}
