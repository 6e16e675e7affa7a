package simtests

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
	"github.com/tnlstack/tnl/stack/simnet"
)

// ipVersions are a pair of addresses in each version.
var ipVersions = []struct {
	name        string
	a, b        string
	largestGPDU int
}{
	{"IPv4", "192.0.2.1/24", "192.0.2.2/24", 65499},
	{"IPv6", "2001:db8::1/64", "2001:db8::2/64", 65519},
}

// An s1 is a transport bearer between two nodes.
type s1 struct {
	gateway, enb *gtpu.Tunnel
	enbNode      *simnet.Node
}

func newS1(t *testing.T, n *simnet.Network, a, b string, c simnet.Conditions, marks *qos.Map) (s s1) {
	t.Helper()
	open := func(node *simnet.Node, cfg gtpu.TunnelConfig) *gtpu.Tunnel {
		ep, err := gtpu.Open(node.Stack(), gtpu.Config{QoS: marks})
		if err != nil {
			t.Fatal(err)
		}
		tunnel, err := ep.Add(cfg)
		if err != nil {
			t.Fatal(err)
		}
		return tunnel
	}
	gateway := n.AddNode("gateway")
	s.enbNode = n.AddNode("enb")
	n.Connect(gateway, a, s.enbNode, b, c)
	s.enb = open(s.enbNode, gtpu.TunnelConfig{})
	s.gateway = open(gateway, gtpu.TunnelConfig{Remote: s.enb.Local(), Class: qos.Class{QCI: 1, ARP: 2}})
	if err := s.enb.Switch(s.gateway.Local()); err != nil {
		t.Fatal(err)
	}
	return s
}

func (s s1) onDownlink(t *testing.T, f func(payload []byte)) {
	t.Helper()
	if err := s.enb.Update(gtpu.TunnelConfig{Handler: func(_ *gtpu.Tunnel, packets []gtpu.Packet) {
		for _, p := range packets {
			f(p.Payload)
		}
	}}); err != nil {
		t.Fatal(err)
	}
}

// numberedPayload returns size bytes, of which no four are another payload's.
func numberedPayload(n uint32, size int) []byte {
	return bytes.Repeat(binary.BigEndian.AppendUint32(nil, n), size/4+1)[:size]
}

func TestTCPCrossesATunnelInEveryMixOfIPVersions(t *testing.T) {
	for _, outer := range ipVersions {
		for _, inner := range ipVersions {
			for _, mtu := range []int{0, 4000} {
				t.Run(fmt.Sprintf("%s in %s, MTU %d", inner.name, outer.name, mtu), func(t *testing.T) {
					simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, n *simnet.Network) {
						s := newS1(t, n, outer.a, outer.b, simnet.Conditions{Delay: 5 * time.Millisecond}, nil)
						echoOverTCP(t, s.gateway.Link(mtu), inner.a, s.enb.Link(mtu), inner.b)
						if fragmented := s.enbNode.Stack().Stats().Reassembled > 0; fragmented != (mtu > 0) {
							t.Errorf("outer fragmentation is %v", fragmented)
						}
					})
				})
			}
		}
	}
}

// echoOverTCP has a UE send to an echo server, and requires the same back.
func echoOverTCP(t *testing.T, serverLink stack.Link, serverAddr string, ueLink stack.Link, ueAddr string) {
	host := func(link stack.Link, addr string) *stack.Stack {
		s, err := stack.New(stack.Config{Link: link, Addrs: []netip.Prefix{netip.MustParsePrefix(addr)}, TCP: true})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { s.Close() })
		return s
	}
	server, ue := host(serverLink, serverAddr), host(ueLink, ueAddr)
	port := netip.AddrPortFrom(server.Addrs()[0], 7)
	ln, err := server.ListenTCP(port)
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		if conn, err := ln.Accept(); err == nil {
			_, _ = io.Copy(conn, conn) // the client notices a failure
			conn.Close()
		}
	}()
	if err := checkEcho(t.Context(), ue, port); err != nil {
		t.Error(err)
	}
}

func checkEcho(ctx context.Context, ue *stack.Stack, server netip.AddrPort) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	conn, err := ue.DialTCP(ctx, server)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	sent, got := make([]byte, 200_000), make([]byte, 200_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = conn.Write(sent) }()
	if _, err := io.ReadFull(conn, got); err != nil || bytes.Equal(got, sent) {
		return err
	}
	return errors.New("the echo differs")
}

func TestGPDUsOf64KBAreReassembledOutOfOrder(t *testing.T) {
	for _, v := range ipVersions {
		t.Run(v.name, func(t *testing.T) {
			n := simnet.ForTest(t, simnet.Config{Seed: 1})
			s := newS1(t, n, v.a, v.b, simnet.Conditions{Delay: time.Millisecond, Reorder: 0.3}, nil)
			var got []byte
			s.onDownlink(t, func(payload []byte) { got = append(got, payload...) })
			for i, size := range []int{1500, 9000, v.largestGPDU} {
				want := numberedPayload(uint32(i), size)
				_, err := s.gateway.Write(want)
				if n.RunFor(time.Second); err != nil || !bytes.Equal(got, want) {
					t.Errorf("%d bytes arrived of %d: %v", len(got), size, err)
				}
				got = nil
			}
		})
	}
}

// More datagrams than IPv4 has identifiers pass within one reassembly timeout,
// and many leave half of themselves behind.
func TestFragmentsAreNotMixedUpAtHighRates(t *testing.T) {
	const total, size = 70_000, 120
	v, n := ipVersions[0], simnet.ForTest(t, simnet.Config{Seed: 1})
	s := newS1(t, n, v.a, v.b, simnet.Conditions{MTU: 100, Delay: time.Millisecond, Loss: 0.05, Reorder: 0.1}, nil)
	// With no UDP checksum, nothing after reassembly would catch a mix.
	n.Intercept(func(p *simnet.Packet) {
		if udp := p.Payload(); udp != nil {
			udp[6], udp[7] = 0, 0
		}
	})
	delivered := 0
	s.onDownlink(t, func(payload []byte) {
		if delivered++; !bytes.Equal(payload, numberedPayload(binary.BigEndian.Uint32(payload), size)) {
			t.Fatalf("a payload is made of two: %x", payload)
		}
	})
	for i := range uint32(total) {
		if _, err := s.gateway.Write(numberedPayload(i, size)); err != nil {
			t.Fatal(err)
		}
		n.RunFor(10 * time.Microsecond)
	}
	n.RunFor(2 * time.Minute)
	// Each is two fragments, so 90.25% arrive whole.
	if failures := s.enbNode.Stack().Stats().ReassemblyFailures; delivered < total*89/100 || failures < total*8/100 {
		t.Errorf("%d of %d were delivered, and %d given up", delivered, total, failures)
	}
}

func TestDSCPIsOnEveryPacketAndFragmentAndChangesUnderTraffic(t *testing.T) {
	for _, v := range ipVersions {
		t.Run(v.name, func(t *testing.T) {
			var marks qos.Map
			n := simnet.ForTest(t, simnet.Config{})
			s := newS1(t, n, v.a, v.b, simnet.Conditions{}, &marks)
			var seen []byte
			n.Watch(func(p simnet.Packet) {
				class := p.Data[1]
				if p.Src().Is6() {
					class = byte(binary.BigEndian.Uint16(p.Data) >> 4)
				}
				seen = append(seen, class>>2)
			})
			for _, want := range []byte{46, 48} {
				err := s.gateway.Send(gtpu.Packet{Payload: []byte{1}}, gtpu.Packet{Payload: make([]byte, 4000)}, gtpu.Packet{EndMarker: true})
				if n.RunFor(time.Second); err != nil || !bytes.Equal(seen, bytes.Repeat([]byte{want}, 5)) {
					t.Errorf("got code points %v and %v, want five of %d", seen, err, want)
				}
				if err := marks.Set([]qos.Rule{{QCI: 1, MinARP: 3, DSCP: 10}, {QCI: 1, DSCP: 48}}); err != nil {
					t.Fatal(err)
				}
				seen = nil
			}
		})
	}
}
