package stack_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/internal/stray"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestAPacketLeavesByTheLinkOfItsSource(t *testing.T) {
	var changes []string
	s, _ := stack.New(stack.Config{OnLinkChange: func(link string, err error) { changes = append(changes, fmt.Sprint(link, " ", err)) }})
	defer s.Close()
	addr := netip.MustParseAddr
	one, two, far := addr("192.0.2.1"), addr("198.51.100.1"), addr("203.0.113.9")
	links := []*wire{{mtu: 1500}, {mtu: 1400}}
	if err := errors.Join(
		s.AddLink(stack.LinkConfig{Link: links[0], Addrs: prefixes(one), Default: true}),
		s.AddLink(stack.LinkConfig{Link: links[1], Addrs: prefixes(two), Name: "second"}),
	); err != nil {
		t.Fatal(err)
	}
	p := nodetest.Bind(t, s, netio.UDP, 1)
	leaves := func(src, dst netip.Addr, link int) {
		t.Helper()
		d := p.To(dst, 1, 10, 0)
		d.Local = netip.AddrPortFrom(src, 0)
		if p.Put(d); len(links[link].take()) != 1 {
			t.Errorf("%v to %v did not leave by link %d", src, dst, link)
		}
	}
	leaves(two, far, 0)
	leaves(one, two.Next(), 0)
	leaves(netip.Addr{}, two.Next(), 1)
	if err := s.AddRoute(stack.Route{Dst: netip.PrefixFrom(far, 24), Link: "second"}); err != nil {
		t.Fatal(err)
	}
	leaves(two, far, 1)
	leaves(one, far, 0)
	want := []netio.Route{{Source: two, MTU: 1400, Overhead: 28}, {Source: one, MTU: 1500, Overhead: 28}}
	if got := p.Routes(nil, far); !slices.Equal(got, want) {
		t.Errorf("routes %v, want %v", got, want)
	}

	links[1].LinkChanged(io.EOF)
	leaves(two, far, 0)
	links[1].LinkChanged(nil)
	leaves(two, far, 1)
	if want := []string{"second EOF", "second <nil>"}; !slices.Equal(changes, want) {
		t.Errorf("changes %q", changes)
	}

	links[0].inject(udpPacket(far, two, 1, []byte("weak host")))
	p.Expect(netio.Datagram{Data: []byte("weak host")})
}

func TestBadConfigurationIsExplained(t *testing.T) {
	s, _ := newStack(t, stack.Config{}, a4)
	_, tcpErr := s.ListenTCP(netip.AddrPort{})
	for want, err := range map[string]error{
		"Link is nil":            s.AddLink(stack.LinkConfig{}),
		"already a link":         s.AddLink(stack.LinkConfig{Link: &wire{mtu: 1500}, Name: "link0"}),
		"already an address":     s.AddLink(stack.LinkConfig{Link: &wire{mtu: 1500}, Addrs: prefixes(b4, a4)}),
		"not a unicast address":  s.AddLink(stack.LinkConfig{Link: &wire{mtu: 1500}, Addrs: prefixes(netip.IPv4Unspecified())}),
		"raise it to 1280":       s.AddLink(stack.LinkConfig{Link: &wire{mtu: 1000}, Addrs: prefixes(a6)}),
		"IP needs at least 68":   s.AddLink(stack.LinkConfig{Link: &wire{}}),
		`no link named "uplink"`: s.AddRoute(stack.Route{Dst: prefixes(b4)[0], Link: "uplink"}),
		"set Config.TCP":         tcpErr,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if got := s.Addrs(); len(got) != 1 {
		t.Errorf("a refused link left addresses behind: %v", got)
	}
}

func TestEachDropIsCounted(t *testing.T) {
	good := udpPacket(a4, b4, 1, []byte("data"))
	corrupt := append(bytes.Clone(good[:len(good)-1]), 'x')
	for _, c := range []struct {
		packet []byte
		want   stack.Stats
	}{
		{nil, stack.Stats{Malformed: 1}},
		{good[:25], stack.Stats{Malformed: 1}},
		{udpPacket(netip.MustParseAddr("127.0.0.1"), b4, 1, nil), stack.Stats{Malformed: 1}},
		{udpPacket(netip.MustParseAddr("::ffff:192.0.2.1"), b6, 1, nil), stack.Stats{Malformed: 1}},
		{packet(ip.Header{Src: a4, Dst: b4, Protocol: ip.SCTP}, make([]byte, 11)), stack.Stats{Malformed: 1}},
		{withOptions(packet(ip.Header{Src: a4, Dst: b4, Protocol: ip.SCTP}, make([]byte, 11))), stack.Stats{Malformed: 1}},
		{corrupt, stack.Stats{BadChecksum: 1}},
		{withOptions(corrupt), stack.Stats{BadChecksum: 1}},
		{udpPacket(b4, a4, 1, nil), stack.Stats{NotLocal: 1}},
		{udpPacket(a6, b6, 2, nil), stack.Stats{NoPort: 1}},
		{packet(ip.Header{Src: a4, Dst: b4, Protocol: 253}, nil), stack.Stats{NoPort: 1}},
		{nodetest.ICMP(a4, b4, 8, 0, 0, nil), stack.Stats{}},
	} {
		s, w := newStack(t, stack.Config{}, b4, b6)
		p := nodetest.Bind(t, s, netio.UDP, 1)
		w.inject(c.packet)
		got := s.Stats()
		got.PacketsSent, got.BytesSent, c.want.PacketsReceived, c.want.BytesReceived = 0, 0, 1, uint64(len(c.packet))
		if got != c.want || len(p.Datagrams) > 0 {
			t.Errorf("%x: got %+v, want %+v", c.packet, got, c.want)
		}
	}
}

func TestICMPErrorsReachTheSender(t *testing.T) {
	for _, c := range []struct {
		version   int
		typ, code uint8
		kind      netio.ICMPKind
	}{
		{0, 3, 1, netio.HostUnreachable}, {0, 3, 2, netio.ProtocolUnreachable}, {0, 3, 3, netio.PortUnreachable}, {0, 3, 4, netio.TooBig},
		{1, 1, 3, netio.HostUnreachable}, {1, 4, 1, netio.ProtocolUnreachable}, {1, 1, 4, netio.PortUnreachable}, {1, 2, 0, netio.TooBig},
	} {
		for _, encap := range []uint16{0, 9899} {
			for _, protocol := range []netio.Protocol{netio.UDP, netio.SCTP} {
				v := versions[c.version]
				s, w := newStack(t, stack.Config{SCTPOverUDP: stack.Encapsulation{Port: encap}}, v[0])
				p := nodetest.Bind(t, s, protocol, 0)
				d := p.To(v[1], 7, 200, 0)
				p.Put(d)
				sent := w.take()[0]
				w.inject(nodetest.ICMP(v[1].Next(), v[0], c.typ, c.code, 1300, sent[:len(sent)-150]))
				e := nodetest.Next(t, p.Errors)
				if e.Kind != c.kind || (e.MTU == 1300) != (c.kind == netio.TooBig) || e.Local.Addr() != v[0] || e.Remote.Addr() != v[1] || !bytes.Equal(e.Data, d.Data[:50]) {
					t.Errorf("%+v gave %+v", c, e)
				}
			}
		}
	}
}

func TestStraySCTPIsAnsweredWithinALimit(t *testing.T) {
	shutdown := sctpwire.Seal(sctpwire.AppendShutdown(sctpwire.AppendHeader(nil, 1, 2, 7), 0))
	for silent, want := range map[bool]int{false: stray.PerSecond, true: 0} {
		_, w := newStack(t, stack.Config{SilentSCTP: silent, Clock: simnet.New(simnet.Config{})}, b4)
		w.inject(slices.Repeat([][]byte{packet(ip.Header{Src: a4, Dst: b4, Protocol: ip.SCTP}, shutdown)}, 2*stray.PerSecond)...)
		replies := w.take()
		if len(replies) != want {
			t.Fatalf("silent=%v: %d replies, want %d", silent, len(replies), want)
		}
		if !silent && !bytes.Equal(parse(t, replies[0]).Payload, sctpwire.AppendStrayReply(nil, shutdown)) {
			t.Errorf("reply %x", replies[0])
		}
	}
}

func TestOneSeedGivesOneCapture(t *testing.T) {
	run := func(seed byte) []byte {
		var file bytes.Buffer
		capture, _ := stack.NewCapture(&file)
		clock := simnet.New(simnet.Config{})
		s, w := newStack(t, stack.Config{Clock: clock, Rand: rand.NewChaCha8([32]byte{seed}), Capture: capture}, b4, b6)
		p, r := nodetest.Bind(t, s, netio.UDP, 0), rand.New(rand.NewPCG(1, 1))
		for i := range 200 {
			w.inject(randomArrival(r, uint32(i))...)
			d := p.To(versions[i%2][i/2%2], p.Port(), 10*i, i)
			d.Fragment = true
			p.Put(d)
			clock.RunFor(time.Second + 1)
		}
		if err := s.Close(); err != nil {
			t.Fatal(err)
		}
		return file.Bytes()
	}
	first := run(1)
	if !bytes.Equal(first, run(1)) || bytes.Equal(first, run(2)) {
		t.Error("the capture does not follow from the seed")
	}
	r, err := pcapgo.NewReader(bytes.NewReader(first))
	for n := 0; err == nil; n++ {
		if _, _, err = r.ReadPacketData(); err != nil && (!errors.Is(err, io.EOF) || n < 400) {
			t.Fatalf("after %d packets: %v", n, err)
		}
	}
}

type fullDisk struct{ room int }

func (d *fullDisk) Write(p []byte) (int, error) {
	if d.room -= len(p); d.room < 0 {
		return 0, io.ErrShortWrite
	}
	return len(p), nil
}

func TestCloseReportsALostCapture(t *testing.T) {
	capture, _ := stack.NewCapture(&fullDisk{room: 30})
	s, w := newStack(t, stack.Config{Capture: capture}, b4)
	w.inject(udpPacket(a4, b4, 1, nil))
	if err := s.Close(); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("got %v", err)
	}
}

func TestTCPCrossesANarrowLink(t *testing.T) {
	a, aw := newStack(t, stack.Config{TCP: true}, a4, a6)
	b, bw := newStack(t, stack.Config{TCP: true}, b4, b6)
	aw.mtu = 1300
	join(t, aw, bw)
	ln, err := b.ListenTCP(netip.AddrPortFrom(netip.Addr{}, 80))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := b.ListenTCP(netip.AddrPortFrom(b4, 80)); !errors.Is(err, stack.ErrPortInUse) {
		t.Errorf("listening twice: %v", err)
	}
	want := randomBytes(rand.New(rand.NewPCG(1, 1)), 300_000)
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			_, _ = conn.Write(want) // the reader checks
			conn.Close()
		}
	}()
	for _, addr := range []netip.Addr{b4, b6} {
		conn, err := a.DialTCP(t.Context(), netip.AddrPortFrom(addr, 80))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(conn); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%d bytes from %v: %v", len(got), addr, err)
		}
		conn.Close()
	}
	if stats := a.Stats(); stats.BytesReceived/stats.PacketsReceived > 1300 || stats.Fragmented+stats.Reassembled > 0 {
		t.Errorf("segments were not cut to the link: %+v", stats)
	}
}

func TestAnIdleStackHasNoGoroutine(t *testing.T) {
	before := runtime.NumGoroutine()
	_, w := newStack(t, stack.Config{}, b4, b6)
	w.inject(nodetest.ICMP(a6, b6, 128, 0, 0, make([]byte, 3000)))
	if n := runtime.NumGoroutine(); n > before || len(w.take()) != 3 {
		t.Errorf("%d goroutines after a ping, up from %d", n, before)
	}
}

// newRelay returns a function that passes a batch of datagrams through a stack.
func newRelay(t testing.TB, size int) func() {
	s, w := newStack(t, stack.Config{}, b4)
	w.peer = func([]stack.Packet) {}
	var k netio.Socket
	k, err := netio.Of(s).Bind(netio.Binding{Protocol: netio.UDP, Port: 1, Handler: nodetest.Func(func(batch []netio.Datagram) {
		out := netio.NewBatch()
		for _, d := range batch {
			d.Fragment = true
			out.Commit(d.Envelope, append(out.Reserve(), d.Data...))
		}
		if err := k.Send(out); err != nil {
			t.Fatal(err)
		}
		out.Release()
	})})
	if err != nil {
		t.Fatal(err)
	}
	var packets []stack.Packet
	for _, p := range fragments(udpPacket(a4, b4, 1, make([]byte, size)), 1, w.mtu) {
		packets = append(packets, stack.Packet{Data: p})
	}
	packets = slices.Repeat(packets, relayBatch)
	return func() { w.Receive(packets) }
}

const relayBatch = 32

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	for _, size := range []int{1400, 9000} {
		if n := testing.AllocsPerRun(50, newRelay(t, size)); n > 0 && !nodetest.Race {
			t.Errorf("%v allocations for a batch of %d-byte datagrams", n, size)
		}
	}
}

func BenchmarkReceiveAndSend(b *testing.B) {
	for _, size := range []int{100, 1400, 9000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			relay := newRelay(b, size)
			b.ReportAllocs()
			for i := 0; i < b.N; i += relayBatch {
				relay()
			}
		})
	}
}

func BenchmarkIdleStack(b *testing.B) {
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for b.Loop() {
		wires, start := make([]*wire, 1000), heap()
		for i := range wires {
			_, wires[i] = newStack(b, stack.Config{}, b4, b6)
		}
		b.ReportMetric((heap()-start)/1000, "B/stack")
		for _, w := range wires {
			w.inject(nodetest.ICMP(a4, b4, 8, 0, 0, nil))
		}
		b.ReportMetric((heap()-start)/1000, "B/stack-after-ping")
	}
}
