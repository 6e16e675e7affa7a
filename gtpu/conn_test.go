package gtpu_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func blocking(t *testing.T, f func(r *rig)) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, n *simnet.Network) { f(rigOn(t, n, gtpu.Config{})) })
}

// read moves n packets from the tunnel to r.got.
func (r *rig) read(tunnel *gtpu.Tunnel, n int) {
	for range n {
		r.got = append(r.got, must(tunnel.Receive(r.Context(), nil)))
	}
}

func TestReaderSeesEndMarkersInOrder(t *testing.T) {
	blocking(t, func(r *rig) {
		tunnel := r.add(gtpu.TunnelConfig{})
		messages := stream(tunnel, "ab||c")
		messages[1].Extensions = none.AppendPDCPNumber(4)
		r.inject(peer, self, messages...)
		r.read(tunnel, 5)
		if sn, _ := r.got[1].Extensions.PDCPNumber(); sn != 4 {
			r.Errorf("got %+v", r.got[1])
		}
		r.wantGot("ab||c")
	})
}

func TestTunnelIsAPacketConnection(t *testing.T) {
	blocking(t, func(r *rig) {
		tunnel := r.add(gtpu.TunnelConfig{})
		var conn net.PacketConn = tunnel
		r.inject(peer2, self, append(stream(tunnel, "|a"), wire.Message{Type: wire.GPDU, TEID: tunnel.Local().TEID, Payload: []byte("long")})...)
		buf := make([]byte, 2)
		n, from, err := conn.ReadFrom(buf)
		if string(buf[:n]) != "a" || err != nil {
			r.Fatalf("got %q, %v", buf[:n], err)
		}
		must(conn.WriteTo([]byte("b"), from))
		r.wantSent(gtpu.Addr{IP: peer2, TEID: 2}, "b")
		if n, err := tunnel.Read(buf); n != 2 || !errors.Is(err, io.ErrShortBuffer) {
			r.Errorf("with a short buffer: %d, %v", n, err)
		}
		for _, to := range []net.Addr{new(net.UDPAddr), gtpu.Addr{}} {
			if _, err := conn.WriteTo(buf, to); err == nil {
				r.Errorf("sent to %v", to)
			}
		}
	})
}

func TestDeadlinesContextsAndCloseEndAWait(t *testing.T) {
	blocking(t, func(r *rig) {
		tunnel, buf := r.add(gtpu.TunnelConfig{}), make([]byte, 10)
		wantAfterASecond := func(want error, call func([]byte) (int, error)) {
			r.Helper()
			start := time.Now()
			if _, err := call(buf); !errors.Is(err, want) || time.Since(start) != time.Second {
				r.Errorf("got %v after %v, want %v", err, time.Since(start), want)
			}
		}
		r.ok(tunnel.SetDeadline(time.Now().Add(time.Second)))
		wantAfterASecond(os.ErrDeadlineExceeded, tunnel.Read)
		r.settle()
		if _, err := tunnel.Write(buf); !errors.Is(err, os.ErrDeadlineExceeded) {
			r.Errorf("a late write: %v", err)
		}
		r.ok(tunnel.SetDeadline(time.Time{}))
		must(tunnel.Write(buf))

		ctx, cancel := context.WithTimeout(r.Context(), time.Second)
		defer cancel()
		wantAfterASecond(context.DeadlineExceeded, func(b []byte) (int, error) {
			_, err := tunnel.Receive(ctx, b)
			return 0, err
		})
		time.AfterFunc(time.Second, func() { tunnel.Close() })
		wantAfterASecond(net.ErrClosed, tunnel.Read)
		r.net.AfterFunc(time.Second, r.node.Crash)
		wantAfterASecond(net.ErrClosed, r.add(gtpu.TunnelConfig{}).Read)
	})
}

func TestSlowReaderCostsOnlyItsOwnTunnel(t *testing.T) {
	blocking(t, func(r *rig) {
		slow, other := r.add(gtpu.TunnelConfig{Buffer: 1000}), r.add(gtpu.TunnelConfig{})
		r.feed(slow, strings.Repeat("s", 100)+"|||")
		r.feed(other, strings.Repeat("o", 100))
		r.read(other, 100)
		r.wantGot(strings.Repeat("o", 100))

		s := slow.Stats()
		kept := int(s.PacketsReceived - s.Dropped)
		if s.PacketsReceived != 103 || kept > 10 || r.ep.Stats().Dropped != s.Dropped {
			r.Fatalf("got %+v", s)
		}
		r.read(slow, kept)
		r.wantGot(strings.Repeat("s", kept-1) + "|")
	})
}

// A handover may hold more than the tunnel's own buffer, and lets it all go at
// once, before any reader can run.
func TestReaderLosesNothingThatAHandoverHeld(t *testing.T) {
	blocking(t, func(r *rig) {
		tunnel := r.add(gtpu.TunnelConfig{Buffer: 1000})
		h := must(tunnel.ExpectForwarding(gtpu.HandoverConfig{Downlink: self}))
		fresh := strings.Repeat("f", 100)
		r.feed(tunnel, fresh)
		r.feed(h.Downlink, "ab|")
		r.feed(tunnel, "g")
		if n := tunnel.Stats().Dropped; n > 0 {
			r.Fatalf("%d packets were dropped", n)
		}
		r.read(tunnel, 103)
		r.wantGot("ab" + fresh + "g")

		r.feed(tunnel, fresh)
		if tunnel.Stats().Dropped < 90 {
			r.Errorf("the buffer stayed large: %+v", tunnel.Stats())
		}
	})
}

func TestLinkCountsWhatCameBeforeIt(t *testing.T) {
	r := newRig(t, gtpu.Config{})
	tunnel := r.add(gtpu.TunnelConfig{})
	r.feed(tunnel, "ab")
	ue := must(stack.New(stack.Config{Link: tunnel.Link(0), Addrs: []netip.Prefix{netip.MustParsePrefix("10.45.0.2/16")}}))
	defer ue.Close()
	if n := tunnel.Stats().Dropped; n != 2 {
		t.Errorf("%d dropped, want 2", n)
	}
	must(tunnel.Forward(gtpu.ForwardingAddrs{Downlink: gtpu.Addr{IP: peer2, TEID: 3}}))
	r.take(0) // nothing stale is left to forward
}
