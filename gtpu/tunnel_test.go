package gtpu_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/property"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestBearerIsIdentifiedByTEIDAndAddress(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	for _, ends := range [][2]netip.Addr{{self, peer}, {self2, peer2}, {self6, peer6}} {
		local, remote := gtpu.Addr{IP: ends[0], TEID: 7}, gtpu.Addr{IP: ends[1]} // a peer may signal TEID 0
		tunnel := r.add(gtpu.TunnelConfig{Local: local, Remote: remote, Handler: r.keep})
		r.ok(tunnel.Send(text("a")))
		if d := r.wantSent(remote, "a")[0]; d.from != netip.AddrPortFrom(local.IP, gtpu.Port) || d.Len() != 9 {
			t.Errorf("got %+v", d)
		}
		r.inject(remote.IP, local.IP, stream(tunnel, "b")...)
		if r.got[0].From != netip.AddrPortFrom(remote.IP, sourcePort) {
			t.Errorf("got %+v", r.got)
		}
		r.wantGot("b")
		if _, err := r.ep.Add(gtpu.TunnelConfig{Local: local}); !errors.Is(err, gtpu.ErrTEIDInUse) {
			t.Errorf("the same end again: %v", err)
		}
	}
	for tunnel := range r.ep.Tunnels() {
		if s := tunnel.Stats(); s != (gtpu.TunnelStats{PacketsReceived: 1, BytesReceived: 1, PacketsSent: 1, BytesSent: 1}) {
			t.Errorf("%v counted %+v", tunnel.Local(), s)
		}
	}
}

func TestUplinkAndDownlinkMayUseDifferentAddresses(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	uplink := gtpu.Addr{IP: peer6, TEID: 2}
	tunnel := r.add(gtpu.TunnelConfig{Local: gtpu.Addr{IP: self2}, Remote: uplink, Handler: r.keep})
	r.inject(peer, self2, stream(tunnel, "a")...)
	r.inject(peer2, self2, stream(tunnel, "b")...)
	r.wantGot("ab")
	r.ok(tunnel.Send(text("c")))
	r.wantSent(uplink, "c")
}

func TestAllocatedTEIDsAreUnpredictableAndNeverZero(t *testing.T) {
	// The randomness gives the Echo number, then 0, one TEID twice, and another.
	random := strings.NewReader("\x00\x00\x00\x01" + "\x00\x00\x00\x00" + "\xca\xfe\xf0\x0d" + "\xca\xfe\xf0\x0d" + "\x12\x34\x56\x78")
	ep := must(gtpu.Open(scriptedRandom{must(stack.New(stack.Config{Addrs: []netip.Prefix{netip.PrefixFrom(self, 24)}})), random}, gtpu.Config{}))
	for _, want := range []gtpu.TEID{0xcafef00d, 0x12345678} {
		if got := must(ep.Add(gtpu.TunnelConfig{})).Local(); got != (gtpu.Addr{IP: self, TEID: want}) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

type scriptedRandom struct {
	*stack.Stack
	random io.Reader
}

func (n scriptedRandom) Rand() io.Reader { return n.random }

func TestTunnelRestrictsItsSenders(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{Senders: []netip.Prefix{netip.PrefixFrom(peer, 31)}, Handler: r.keep})
	r.inject(stranger, self, stream(tunnel, "x|")...)
	r.inject(peer2, self, stream(tunnel, "y")...)
	r.wantGot("y")
	r.take(0)
	if tunnel.Stats().Refused != 2 || r.ep.Stats().Refused != 2 {
		t.Errorf("got %+v", tunnel.Stats())
	}
}

func TestTunnelsChangeUnderTraffic(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	out := r.add(gtpu.TunnelConfig{})
	tunnel := r.add(gtpu.TunnelConfig{})
	r.feed(tunnel, "ab")
	r.ok(tunnel.Update(gtpu.TunnelConfig{Relay: out}))
	r.feed(tunnel, "c")
	r.wantSent(out.Remote(), "abc")

	r.ok(out.Update(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer2, TEID: 3}}))
	r.feed(tunnel, "d")
	r.wantSent(gtpu.Addr{IP: peer2, TEID: 3}, "d")
	out.Close()
	r.feed(tunnel, "e")

	r.ok(tunnel.Update(gtpu.TunnelConfig{Handler: func(t *gtpu.Tunnel, packets []gtpu.Packet) {
		r.keep(t, packets)
		t.Close()
	}}))
	r.feed(tunnel, "f")
	r.feed(tunnel, "g")
	r.wantGot("f")
	if d := r.take(1)[0]; d.Type != wire.ErrorIndication || tunnel.Stats().Dropped != 1 || len(r.ep.Paths()) > 0 {
		t.Errorf("got %+v, %+v and %v", d, tunnel.Stats(), r.ep.Paths())
	}
}

func TestLookUpAgreesWithAMap(t *testing.T) {
	node := must(stack.New(stack.Config{Addrs: []netip.Prefix{netip.PrefixFrom(self, 24), netip.PrefixFrom(self6, 64)}}))
	property.Check(t, func(t *rapid.T) {
		ep, model := must(gtpu.Open(node, gtpu.Config{})), map[gtpu.Addr]*gtpu.Tunnel{}
		defer ep.Close()
		for _, n := range rapid.SliceOfN(rapid.IntRange(2, 60), 0, 300).Draw(t, "toggles") {
			local := gtpu.Addr{IP: []netip.Addr{self, self6}[n%2], TEID: gtpu.TEID(n / 2)}
			if ep.Tunnel(local) != model[local] {
				t.Fatalf("%v is %p, want %p", local, ep.Tunnel(local), model[local])
			}
			if model[local] != nil {
				model[local].Close()
				delete(model, local)
			} else {
				model[local] = must(ep.Add(gtpu.TunnelConfig{Local: local}))
			}
		}
		if n := len(slices.Collect(ep.Tunnels())); n != len(model) || ep.Stats().Tunnels != n {
			t.Fatalf("%d are listed and %d counted, of %d", n, ep.Stats().Tunnels, len(model))
		}
	})
}

func TestRelayKeepsNumbersAndExtensionsInOrder(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	out := r.add(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer6, TEID: 3}})
	in := r.add(gtpu.TunnelConfig{Relay: out})
	session := must(none.AppendFrame(&wire.DownlinkSession{QFI: 5, RQI: true}))
	messages := stream(in, "abc|")
	messages[0].Extensions = must(slices.Clone(session).AppendPDCPNumber(1).AppendFrame(&ran.NRUserData{Seq: 4}))
	messages[1].Extensions = must(must(none.AppendLongPDCPNumber(1<<17).AppendFrame(&ran.LTEUserData{})).Append(wire.ExtXwRAN, make([]byte, 1018)))
	messages[2].Seq, messages[2].NPDU = wire.Some[uint16](9), wire.Some[uint8](8)
	messages[3].Extensions = session
	r.inject(peer, self, messages...)
	for i, d := range r.wantSent(out.Remote(), "abc|") {
		if m := messages[i]; !bytes.Equal(d.Extensions, m.Extensions) || d.Seq != m.Seq || d.NPDU != m.NPDU {
			t.Errorf("%+v became %+v", m, d.Message)
		}
	}

	messages[0].Extensions = must(none.Append(0x82, []byte{2, 0, 0}))
	r.inject(peer, self, messages[0])
	if got := r.take(1)[0].Extensions; !bytes.Equal(got, none.AppendLongPDCPNumber(1<<17)) {
		t.Errorf("the old Long PDCP PDU Number was relayed as %x", got)
	}
}

func TestOnlyA5GTunnelSendsTheContainer(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	down, up := must(none.AppendFrame(&wire.DownlinkSession{QFI: 9})), must(none.AppendFrame(&wire.UplinkSession{QFI: 9}))
	own, number := must(none.AppendFrame(&wire.UplinkSession{QFI: 1})), none.AppendPDCPNumber(3)
	for _, c := range []struct {
		cfg          gtpu.TunnelConfig
		data, marker wire.Extensions
	}{
		{gtpu.TunnelConfig{}, nil, nil},
		{gtpu.TunnelConfig{Direction: gtpu.Downlink, QFI: 9}, down, nil},
		{gtpu.TunnelConfig{Direction: gtpu.Uplink, QFI: 9}, up, nil},
		{gtpu.TunnelConfig{Direction: gtpu.Uplink, QFI: 9, Forwarding: true}, down, down},
	} {
		r.ok(r.add(c.cfg).Send(gtpu.Packet{Extensions: number}, gtpu.Packet{Extensions: own}, gtpu.Packet{EndMarker: true, Seq: wire.Some[uint16](1)}))
		sent := r.take(3)
		if !bytes.Equal(sent[0].Extensions, slices.Concat(c.data, number)) || !bytes.Equal(sent[1].Extensions, own) ||
			!bytes.Equal(sent[2].Extensions, c.marker) || sent[2].Seq.Valid {
			t.Errorf("%+v sent %+v", c.cfg, sent)
		}
	}

	m := stream(r.add(gtpu.TunnelConfig{Handler: r.keep}), "x")[0]
	m.Extensions = up
	r.inject(peer, self, m)
	if qfi, ok := r.got[0].Extensions.QFI(); !ok || qfi != 9 {
		t.Errorf("the reader got %+v", r.got)
	}
	r.wantGot("x")
}

func TestPacketOfTheInnerMTUIsNotFragmented(t *testing.T) {
	for mtu, cfg := range map[int]gtpu.TunnelConfig{
		1464: {},
		1456: {Direction: gtpu.Uplink},
		1444: {Remote: gtpu.Addr{IP: peer6}},
		1436: {Remote: gtpu.Addr{IP: peer6}, Direction: gtpu.Downlink},
	} {
		r := newRig(t, gtpu.Config{})
		tunnel := r.add(cfg)
		for extra := range uint64(2) {
			must(tunnel.Write(make([]byte, tunnel.MTU()+int(extra))))
			if n := r.node.Stack().Stats().Fragmented; tunnel.MTU() != mtu || n != extra {
				t.Errorf("MTU %d, want %d: %d fragmented with %d more", tunnel.MTU(), mtu, n, extra)
			}
		}
	}
}

func TestInnerMTUFollowsThePath(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	r.link.SetConditions(simnet.Conditions{PathMTU: 1300})
	tunnel := r.add(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer6}})
	must(tunnel.Write(make([]byte, tunnel.MTU())))
	if r.settle(); tunnel.MTU() != 1244 {
		t.Errorf("after Packet Too Big the MTU is %d", tunnel.MTU())
	}
	if r.net.RunFor(10 * time.Minute); tunnel.MTU() != 1444 {
		t.Errorf("ten minutes later the MTU is %d", tunnel.MTU())
	}
}

func TestBadSettingsGiveClearErrors(t *testing.T) {
	r := newRig(t, gtpu.Config{Addrs: []netip.Addr{self}})
	tunnel := r.add(gtpu.TunnelConfig{})
	before := tunnel.Remote()
	for want, cfg := range map[string]gtpu.TunnelConfig{
		"192.0.2.11":     {Local: gtpu.Addr{IP: self2}},
		"IP version":     {Remote: gtpu.Addr{IP: peer6}},
		"unicast":        {Remote: gtpu.Addr{IP: addr("224.0.0.1")}},
		"Remote.IP":      {Remote: gtpu.Addr{TEID: 1}},
		"set one":        {Handler: r.keep, Relay: tunnel},
		"QFI 64":         {Direction: gtpu.Uplink, QFI: 64},
		"set Direction":  {QFI: 1},
		"direction 3":    {Direction: 3},
		"ARP 16":         {Class: qos.Class{ARP: 16}},
		"buffer size -1": {Buffer: -1},
		"invalid prefix": {Senders: make([]netip.Prefix, 1)},
	} {
		_, addErr := r.ep.Add(cfg)
		for _, err := range []error{addErr, tunnel.Update(cfg)} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want it to say %q", err, want)
			}
		}
	}
	if tunnel.Remote() != before || r.ep.Stats().Tunnels != 1 {
		t.Error("a refused change took effect")
	}
	for _, cfg := range []gtpu.Config{{Port: 1, EchoInterval: 59 * time.Second}, {Port: 1, T3Response: -1}, {Port: 1, N3Requests: -1}} {
		if _, err := gtpu.Open(r.node.Stack(), cfg); err == nil {
			t.Errorf("%+v was accepted", cfg)
		}
	}
}

func TestOneBadPacketStopsTheWholeSend(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{})
	for want, p := range map[string]gtpu.Packet{
		"the limit is 65499": {Payload: make([]byte, 65500)},
		"End Marker":         {Payload: []byte{1}, EndMarker: true},
		"chain":              {Extensions: wire.Extensions{0x85, 2, 0, 0}},
		"keep one":           {Extensions: none.AppendPDCPNumber(1).AppendLongPDCPNumber(1)},
	} {
		if err := tunnel.Send(text("a"), p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to say %q", err, want)
		}
	}
	r.ok(tunnel.Update(gtpu.TunnelConfig{}))
	if err := tunnel.Send(text("a")); !errors.Is(err, gtpu.ErrNoRemote) {
		t.Errorf("with no remote end: %v", err)
	}
	r.ep.Close()
	_, addErr := r.ep.Add(gtpu.TunnelConfig{})
	for _, err := range []error{addErr, tunnel.Send(text("a")), tunnel.Update(gtpu.TunnelConfig{}), tunnel.Switch(gtpu.Addr{IP: peer})} {
		if !errors.Is(err, net.ErrClosed) {
			t.Errorf("after Close: %v", err)
		}
	}
	r.take(0)
}
