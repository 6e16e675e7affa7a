package gtpu_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestEchoIsAnsweredWithNoTunnels(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	for from, to := range map[netip.Addr]netip.Addr{peer: self2, peer6: self6} {
		r.inject(from, to, signal(wire.EchoRequest, 77, wire.Elements{Private: []wire.Private{{Enterprise: 1}}}))
		d := r.take(1)[0]
		if d.Type != wire.EchoResponse || d.teid() != 0 || d.Seq != wire.Some[uint16](77) || !bytes.Equal(d.Payload, []byte{14, 0}) ||
			d.from != netip.AddrPortFrom(to, gtpu.Port) || d.to != netip.AddrPortFrom(from, sourcePort) {
			t.Errorf("got %+v", d)
		}
	}
}

func TestUnknownTEIDYieldsAnErrorIndicationToPort2152(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	known := r.add(gtpu.TunnelConfig{Local: gtpu.Addr{IP: self, TEID: 5}})
	for from, to := range map[netip.Addr]netip.Addr{peer: self2, peer6: self6} {
		r.inject(from, to, stream(known, "x")...) // the TEID is known, but not on this address
		d := r.take(1)[0]
		port, _ := d.Extensions.UDPPort()
		if d.Type != wire.ErrorIndication || d.teid() != 0 || !d.Seq.Valid || d.Elements.TEID.Value != 5 || d.Peer != to ||
			port != sourcePort || d.to != netip.AddrPortFrom(from, gtpu.Port) {
			t.Errorf("got %+v", d)
		}
	}
	r.inject(peer, self, wire.Message{Type: wire.GPDU}, wire.Message{Type: wire.EndMarker, TEID: 6}, stream(known, "x")[0])
	r.take(0)
	if n := r.ep.Stats().UnknownTEID; n != 4 {
		t.Errorf("counted %d, want 4", n)
	}
}

func TestRepliesToStrangersAreRateLimited(t *testing.T) {
	r := newRig(t, gtpu.Config{ReplyRate: 10})
	r.add(gtpu.TunnelConfig{})
	echo, unknown := signal(wire.EchoRequest, 1, wire.Elements{}), wire.Message{Type: wire.GPDU, TEID: 9}
	for _, step := range []struct {
		from    netip.Addr
		m       wire.Message
		replies int
	}{{stranger, unknown, 10}, {stranger, echo, 10}, {peer, unknown, 10}, {peer, echo, 50}} {
		r.inject(step.from, self, slices.Repeat([]wire.Message{step.m}, 50)...)
		r.take(step.replies)
	}
	r.net.RunFor(time.Second)
	r.inject(stranger, self, unknown)
	r.take(1)
	if n := r.ep.Stats().RepliesSuppressed; n != 120 {
		t.Errorf("counted %d, want 120", n)
	}
}

func TestErrorIndicationIsAnEventOnTheTunnelsConcerned(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	end := gtpu.Addr{IP: peer, TEID: 2}
	first, closed, last := r.add(gtpu.TunnelConfig{}), r.add(gtpu.TunnelConfig{}), r.add(gtpu.TunnelConfig{})
	r.add(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer, TEID: 3}})
	r.add(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer2, TEID: 2}})
	r.add(gtpu.TunnelConfig{Senders: []netip.Prefix{netip.PrefixFrom(peer, 32)}})
	closed.Close()

	// It may come from any address of the peer.
	r.inject(peer2, self, signal(wire.ErrorIndication, 0, wire.Elements{TEID: wire.Some(end.TEID), Peer: end.IP}))
	r.wantEvents(gtpu.ErrorIndication{Tunnel: last, Remote: end}, gtpu.ErrorIndication{Tunnel: first, Remote: end})
	r.inject(peer, self, signal(wire.ErrorIndication, 0, wire.Elements{TEID: wire.Some[gtpu.TEID](4), Peer: peer}))
	r.wantEvents()
	r.take(0)
	if first.Stats().ErrorIndications != 1 || r.ep.Stats().Unexpected != 1 {
		t.Errorf("got %+v and %+v", first.Stats(), r.ep.Stats())
	}
}

func TestUnknownExtensionsFollowTheirComprehensionBits(t *testing.T) {
	const skip, forward, strip, refuse = "skip", "forward", "strip", "refuse"
	for kind, want := range map[wire.ExtensionType][2]string{
		0x3f: {skip, forward}, 0x7f: {skip, strip}, 0xbf: {refuse, forward}, 0xff: {refuse, refuse}, 0xc1: {refuse, refuse},
	} {
		var log strings.Builder
		r := newRig(t, gtpu.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
		end := r.add(gtpu.TunnelConfig{Handler: r.keep})
		for i, tunnel := range []*gtpu.Tunnel{end, r.add(gtpu.TunnelConfig{Relay: end})} {
			m := stream(tunnel, "x")[0]
			m.Extensions = must(none.AppendUDPPort(1).Append(kind, []byte{1, 2})).AppendPDCPNumber(7)
			r.inject(peer, self, m)
			switch want[i] {
			case skip:
				r.take(0)
				r.wantGot("x")
			case strip:
				m.Extensions = none.AppendUDPPort(1).AppendPDCPNumber(7)
				fallthrough
			case forward:
				if d := r.wantSent(end.Remote(), "x")[0]; !bytes.Equal(d.Extensions, m.Extensions) {
					t.Errorf("%v was relayed as %x", kind, d.Extensions)
				}
			case refuse:
				r.wantGot("")
				d := r.take(1)[0]
				if d.Type != wire.SupportedExtensions || d.teid() != 0 || !d.Seq.Valid || d.to != netip.AddrPortFrom(peer, gtpu.Port) ||
					!slices.Contains(d.Supported, wire.ExtNRRAN) || !strings.Contains(log.String(), kind.String()) {
					t.Errorf("%v: got %+v, and logged %q", kind, d, log.String())
				}
			}
		}
	}
}

func TestOnlyRequestsAndGPDUsAreRefusedAloud(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	marker, request := stream(r.add(gtpu.TunnelConfig{Handler: r.keep}), "|")[0], signal(wire.EchoRequest, 1, wire.Elements{})
	notice := signal(wire.SupportedExtensions, 0, wire.Elements{Supported: []wire.ExtensionType{}})
	for _, m := range []wire.Message{marker, notice, request} {
		m.Extensions = must(none.Append(0xff, nil))
		r.inject(peer, self, m)
	}
	if d := r.take(1)[0]; d.Type != wire.SupportedExtensions || r.ep.Stats().UnknownExtension != 3 {
		t.Errorf("got %+v", d)
	}
}

func TestNotificationsBecomeEvents(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{})
	list := []wire.ExtensionType{wire.ExtPDCPNumber}
	r.inject(stranger, self, signal(wire.SupportedExtensions, 0, wire.Elements{Supported: list}))
	r.inject(peer, self, signal(wire.SupportedExtensions, 0, wire.Elements{Supported: list}))
	r.wantEvents(gtpu.ExtensionRefused{Peer: peer, Supported: list})

	r.ok(tunnel.SendStatus(wire.PauseCharging))
	m := r.take(1)[0].Message
	if m.Type != wire.TunnelStatus || m.TEID != 2 || m.Seq.Valid {
		t.Errorf("got %+v", m)
	}
	m.TEID = tunnel.Local().TEID
	r.inject(peer, self, m)
	r.wantEvents(gtpu.TunnelStatus{Tunnel: tunnel, Status: wire.PauseCharging})
}

func TestRecoveryTimeStampRevealsARestart(t *testing.T) {
	const year2000 = 3155673600 // in seconds since 1900
	boot := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	r := newRig(t, gtpu.Config{RecoveryTime: boot})
	r.add(gtpu.TunnelConfig{})
	for _, stamp := range []uint32{0, 0, 60, 0, 60} {
		r.inject(peer, self, signal(wire.EchoRequest, 1, wire.Elements{RecoveryTime: wire.Some(year2000 + stamp)}))
		if d := r.take(1)[0]; d.RecoveryTime.Value != year2000 {
			t.Errorf("got %+v", d)
		}
	}
	r.wantEvents(gtpu.PeerRestart{Path: gtpu.Path{Local: self, Remote: peer}, At: boot.Add(time.Minute)})
}

func TestMalformedDatagramsAreDroppedAndCounted(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{Local: gtpu.Addr{TEID: 1}, Handler: r.keep})
	const header = "\x34\xff\x00\x08\x00\x00\x00\x01\x00\x00\x00\x85"
	bad := []string{
		header + "\x00\x00\x00\x00", header + "\x01\x00", header + "\xff\x00\x00\x00", header + "\x01\x00\x00\x85",
		"\x32\x1a\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00", // an Error Indication with no elements
	}
	for n := range 8 {
		bad = append(bad, header[:n])
	}
	for _, datagram := range bad {
		r.port.Send(udpPacket(peer, self, []byte(datagram)))
	}
	r.inject(peer, self, wire.Message{Type: 100})
	r.feed(tunnel, "ok")
	r.wantGot("ok")
	r.take(0)
	if s := r.ep.Stats(); s.Malformed != uint64(len(bad)) || s.Unexpected != 1 {
		t.Errorf("got %+v", s)
	}
}

func TestICMPErrorsNeverStopReception(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{Handler: r.keep})
	r.net.Watch(func(p simnet.Packet) {
		if p.Src() == self {
			r.port.Send(simnet.NewPacket(peer, self, 1, append([]byte{3, 3, 0, 0, 0, 0, 0, 0}, p.Data[:ip.V4Len+ip.UDPLen]...)))
		}
	})
	r.ok(tunnel.Send(text("a"), text("b")))
	r.take(2)
	r.feed(tunnel, "ok")
	r.wantGot("ok")
	if n := r.ep.Stats().ICMPErrors; n != 2 {
		t.Errorf("counted %d, want 2", n)
	}
}

func (r *rig) answer(request datagram) {
	r.inject(request.to.Addr(), request.from.Addr(), signal(wire.EchoResponse, request.Seq.Value, wire.Elements{Recovery: true}))
}

func TestSupervisionFindsAPathDownAndUp(t *testing.T) {
	r := newRig(t, gtpu.Config{EchoInterval: time.Minute, T3Response: 2 * time.Second, N3Requests: 3})
	r.add(gtpu.TunnelConfig{})
	r.add(gtpu.TunnelConfig{})
	path := gtpu.Path{Local: self, Remote: peer}
	first := r.take(1)[0]
	if first.Type != wire.EchoRequest || first.teid() != 0 || !first.Seq.Valid || first.to.Port() != gtpu.Port {
		t.Fatalf("got %+v", first)
	}
	r.answer(first)
	r.answer(first)
	r.wantEvents(gtpu.PathChange{Path: path, State: gtpu.PathUp})
	if got, want := r.ep.Paths(), (gtpu.PathStatus{Path: path, State: gtpu.PathUp, RTT: 11 * time.Millisecond, Tunnels: 2}); len(got) != 1 || got[0] != want {
		t.Errorf("got %+v", got)
	}

	r.net.RunFor(65 * time.Second)
	r.wantEvents()
	r.net.RunFor(time.Second)
	r.wantEvents(gtpu.PathChange{Path: path, State: gtpu.PathDown})
	attempts := r.take(3)
	for i, d := range attempts {
		if d.at-first.at != time.Minute+time.Duration(i)*2*time.Second || d.Seq != attempts[0].Seq || d.Seq == first.Seq {
			t.Errorf("attempt %d is %+v", i, d)
		}
	}
	r.answer(attempts[0]) // too late

	r.net.RunFor(54 * time.Second)
	next := r.take(1)[0]
	r.inject(stranger, self, signal(wire.EchoResponse, next.Seq.Value, wire.Elements{Recovery: true}))
	r.wantEvents()
	r.answer(next)
	r.wantEvents(gtpu.PathChange{Path: path, State: gtpu.PathUp})
	if n := r.ep.Stats().Unexpected; n != 3 {
		t.Errorf("counted %d stray responses, want 3", n)
	}
}

func TestNewEchoRequestsStay60SecondsApartAsTunnelsComeAndGo(t *testing.T) {
	r := newRig(t, gtpu.Config{EchoInterval: time.Minute, N3Requests: 1})
	for range 25 {
		tunnel := r.add(gtpu.TunnelConfig{})
		r.net.RunFor(5 * time.Second)
		tunnel.Close()
		r.net.RunFor(2 * time.Second)
	}
	r.net.RunFor(time.Hour)
	sent := r.take(3)
	if sent[1].at-sent[0].at < time.Minute || sent[2].at-sent[1].at < time.Minute {
		t.Errorf("got %+v", sent)
	}
	if _, busy := r.net.Next(); busy || len(r.ep.Paths()) > 0 {
		t.Error("supervision outlived the tunnels")
	}
}

func TestForwardingPathsGetNoEcho(t *testing.T) {
	r := newRig(t, gtpu.Config{EchoInterval: time.Minute})
	r.add(gtpu.TunnelConfig{Forwarding: true})
	r.net.RunFor(time.Hour)
	r.take(0)
	r.add(gtpu.TunnelConfig{})
	r.add(gtpu.TunnelConfig{Remote: gtpu.Addr{IP: peer6}})
	if sent := r.take(2); sent[0].Seq == sent[1].Seq {
		t.Errorf("two outstanding requests share a number: %+v", sent)
	}
}

func TestEchoBlocksUntilItsOutcome(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, n *simnet.Network) {
		a, b := n.AddNode("a"), n.AddNode("b")
		link := n.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{Delay: 4 * time.Millisecond})
		must(gtpu.Open(a.Stack(), gtpu.Config{}))
		must(gtpu.Open(b.Stack(), gtpu.Config{}))
		if _, err := gtpu.Open(a.Stack(), gtpu.Config{}); !errors.Is(err, stack.ErrPortInUse) {
			t.Errorf("a second endpoint: %v", err)
		}
		ep, path := must(gtpu.Open(a.Stack(), gtpu.Config{AnyPort: true})), gtpu.Path{Remote: peer}
		if rtt, err := ep.Echo(t.Context(), path); rtt != 8*time.Millisecond || err != nil {
			t.Errorf("got %v, %v", rtt, err)
		}
		if _, err := ep.Echo(t.Context(), gtpu.Path{Remote: addr("198.51.100.1")}); !errors.Is(err, stack.ErrNoRoute) {
			t.Errorf("with no route: %v", err)
		}

		link.Cut()
		start := time.Now()
		if _, err := ep.Echo(t.Context(), path); !errors.Is(err, gtpu.ErrNoResponse) || time.Since(start) != 15*time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := ep.Echo(ctx, path); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a deadline: %v", err)
		}
		time.AfterFunc(time.Second, func() { ep.Close() })
		if _, err := ep.Echo(t.Context(), path); !errors.Is(err, net.ErrClosed) {
			t.Errorf("while closing: %v", err)
		}
	})
}
