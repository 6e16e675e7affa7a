package stack_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

const boundPort, closedPort, markerPort = 2152, 2153, 2154

// A subject is a node under comparison.
type subject struct {
	inject            func([]byte)
	take              func() [][]byte
	udp, sctp, marker *nodetest.Port
}

func newSubject(t *testing.T, node stack.Node, inject func([]byte), take func() [][]byte) subject {
	return subject{
		inject, take, nodetest.Bind(t, node, netio.UDP, boundPort),
		nodetest.Bind(t, node, netio.SCTP, boundPort), nodetest.Bind(t, node, netio.UDP, markerPort),
	}
}

// react describes all that the packets made the node deliver and send.
func (s subject) react(t *testing.T, packets [][]byte) (log []string) {
	for _, p := range packets {
		s.inject(p)
	}
	s.inject(udpPacket(a4, b4, markerPort, nil))
	nodetest.Next(t, s.marker.Datagrams)
	for i, port := range []*nodetest.Port{s.udp, s.sctp} {
		for len(port.Datagrams) > 0 {
			log = append(log, fmt.Sprint(i, <-port.Datagrams))
		}
		for len(port.Errors) > 0 {
			log = append(log, fmt.Sprint(i, <-port.Errors))
		}
	}
	return append(log, describe(t, s.take())...)
}

// describe leaves out only the identifiers of packets.
func describe(t *testing.T, packets [][]byte) (log []string) {
	for _, b := range packets {
		p := parse(t, b)
		p.ID, p.Data = 0, nil
		log = append(log, fmt.Sprintf("%+v", p))
	}
	return log
}

func subjects(t *testing.T) (ours, theirs subject, clock *simnet.Network) {
	clock = simnet.New(simnet.Config{})
	s, w := newStack(t, stack.Config{Clock: clock}, b4, b6)
	plain := newPlainNetstack(t, b4, b6)
	return newSubject(t, s, func(p []byte) { w.inject(p) }, w.take), newSubject(t, plain.Node, plain.inject, plain.take), clock
}

func randomBytes(r *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

// randomArrival returns the packets of one datagram, which may be damaged.
func randomArrival(r *rand.Rand, id uint32) [][]byte {
	v := versions[r.IntN(2)]
	src, dst, port, data := v[0], v[1], uint16(boundPort+r.IntN(5)/4), randomBytes(r, r.IntN(200))
	b := udpPacket(src, dst, port, data)
	switch r.IntN(8) {
	case 0, 1, 2:
		chunk := sctpwire.AppendChunk(sctpwire.AppendHeader(nil, 4000, port, 7), sctpwire.ChunkType(r.IntN(15)), 0, data)
		b = packet(ip.Header{Src: src, Dst: dst, Protocol: ip.SCTP, TOS: uint8(r.Uint32())}, sctpwire.Seal(chunk))
	case 3:
		b = nodetest.ICMP(src, dst, map[bool]uint8{true: 8, false: 128}[src.Is4()], 0, 1, data)
	}
	switch r.IntN(8) {
	case 0:
		return [][]byte{withOptions(b)}
	case 1:
		pieces := fragments(b, id, 72)
		r.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		if port == boundPort { // the error for a closed port quotes the reassembled header, which is free
			return pieces[r.IntN(4)/3:]
		}
	case 2:
		b = b[:r.IntN(len(b))]
	case 3:
		b = append(b, 0, 0, 0)
	case 4, 5:
		b[r.IntN(min(len(b), 56))] ^= 1 << r.IntN(8)
		if src.Is4() && r.IntN(2) == 0 {
			ip.SetHeaderChecksum(b[:ip.V4Len])
		}
	}
	return [][]byte{b}
}

func TestTheShortPathInAgreesWithNetstack(t *testing.T) {
	ours, theirs, clock := subjects(t)
	r, reactions := rand.New(rand.NewPCG(1, 2)), 0
	for i := range 4000 {
		clock.RunFor(1e7) // stay under the limit on ICMP errors
		packets := randomArrival(r, uint32(i+1))
		got, want := ours.react(t, packets), theirs.react(t, packets)
		if !slices.Equal(got, want) {
			t.Fatalf("arrival %d: %x\nshort path: %q\nnetstack:   %q", i, packets, got, want)
		}
		reactions += len(got)
	}
	if reactions < 2000 {
		t.Errorf("only %d reactions were compared", reactions)
	}
}

func TestTheShortPathOutAgreesWithNetstack(t *testing.T) {
	ours, theirs, _ := subjects(t)
	r := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		d := netio.Datagram{Data: randomBytes(r, 12+r.IntN(3000))}
		d.Remote, d.TOS, d.Fragment = netip.AddrPortFrom(versions[r.IntN(2)][0], 4000), uint8(r.Uint32()), r.IntN(2) == 0
		if r.IntN(3) == 0 {
			d.PathMTU = 1300
		}
		for _, ports := range [][2]*nodetest.Port{{ours.udp, theirs.udp}, {ours.sctp, theirs.sctp}} {
			ourErr, theirErr := ports[0].Try(d), ports[1].Try(d)
			got, want := describe(t, ours.take()), describe(t, theirs.take())
			if (ourErr == nil) != (theirErr == nil) || !slices.Equal(got, want) || ourErr == nil && len(got) == 0 {
				t.Fatalf("%d bytes %+v\nshort path: %v %.200q\nnetstack:   %v %.200q", len(d.Data), d.Envelope, ourErr, got, theirErr, want)
			}
		}
	}
}

// FuzzReceive gives a stack a sequence of packets, with their checksums mended
// so that they get further. It must go on working.
func FuzzReceive(f *testing.F) {
	separator := []byte("\xff--")
	r := rand.New(rand.NewPCG(5, 6))
	for i := range 40 {
		f.Add(bytes.Join(randomArrival(r, uint32(i)), separator), i%8 == 0)
	}
	f.Add(nodetest.ICMP(a4, b4, 3, 4, 1000, udpPacket(b4, a4, 1, make([]byte, 20))), true)
	f.Add(nodetest.ICMP(a6, b6, 2, 0, 1300, udpPacket(b6, a6, 1, make([]byte, 20))), false)
	f.Fuzz(func(t *testing.T, data []byte, encapsulate bool) {
		cfg := stack.Config{Clock: simnet.New(simnet.Config{})}
		if encapsulate {
			cfg.SCTPOverUDP.Port = closedPort
		}
		s, w := newStack(t, cfg, b4, b6)
		to := newSubject(t, s, func(p []byte) { w.inject(p) }, w.take)
		nodetest.Bind(t, s, netio.UDP, 4000)
		for b := range bytes.SplitSeq(bytes.Clone(data), separator) {
			if n := len(b); n >= ip.V4Len && b[0]>>4 == 4 && b[0]&0xf >= 5 && int(b[0]&0xf)*4 <= n {
				ip.SetHeaderChecksum(b[:b[0]&0xf*4])
			}
			var p ip.Packet
			if p.Parse(b) && len(p.Payload) >= 4 && (p.Protocol == ip.ICMPv4 || p.Protocol == ip.ICMPv6) {
				nodetest.SetICMPChecksum(p.Data, p.Payload)
			}
			w.Receive([]stack.Packet{{Data: b, Verified: true}})
		}
		for _, b := range w.take() {
			if parse(t, b); len(b) > w.mtu {
				t.Fatalf("sent %d bytes", len(b))
			}
		}
		if log := to.react(t, [][]byte{udpPacket(a6, b6, boundPort, nil)}); len(log) == 0 {
			t.Fatal("the stack has stopped delivering")
		}
	})
}
