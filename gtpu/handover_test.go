package gtpu_test

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack/qos"
)

var target = gtpu.ForwardingAddrs{Downlink: gtpu.Addr{IP: peer2, TEID: 10}, Uplink: gtpu.Addr{IP: peer6, TEID: 11}}

func TestSwitchSendsTheMarkerOnTheOldPath(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{})
	old := tunnel.Remote()
	r.ok(tunnel.Send(text("a")))
	r.ok(tunnel.Switch(target.Downlink))
	if sent := r.wantSent(old, "a|"); sent[0].from != sent[1].from {
		t.Errorf("the marker came from %v, the data from %v", sent[1].from, sent[0].from)
	}
	r.ok(tunnel.Switch(target.Downlink)) // no change, so no marker
	r.ok(tunnel.Send(text("b")))
	r.wantSent(target.Downlink, "b")
}

func TestSourceForwardsBacklogThenUnreadThenTheMarker(t *testing.T) {
	r := newRig(t, gtpu.Config{EchoInterval: time.Minute})
	s1 := must(r.ep.Add(gtpu.TunnelConfig{Class: qos.Class{QCI: 1}}))
	r.feed(s1, "b")
	f := must(s1.Forward(target, gtpu.Packet{Payload: []byte("a"), Extensions: none.AppendPDCPNumber(41)}))
	r.feed(s1, "c|")
	if sn, _ := r.wantSent(target.Downlink, "abc|")[0].Extensions.PDCPNumber(); sn != 41 {
		t.Errorf("the PDCP number is %d", sn)
	}
	r.ok(f.Uplink.Send(text("u")))
	r.wantSent(target.Uplink, "u")
	if f.Downlink.Config().Class.QCI != 1 {
		t.Error("forwarding lost the bearer's class")
	}
}

func TestAnERABHasAtMostOneForwardingStreamEachWay(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	source, dest := r.add(gtpu.TunnelConfig{Handler: r.keep}), r.add(gtpu.TunnelConfig{Handler: r.keep})
	wantRefusal := func(_ any, err error) {
		t.Helper()
		if err == nil {
			t.Error("it was accepted")
		}
	}

	// None: the bearers go on as they were.
	if f, h := must(source.Forward(gtpu.ForwardingAddrs{})), must(dest.ExpectForwarding(gtpu.HandoverConfig{})); f != h.Forwarding || f.Downlink != nil {
		t.Errorf("got %+v and %+v", f, h.Forwarding)
	}
	wantRefusal(source.Forward(gtpu.ForwardingAddrs{}, text("lost")))
	wantRefusal(source.Forward(gtpu.ForwardingAddrs{Downlink: target.Downlink, Uplink: gtpu.Addr{TEID: 1}}))
	r.feed(source, "a")
	r.feed(dest, "b")
	r.wantGot("ab")

	both := gtpu.HandoverConfig{Downlink: self, Uplink: self2, UplinkHandler: r.keep}
	f, h := must(source.Forward(target)), must(dest.ExpectForwarding(both))
	if a := h.Addrs(); a.Downlink.IP != self || a.Uplink.IP != self2 || a.Downlink.TEID == 0 || a.Uplink.TEID == 0 {
		t.Errorf("got %+v", a)
	}
	r.feed(h.Uplink, "u")
	r.wantGot("u")

	wantRefusal(source.Forward(target))
	wantRefusal(source.Forward(gtpu.ForwardingAddrs{Uplink: target.Uplink}))
	wantRefusal(dest.ExpectForwarding(both))
	wantRefusal(dest.ExpectForwarding(gtpu.HandoverConfig{Uplink: self}))
	f.Close()
	h.Close()
	if n := r.ep.Stats().Tunnels; n != 2 {
		t.Errorf("%d tunnels are left", n)
	}
	must(source.Forward(target))
	must(dest.ExpectForwarding(both))
}

func (r *rig) expect(cfg gtpu.HandoverConfig) (fresh, forwarded *gtpu.Tunnel, h *gtpu.Handover) {
	cfg.Downlink = self
	fresh = r.add(gtpu.TunnelConfig{Handler: r.keep})
	h = must(fresh.ExpectForwarding(cfg))
	return fresh, h.Downlink, h
}

func TestForwardedPacketsComeOutBeforeFreshOnes(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	fresh, forwarded, _ := r.expect(gtpu.HandoverConfig{Senders: []netip.Prefix{netip.PrefixFrom(peer, 32)}})
	numbered := stream(forwarded, "a")[0]
	numbered.Extensions = none.AppendLongPDCPNumber(70_000)
	r.feed(fresh, "de")
	r.inject(peer, self, numbered)
	if sn, _ := r.got[0].Extensions.PDCPNumber(); sn != 70_000 {
		t.Errorf("the PDCP number is %d", sn)
	}
	r.inject(stranger, self, stream(forwarded, "|")...)
	r.feed(forwarded, "bc")
	r.wantGot("abc")
	r.wantEvents()

	r.feed(forwarded, "||")
	r.feed(fresh, "f")
	r.feed(forwarded, "|")
	r.wantGot("def")
	r.net.RunFor(time.Minute)
	r.wantEvents(gtpu.HandoverEnd{Tunnel: fresh, Held: 2})
}

func TestLostMarkerEndsTheWaitAfterTheTimeout(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	fresh, forwarded, _ := r.expect(gtpu.HandoverConfig{Timeout: time.Second})
	r.net.RunFor(time.Minute) // the timer runs only while packets wait
	r.feed(fresh, "c")
	for _, payload := range []string{"a", "b"} {
		r.net.RunFor(900 * time.Millisecond)
		r.feed(forwarded, payload)
	}
	r.net.RunFor(900 * time.Millisecond)
	r.wantGot("ab")
	r.net.RunFor(100 * time.Millisecond)
	r.wantEvents(gtpu.HandoverEnd{Tunnel: fresh, Held: 1, Err: gtpu.ErrMarkerLost})
	r.feed(forwarded, "z")
	r.wantGot("cz")
}

func TestFullHandoverBufferLosesNothing(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	fresh, _, _ := r.expect(gtpu.HandoverConfig{Buffer: 1000})
	payloads := strings.Repeat("0123456789", 10)
	r.feed(fresh, payloads)
	r.wantGot(payloads)
	if end := r.events[0].(gtpu.HandoverEnd); len(r.events) != 1 || !errors.Is(end.Err, gtpu.ErrHoldFull) || end.Held > 10 {
		t.Errorf("got %v", r.events)
	}
}

func TestClosingAHandoverReleasesWhatWaits(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	fresh, forwarded, h := r.expect(gtpu.HandoverConfig{})
	r.ok(fresh.Update(gtpu.TunnelConfig{Handler: func(t *gtpu.Tunnel, packets []gtpu.Packet) {
		r.keep(t, packets)
		h.Close() // a handler may call back
	}}))
	r.feed(fresh, "bc")
	r.feed(forwarded, "a")
	r.wantGot("abc")
	r.wantEvents()

	must(fresh.ExpectForwarding(gtpu.HandoverConfig{Downlink: self, Uplink: self}))
	r.feed(fresh, "d")
	fresh.Close()
	if _, busy := r.net.Next(); busy || r.ep.Stats().Tunnels != 0 {
		t.Error("the handover outlived its bearer")
	}
}

func TestTargetThatHandsOverAgainKeepsTheOrder(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	fresh, forwarded, _ := r.expect(gtpu.HandoverConfig{})
	r.feed(fresh, "b|")
	must(fresh.Forward(target))
	r.feed(forwarded, "a|")
	r.wantSent(target.Downlink, "ab|")
}
