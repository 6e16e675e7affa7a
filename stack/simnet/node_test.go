package simnet

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

// A socket is a bound port that remembers what came.
type socket struct {
	netio.Socket
	got  []netio.Datagram
	errs []netio.ICMPError
}

func bind(s *stack.Stack, protocol netio.Protocol, port uint16) *socket {
	k := new(socket)
	k.Socket = must(netio.Of(s).Bind(netio.Binding{Protocol: protocol, Port: port, Handler: k}))
	return k
}

func (k *socket) HandleICMP(e netio.ICMPError) { k.errs = append(k.errs, e) }

func (k *socket) HandleDatagrams(batch []netio.Datagram) {
	for _, d := range batch {
		d.Data = bytes.Clone(d.Data)
		k.got = append(k.got, d)
	}
}

func (k *socket) send(to string, data []byte, fragment bool) {
	b := netio.NewBatch()
	defer b.Release()
	b.Commit(netio.Envelope{Remote: netip.MustParseAddrPort(to), Fragment: fragment}, append(b.Reserve(), data...))
	_ = k.Send(b) // the tests look at what arrives
}

func TestSegmentAndPartition(t *testing.T) {
	n := ForTest(t, Config{})
	lan := n.AddLink("lan", Conditions{Delay: ms})
	var nodes []*Node
	var sockets []*socket
	for _, name := range []string{"1", "2", "3"} {
		node := n.AddNode(name)
		lan.MustAttach(node, "192.0.2."+name+"/24", "2001:db8::"+name+"/64")
		nodes, sockets = append(nodes, node), append(sockets, bind(node.Stack(), netio.UDP, 9))
	}
	round := func(want ...int) {
		t.Helper()
		sockets[0].send("192.0.2.2:9", nil, false)
		sockets[0].send("[2001:db8::3]:9", nil, false)
		n.RunFor(ms)
		if got := []int{len(sockets[1].got), len(sockets[2].got)}; !slices.Equal(got, want) {
			t.Errorf("received %v, want %v", got, want)
		}
	}
	round(1, 1)
	n.Partition(nodes[:2])
	round(2, 1)
	n.Heal()
	round(3, 2)
	if _, err := lan.Attach(n.AddNode("4"), netip.MustParsePrefix("192.0.2.1/24")); err == nil {
		t.Error("two nodes have one address")
	}
}

func TestCrashAndReboot(t *testing.T) {
	n := ForTest(t, Config{})
	a, b := n.AddNode("a"), n.AddNode("b")
	n.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", Conditions{Delay: ms})
	peer := bind(a.Stack(), netio.UDP, 9)
	var lives []*socket
	var draws [][8]byte
	ticks := 0
	b.Run(func(s *stack.Stack) {
		var draw [8]byte
		must(s.Rand().Read(draw[:]))
		lives, draws = append(lives, bind(s, netio.UDP, 9)), append(draws, draw)
		s.Clock().AfterFunc(time.Second, func() { ticks++ })
	})
	ctx := b.Context()
	b.Crash()
	lives[0].send("192.0.2.1:9", nil, false)
	peer.send("192.0.2.2:9", nil, false)
	n.RunFor(time.Minute)
	if b.Up() || ctx.Err() == nil || ticks+len(peer.got)+len(peer.errs)+len(lives[0].got) != 0 {
		t.Fatalf("a crashed node is alive: %d timers, peer %+v", ticks, peer)
	}
	b.Reboot()
	peer.send("192.0.2.2:9", nil, false)
	n.RunFor(time.Minute)
	if ticks != 1 || len(lives[1].got) != 1 || draws[0] == draws[1] || b.Context().Err() != nil {
		t.Errorf("after the reboot: %d timers, %d datagrams, draws %x", ticks, len(lives[1].got), draws)
	}
}

func TestPathMTU(t *testing.T) {
	for _, c := range []struct {
		name, a, b, to      string
		blackHole, fragment bool
		arrived, errors     int
	}{
		{"IPv4", "192.0.2.1/24", "192.0.2.2/24", "192.0.2.2:9", false, false, 0, 1},
		{"IPv6", "2001:db8::1/64", "2001:db8::2/64", "[2001:db8::2]:9", false, false, 0, 1},
		{"black hole", "192.0.2.1/24", "192.0.2.2/24", "192.0.2.2:9", true, false, 0, 0},
		{"without DF", "192.0.2.1/24", "192.0.2.2/24", "192.0.2.2:9", false, true, 1, 0},
	} {
		n := ForTest(t, Config{})
		a, b := n.AddNode("a"), n.AddNode("b")
		n.Connect(a, c.a, b, c.b, Conditions{PathMTU: 1300, BlackHole: c.blackHole})
		from, to := bind(a.Stack(), netio.UDP, 9), bind(b.Stack(), netio.UDP, 9)
		from.send(c.to, make([]byte, 1400), c.fragment)
		n.RunFor(ms)
		if len(to.got) != c.arrived || len(from.errs) != c.errors {
			t.Errorf("%s: %d arrived, %d errors", c.name, len(to.got), len(from.errs))
		} else if c.errors > 0 && (from.errs[0].Kind != netio.TooBig || from.errs[0].MTU != 1300) {
			t.Errorf("%s: %+v", c.name, from.errs[0])
		}
	}
}

func natted(t *testing.T, config NATConfig) (n *Network, nat *NAT, first, second, server *Node) {
	n = ForTest(t, Config{})
	first, second, server = n.AddNode("first"), n.AddNode("second"), n.AddNode("server")
	config.Inside, config.Outside = n.AddLink("inside", Conditions{}), n.AddLink("outside", Conditions{})
	config.Public = addrA
	config.Inside.MustAttach(first, "10.0.0.1/24")
	nat = must(n.AddNAT("nat", config))
	config.Inside.MustAttach(second, "10.0.0.2/24")
	config.Outside.MustAttach(server, "192.0.2.2/24")
	return n, nat, first, second, server
}

func TestNATTranslatesUDP(t *testing.T) {
	n, nat, first, second, server := natted(t, NATConfig{Timeout: time.Minute})
	clients := []*socket{bind(first.Stack(), netio.UDP, 7), bind(second.Stack(), netio.UDP, 7)}
	s := bind(server.Stack(), netio.UDP, 9)
	big := bytes.Repeat([]byte("fragmented"), 400)
	for i, c := range clients {
		c.send("192.0.2.2:9", big, true)
		n.RunFor(ms)
		from := s.got[i].Remote
		if from.Addr() != addrA || (from.Port() == 7) != (i == 0) {
			t.Errorf("client %d appears as %v", i, from)
		}
		s.send(from.String(), s.got[i].Data, true)
		c.send("192.0.2.2:10", []byte("closed"), false)
		n.RunFor(ms)
		if len(c.got) != 1 || !bytes.Equal(c.got[0].Data, big) || len(c.errs) != 1 {
			t.Fatalf("client %d got %d replies and %d errors", i, len(c.got), len(c.errs))
		}
	}
	for name, lose := range map[string]func(){"timeout": func() { n.RunFor(time.Minute) }, "Forget": nat.Forget} {
		clients[0].send("192.0.2.2:9", nil, false)
		n.RunFor(ms)
		lose()
		s.send("192.0.2.1:7", nil, false)
		if n.RunFor(ms); len(clients[0].got) != 1 {
			t.Errorf("the mapping outlived %s", name)
		}
	}
}

func TestNATKeepsSCTPChecksumsAsTheyWere(t *testing.T) {
	n, _, first, _, server := natted(t, NATConfig{RandomPorts: true})
	s := bind(server.Stack(), netio.SCTP, 9)
	good := NewPacket(netip.MustParseAddr("10.0.0.1"), addrB, ip.SCTP, []byte{0, 7, 0, 9, 15: 4})
	bad := bytes.Clone(good)
	bad[len(bad)-2]++
	first.ports[0].Send(good)
	first.ports[0].Send(bad)
	n.RunFor(ms)
	if len(s.got) != 2 || be.Uint16(s.got[0].Data) == 7 || sctpFault(s.got[0].Data) != 0 || sctpFault(s.got[1].Data) == 0 {
		t.Errorf("got %+v", s.got)
	}
}

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	n := New(Config{})
	link := n.AddLink("wire", Conditions{Delay: ms, Loss: 0.1})
	a := must(link.AttachFunc("a", func([]byte) {}, addrA))
	must(link.AttachFunc("b", func([]byte) {}, addrB))
	p := numbered(0)
	if allocs := testing.AllocsPerRun(1000, func() { a.Send(p); n.RunFor(ms) }); allocs != 0 {
		t.Errorf("%v allocations a packet", allocs)
	}
}
