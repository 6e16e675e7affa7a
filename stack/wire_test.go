package stack_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
)

var (
	a4, a6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::a")
	b4, b6 = netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("2001:db8::b")

	versions = [][2]netip.Addr{{a4, b4}, {a6, b6}}
)

func prefixes(addrs ...netip.Addr) (out []netip.Prefix) {
	for _, a := range addrs {
		out = append(out, netip.PrefixFrom(a, a.BitLen()-8))
	}
	return out
}

// A wire is a Link that passes what is sent to a function, or else keeps it.
type wire struct {
	stack.Receiver
	mtu  int
	peer func([]stack.Packet)

	mu   sync.Mutex
	sent [][]byte
}

func (w *wire) MTU() int                { return w.mtu }
func (w *wire) Attach(r stack.Receiver) { w.Receiver = r }
func (w *wire) Close() error            { return nil }

func (w *wire) Send(packets []stack.Packet) error {
	if w.peer != nil {
		w.peer(packets)
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range packets {
		w.sent = append(w.sent, bytes.Clone(p.Data))
	}
	return nil
}

func (w *wire) take() (sent [][]byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	sent, w.sent = w.sent, nil
	return sent
}

func (w *wire) inject(packets ...[]byte) {
	var batch []stack.Packet
	for _, p := range packets {
		batch = append(batch, stack.Packet{Data: p})
	}
	w.Receive(batch)
}

// later returns a function that gives copies of packets to deliver on a
// goroutine of its own.
func later(t testing.TB, deliver func([]byte)) func([]stack.Packet) {
	queue, stop, done := make(chan []byte, 4096), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case p := <-queue:
				deliver(p)
			case <-stop:
				return
			}
		}
	}()
	t.Cleanup(func() { close(stop); <-done })
	return func(packets []stack.Packet) {
		for _, p := range packets {
			select {
			case queue <- bytes.Clone(p.Data):
			default:
			}
		}
	}
}

func join(t testing.TB, a, b *wire) {
	a.peer, b.peer = later(t, func(p []byte) { b.inject(p) }), later(t, func(p []byte) { a.inject(p) })
}

func newStack(t testing.TB, cfg stack.Config, addrs ...netip.Addr) (*stack.Stack, *wire) {
	t.Helper()
	w := &wire{mtu: 1500}
	cfg.Link, cfg.Addrs = w, prefixes(addrs...)
	if cfg.Rand == nil {
		cfg.Rand = rand.NewChaCha8([32]byte{})
	}
	s, err := stack.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s, w
}

// A plainNetstack is an unmodified gVisor stack with SCTP added.
type plainNetstack struct {
	stack.Node
	stack *gstack.Stack
	link  *channel.Endpoint
}

func newPlainNetstack(t testing.TB, addrs ...netip.Addr) plainNetstack {
	t.Helper()
	ns := gstack.New(gstack.Options{
		NetworkProtocols:   []gstack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []gstack.TransportProtocolFactory{udp.NewProtocol, stack.SCTPProtocol},
		HandleLocal:        true,
	})
	ns.SetICMPLimit(math.MaxFloat64) // it runs on the real clock
	link := channel.New(4096, 1500, "")
	t.Cleanup(func() { link.Close(); ns.Destroy() })
	if err := ns.CreateNIC(1, link); err != nil {
		t.Fatal(err)
	}
	for _, a := range addrs {
		address := tcpip.ProtocolAddress{Protocol: networkOf(a.Is4()), AddressWithPrefix: tcpip.AddrFromSlice(a.AsSlice()).WithPrefix()}
		if err := ns.AddProtocolAddress(1, address, gstack.AddressProperties{}); err != nil {
			t.Fatal(err)
		}
		ns.AddRoute(tcpip.Route{Destination: tcpip.AddressWithPrefix{Address: address.AddressWithPrefix.Address}.Subnet(), NIC: 1})
	}
	node, err := stack.Adopt(ns, stack.AdoptConfig{})
	if err != nil {
		t.Fatal(err)
	}
	return plainNetstack{node, ns, link}
}

func networkOf(v4 bool) tcpip.NetworkProtocolNumber {
	if v4 {
		return ipv4.ProtocolNumber
	}
	return ipv6.ProtocolNumber
}

func (n plainNetstack) inject(packet []byte) {
	pkt := gstack.NewPacketBuffer(gstack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	defer pkt.DecRef()
	n.link.InjectInbound(networkOf(len(packet) > 0 && packet[0]>>4 == 4), pkt)
}

func (n plainNetstack) take() (sent [][]byte) {
	for pkt := n.link.Read(); pkt != nil; pkt = n.link.Read() {
		sent = append(sent, bytes.Join(pkt.AsSlices(), nil))
		pkt.DecRef()
	}
	return sent
}

type onWrite func()

func (f onWrite) WriteNotify() { f() }

func packet(h ip.Header, payload []byte) []byte {
	b := append(make([]byte, ip.HeaderLen(h.Dst)), payload...)
	h.Put(b)
	return b
}

func udpPacket(src, dst netip.Addr, port uint16, data []byte) []byte {
	b := packet(ip.Header{Src: src, Dst: dst, Protocol: ip.UDP}, append(make([]byte, ip.UDPLen), data...))
	ip.PutUDP(b, ip.HeaderLen(dst), 4000, port)
	return b
}

func parse(t testing.TB, b []byte) (p ip.Packet) {
	t.Helper()
	if !p.Parse(b) {
		t.Fatalf("not an IP packet: %x", b)
	}
	return p
}

func fragments(whole []byte, id uint32, mtu int) (out [][]byte) {
	var p ip.Packet
	p.Parse(whole)
	p.ID = id
	for offset := 0; offset < len(p.Payload); {
		var f []byte
		f, offset = p.AppendFragment(nil, p.Payload, offset, mtu)
		out = append(out, f)
	}
	return out
}

// withOptions returns the packet with padding as an IPv4 option or an IPv6
// extension header, which sends it down netstack's path.
func withOptions(b []byte) []byte {
	if b[0]>>4 == 4 {
		out := bytes.Join([][]byte{b[:ip.V4Len], {1, 1, 1, 0}, b[ip.V4Len:]}, nil)
		out[0], out[2], out[3] = 0x46, byte(len(out)>>8), byte(len(out))
		ip.SetHeaderChecksum(out[:24])
		return out
	}
	const destinationOptions = 60
	out := bytes.Join([][]byte{b[:ip.V6Len], {b[6], 0, 1, 4, 0, 0, 0, 0}, b[ip.V6Len:]}, nil)
	n := len(out) - ip.V6Len
	out[4], out[5], out[6] = byte(n>>8), byte(n), destinationOptions
	return out
}
