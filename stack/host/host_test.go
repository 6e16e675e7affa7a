package host

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/stack"
)

var localhost, second = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")

// freePort returns a UDP port below those that the system hands out.
func freePort(t testing.TB, after uint16) uint16 {
	for port := max(after+1, 20000+uint16(os.Getpid()%5000)*2); port < 32000; port++ {
		if c, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)}); err == nil {
			c.Close()
			return port
		}
	}
	t.Fatal("no free UDP port")
	return 0
}

func open(t testing.TB, cfg Config, sys system) *Host {
	h := newHost(cfg, sys)
	t.Cleanup(func() { h.Close() })
	return h
}

func TestBehaviour(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("other systems limit the size of a datagram on loopback")
	}
	for _, c := range []struct {
		name       string
		sys        system
		noOffloads bool
	}{{"Native", native, false}, {"NoOffloads", native, true}, {"Portable", portable{}, false}} {
		t.Run(c.name, func(t *testing.T) {
			p := freePort(t, 0)
			q := freePort(t, p)
			a := open(t, Config{SCTPOverUDP: stack.Encapsulation{Port: p, PeerPort: q}}, native)
			b := open(t, Config{SCTPOverUDP: stack.Encapsulation{Port: q, PeerPort: p}, NoOffloads: c.noOffloads}, c.sys)
			addrs := []netip.Addr{localhost, second}
			if a.isLocal(netip.IPv6Loopback()) {
				addrs = append(addrs, netip.IPv6Loopback())
			}
			nodetest.Run(t, nodetest.End{Node: a, Addrs: addrs}, nodetest.End{Node: b, Addrs: addrs, Plain: !c.sys.hasWildcard()})
			nodetest.RunClose(t, b, func() { b.Close() })
			if o := b.Offloads(); (o.GSO || o.GRO) && c.name != "Native" {
				t.Errorf("offloads %+v", o)
			}
		})
	}
}

func TestTheUDPPortIsHeldOnlyOnTheAddressesInUse(t *testing.T) {
	cfg := Config{SCTPOverUDP: stack.Encapsulation{Port: freePort(t, 0)}}
	a, b := open(t, cfg, native), open(t, cfg, native)
	if !a.isLocal(second) {
		t.Skip("loopback has one address")
	}
	from, to := nodetest.Bind(t, a, netio.SCTP, 36422, localhost), nodetest.Bind(t, b, netio.SCTP, 36422, second)
	d := from.To(second, 36422, 20, 0)
	from.Put(d)
	to.Expect(d)

	_, err := netio.Of(b).Bind(netio.Binding{Protocol: netio.SCTP, Addrs: []netip.Addr{localhost}, Handler: to})
	if !errors.Is(err, stack.ErrPortInUse) {
		t.Errorf("binding where another node has the UDP port: %v", err)
	}
	from.Close()
	nodetest.Bind(t, b, netio.SCTP, 1, localhost)
}

func TestAClosedSCTPPortAnswersToTheObservedUDPPort(t *testing.T) {
	for _, silent := range []bool{false, true} {
		port := freePort(t, 0)
		client := open(t, Config{SCTPOverUDP: stack.Encapsulation{PeerPort: port}}, native)
		server := open(t, Config{SCTPOverUDP: stack.Encapsulation{Port: port}, SilentSCTP: silent}, native)
		from, to := nodetest.Bind(t, client, netio.SCTP, 0, localhost), nodetest.Bind(t, server, netio.SCTP, 1, localhost)
		stray, marker := from.To(localhost, 2, 12, 0), from.To(localhost, 1, 12, 0)
		stray.Data = sctpwire.Seal(sctpwire.AppendShutdown(sctpwire.AppendHeader(nil, from.Port(), 2, 7), 0))
		from.Put(stray, marker)

		reply := to.To(localhost, from.Port(), 12, 1)
		reply.Envelope = to.Expect(marker).Envelope
		to.Put(reply)
		if !silent {
			from.Expect(netio.Datagram{Data: sctpwire.AppendStrayReply(nil, stray.Data)})
		}
		from.Expect(reply)
		if n := server.Stats().NoPort; n != 1 {
			t.Errorf("NoPort = %d", n)
		}
	}
}

func TestCaptureAndStatsSeeBothDirections(t *testing.T) {
	var file bytes.Buffer
	capture, _ := stack.NewCapture(&file)
	h := open(t, Config{Capture: capture}, native)
	from, to := nodetest.Bind(t, h, netio.UDP, 0), nodetest.Bind(t, h, netio.UDP, 0, localhost)
	d := from.To(localhost, to.Port(), 100, 0)
	from.Put(d)
	to.Expect(d)
	h.Close()
	if got, want := h.Stats(), (stack.Stats{PacketsSent: 1, BytesSent: 128, PacketsReceived: 1, BytesReceived: 128}); got != want {
		t.Errorf("stats %+v", got)
	}
	r, err := pcapgo.NewReader(&file)
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		data, _, _ := r.ReadPacketData()
		var p ip.Packet
		if !p.Parse(data) || p.Src != localhost || !p.UDPChecksumOK(p.UDPSegment()) || !bytes.HasSuffix(data, d.Data) {
			t.Errorf("captured %x", data)
		}
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	before := runtime.NumGoroutine()
	h := open(t, Config{SCTPOverUDP: stack.Encapsulation{PeerPort: 1}}, native)
	p := nodetest.Bind(t, h, netio.SCTP, 0, localhost)
	nodetest.Bind(t, h, netio.UDP, 0, localhost)
	h.Close()
	for i := 0; runtime.NumGoroutine() > before; i++ { // they have finished, but may not have exited
		if runtime.Gosched(); i == 1e7 {
			t.Fatalf("%d goroutines, up from %d", runtime.NumGoroutine(), before)
		}
	}
	if _, err := netio.Of(h).Bind(netio.Binding{Protocol: netio.UDP, Handler: p}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Bind after Close: %v", err)
	}
}

// BenchmarkUDP sends batches across loopback, and waits for each.
func BenchmarkUDP(b *testing.B) {
	for _, c := range []struct {
		name       string
		batch      int
		noOffloads bool
	}{{"OneByOne", 1, false}, {"Batches", 32, true}, {"Trains", 32, false}} {
		b.Run(c.name, func(b *testing.B) {
			exchange := newExchange(b, c.batch, c.noOffloads)
			b.ReportAllocs()
			for i := 0; i < b.N; i += c.batch {
				exchange()
			}
		})
	}
}

func newExchange(t testing.TB, n int, noOffloads bool) func() {
	h, arrived := open(t, Config{NoOffloads: noOffloads}, native), make(chan int, n)
	to, err := netio.Of(h).Bind(netio.Binding{Protocol: netio.UDP, Addrs: []netip.Addr{localhost}, Handler: nodetest.Func(func(batch []netio.Datagram) {
		arrived <- len(batch)
	})})
	if err != nil {
		t.Fatal(err)
	}
	from, batch := nodetest.Bind(t, h, netio.UDP, 0, localhost), netio.NewBatch()
	for range n {
		batch.Commit(netio.Envelope{Remote: netip.AddrPortFrom(localhost, to.Port()), TOS: 4}, batch.Reserve()[:1400])
	}
	return func() {
		if err := from.Send(batch); err != nil {
			t.Fatal(err)
		}
		for left := n; left > 0; {
			left -= <-arrived
		}
	}
}

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(200, newExchange(t, 32, false)); n > 0 && runtime.GOOS == "linux" && !nodetest.Race {
		t.Errorf("%v allocations a batch", n)
	}
}
