// Package nodetest holds the behaviour that every kind of node shares, as tests
// to run on each link.
package nodetest

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

// An End is a node, and those of its addresses that the other end can reach.
type End struct {
	Node  stack.Node
	Addrs []netip.Addr
	// Plain means that the node has only what package net offers everywhere:
	// no ICMP errors, no received TOS, no DF.
	Plain bool
}

// A scene is one direction, protocol and IP version between two Ends.
type scene struct {
	*testing.T
	protocol netio.Protocol
	a, b     End
}

type behaviour struct {
	name string
	test func(scene)
}

var behaviours = []behaviour{
	{"BatchesArriveInOrderWithTheirMarks", batchesArriveInOrder},
	{"RepliesComeFromTheContactedAddress", repliesFromContacted},
	{"EachRouteGivesItsSourceAddress", routesGiveSources},
	{"LargeDatagramsAreFragmentedOnlyOnRequest", largeDatagrams},
	{"ABadDatagramDoesNotStopTheBatch", badDatagram},
	{"APortHasOneOwnerUntilClosed", portHasOneOwner},
	{"AHandlerMayCloseItsSocket", handlerCloses},
	{"WhatANodeSendsItselfArrivesLater", selfSend},
}

// Run tests both directions between a and b, with each protocol and each IP
// version that both have.
func Run(t *testing.T, a, b End) {
	for direction, ends := range [][2]End{{a, b}, {b, a}} {
		for _, protocol := range []netio.Protocol{netio.UDP, netio.SCTP} {
			for _, bits := range []int{32, 128} {
				a, b := ends[0].only(bits), ends[1].only(bits)
				if len(a.Addrs) == 0 || len(b.Addrs) == 0 {
					continue
				}
				cases := slices.Clip(behaviours)
				if protocol == netio.UDP && !a.Plain {
					cases = append(cases, behaviour{"AClosedPortIsReported", closedPortReported})
				}
				for _, c := range cases {
					t.Run(fmt.Sprintf("%s/protocol%d,%v,direction%d", c.name, protocol, a.Addrs[0], direction), func(t *testing.T) {
						c.test(scene{t, protocol, a, b})
					})
				}
			}
		}
	}
}

func (e End) only(bits int) End {
	e.Addrs = slices.DeleteFunc(slices.Clone(e.Addrs), func(a netip.Addr) bool { return a.BitLen() != bits })
	return e
}

func (s scene) bind(e End, addrs ...netip.Addr) *Port {
	s.Helper()
	return Bind(s, e.Node, s.protocol, 0, addrs...)
}

func batchesArriveInOrder(s scene) {
	from, to := s.bind(s.a, s.a.Addrs[0]), s.bind(s.b, s.b.Addrs[0])
	// Runs of one size become trains, which a change of size or mark must end.
	sizes := slices.Concat(slices.Repeat([]int{1200}, 40), []int{100, 1200, 1300, 13, 13, 12}, slices.Repeat([]int{500}, 16))
	if s.protocol == netio.UDP {
		sizes = append(sizes, 0, 1)
	}
	var sent []netio.Datagram
	for i, size := range sizes {
		d := from.To(s.b.Addrs[0], to.Port(), size, i)
		d.TOS, d.Fragment = uint8(i/25*23)<<2, i >= 55
		sent = append(sent, d)
	}
	from.Put(sent...)
	for _, want := range sent {
		got := to.Expect(want)
		if got.Remote.Addr() != s.a.Addrs[0] || got.Local.Addr() != s.b.Addrs[0] || got.TOS != want.TOS && !s.b.Plain {
			s.Fatalf("envelope %+v, want TOS %d from %v to %v", got.Envelope, want.TOS, s.a.Addrs[0], s.b.Addrs[0])
		}
		if s.protocol == netio.UDP && (got.Remote.Port() != from.Port() || got.Local.Port() != to.Port()) {
			s.Fatalf("envelope %+v, want port %d to %d", got.Envelope, from.Port(), to.Port())
		}
	}
}

func repliesFromContacted(s scene) {
	client, server := s.bind(s.a, s.a.Addrs[0]), s.bind(s.b)
	for i, addr := range s.b.Addrs {
		if s.b.Plain && !slices.Contains(server.Addrs(), addr) {
			continue
		}
		request, reply := client.To(addr, server.Port(), 20, i), server.To(s.a.Addrs[0], client.Port(), 30, i)
		client.Put(request)
		reply.Envelope = server.Expect(request).Envelope
		server.Put(reply)
		if got := client.Expect(reply).Remote.Addr(); got != addr {
			s.Errorf("asked %v, and %v answered", addr, got)
		}
	}
}

func routesGiveSources(s scene) {
	from, to := s.bind(s.a, s.a.Addrs...), s.bind(s.b, s.b.Addrs[0])
	routes := from.Routes(nil, s.b.Addrs[0])
	if len(routes) != len(s.a.Addrs) {
		s.Fatalf("routes %v, want one for each of %v", routes, s.a.Addrs)
	}
	for i, r := range routes {
		d := from.To(s.b.Addrs[0], to.Port(), min(r.MTU-r.Overhead, 8000), i)
		if i > 0 { // the first is also what an unset address gives
			d.Local = netip.AddrPortFrom(r.Source, 0)
		}
		from.Put(d)
		if got := to.Expect(d).Remote.Addr(); got != r.Source {
			s.Errorf("route %+v gave source %v", r, got)
		}
	}
}

func largeDatagrams(s scene) {
	from, to := s.bind(s.a, s.a.Addrs[0]), s.bind(s.b, s.b.Addrs[0])
	if r := from.Routes(nil, s.b.Addrs[0])[0]; r.MTU < 60000 && !s.a.Plain {
		if err := from.Try(from.To(s.b.Addrs[0], to.Port(), r.MTU-r.Overhead+1, 0)); !errors.Is(err, stack.ErrTooBig) {
			s.Errorf("one byte over the MTU with DF: %v", err)
		}
	}
	for _, sizes := range [][]int{{2000, 2000, 2000}, {65507}} {
		var sent []netio.Datagram
		for i, size := range sizes {
			d := from.To(s.b.Addrs[0], to.Port(), size, i)
			d.Fragment, d.TOS = true, 46<<2
			sent = append(sent, d)
		}
		from.Put(sent...)
		for _, d := range sent {
			if got := to.Expect(d); got.TOS != d.TOS && !s.b.Plain {
				s.Errorf("TOS %d, want %d", got.TOS, d.TOS)
			}
		}
	}
}

var foreign = map[int]netip.Addr{32: netip.MustParseAddr("198.18.99.99"), 128: netip.MustParseAddr("2001:db8:99::99")}

func badDatagram(s scene) {
	from, to := s.bind(s.a, s.a.Addrs[0]), s.bind(s.b, s.b.Addrs[0])
	good := from.To(s.b.Addrs[0], to.Port(), 20, 1)
	forged, nowhere, huge := good, from.To(netip.Addr{}, 1, 20, 2), from.To(s.b.Addrs[0], to.Port(), 65535, 3)
	forged.Local = netip.AddrPortFrom(foreign[s.a.Addrs[0].BitLen()], 0)
	for _, c := range []struct {
		bad  netio.Datagram
		want error
	}{{forged, stack.ErrNotLocal}, {nowhere, stack.ErrNoRoute}, {huge, stack.ErrTooBig}} {
		if err := from.Try(good, c.bad, good); !errors.Is(err, c.want) {
			s.Errorf("got %v, want %v", err, c.want)
		}
		to.Expect(good)
		to.Expect(good)
	}
}

func closedPortReported(s scene) {
	from, to, closed := s.bind(s.a), s.bind(s.b, s.b.Addrs[0]), s.bind(s.b, s.b.Addrs[0])
	closed.Close()
	lost, good := from.To(s.b.Addrs[0], closed.Port(), 40, 1), from.To(s.b.Addrs[0], to.Port(), 40, 2)
	lost.Local = netip.AddrPortFrom(s.a.Addrs[len(s.a.Addrs)-1], from.Port())
	from.Put(lost, good, lost, good)
	for range 2 {
		to.Expect(good)
		if e := Next(s, from.Errors); e.Kind != netio.PortUnreachable || e.Local != lost.Local || e.Remote != lost.Remote || !bytes.Equal(e.Data, lost.Data) {
			s.Errorf("got %+v about %+v", e, lost)
		}
	}
}

func portHasOneOwner(s scene) {
	bind := func(port uint16, addrs ...netip.Addr) error {
		k, err := netio.Of(s.a.Node).Bind(netio.Binding{Protocol: s.protocol, Addrs: addrs, Port: port, Handler: Func(func([]netio.Datagram) {})})
		if err == nil {
			k.Close()
		}
		return err
	}
	if err := bind(0, foreign[s.a.Addrs[0].BitLen()]); !errors.Is(err, stack.ErrNotLocal) {
		s.Errorf("binding a foreign address: %v", err)
	}
	owner := s.bind(s.a, s.a.Addrs[0])
	for _, addrs := range [][]netip.Addr{s.a.Addrs, nil} {
		if addrs == nil && !slices.Contains(s.a.Node.Addrs(), s.a.Addrs[0]) {
			continue // like 127.0.0.2, it may not be part of a wildcard
		}
		if err := bind(owner.Port(), addrs...); !errors.Is(err, stack.ErrPortInUse) {
			s.Errorf("binding %v again: %v", addrs, err)
		}
	}
	if others := s.a.Addrs[1:]; len(others) > 0 {
		if err := bind(owner.Port(), others...); err != nil {
			s.Errorf("the same port on another address: %v", err)
		}
	}
	owner.Close()
	if err := owner.Try(owner.To(s.b.Addrs[0], 1, 20, 0)); !errors.Is(err, net.ErrClosed) {
		s.Errorf("sending after Close: %v", err)
	}
	if err := bind(owner.Port(), s.a.Addrs[0]); err != nil {
		s.Errorf("binding after Close: %v", err)
	}
}

func handlerCloses(s scene) {
	self, done := make(chan netio.Socket, 1), make(chan error, 1)
	k, err := netio.Of(s.b.Node).Bind(netio.Binding{Protocol: s.protocol, Addrs: s.b.Addrs[:1], Handler: Func(func([]netio.Datagram) {
		done <- (<-self).Close()
	})})
	if err != nil {
		s.Fatal(err)
	}
	self <- k
	from := s.bind(s.a, s.a.Addrs[0])
	from.Put(from.To(s.b.Addrs[0], k.Port(), 20, 0))
	if err := Next(s, done); err != nil {
		s.Error(err)
	}
}

func selfSend(s scene) {
	var sending sync.Mutex // would deadlock if the handler ran inside Send
	got := make(chan int, 1)
	k, err := netio.Of(s.a.Node).Bind(netio.Binding{Protocol: s.protocol, Addrs: s.a.Addrs[:1], Handler: Func(func(batch []netio.Datagram) {
		sending.Lock()
		defer sending.Unlock()
		got <- len(batch[0].Data)
	})})
	if err != nil {
		s.Fatal(err)
	}
	defer k.Close()
	from := s.bind(s.a, s.a.Addrs[0])
	d := from.To(s.a.Addrs[0], k.Port(), 20, 0)
	if s.protocol == netio.SCTP {
		d.Remote = netip.AddrPortFrom(d.Remote.Addr(), s.udpPortOfA())
	}
	sending.Lock()
	from.Put(d)
	sending.Unlock()
	if n := Next(s, got); n != 20 {
		s.Errorf("received %d bytes", n)
	}
}

// udpPortOfA returns the UDP port that a's SCTP comes from, or zero.
func (s scene) udpPortOfA() uint16 {
	from, to := s.bind(s.a, s.a.Addrs[0]), s.bind(s.b, s.b.Addrs[0])
	d := from.To(s.b.Addrs[0], to.Port(), 20, 0)
	from.Put(d)
	return to.Expect(d).Remote.Port()
}

// RunClose tests what closing a node does to its sockets.
func RunClose(t *testing.T, node stack.Node, closeNode func()) {
	udp, sctp, closed := Bind(t, node, netio.UDP, 0), Bind(t, node, netio.SCTP, 0), Bind(t, node, netio.UDP, 0)
	closed.Close()
	closeNode()
	closeNode()
	for p, want := range map[*Port]int32{udp: 1, sctp: 1, closed: 0} {
		if err := p.Try(); p.Evictions.Load() != want || !errors.Is(err, net.ErrClosed) {
			t.Errorf("HandleClose was called %d times, want %d; Send gives %v", p.Evictions.Load(), want, err)
		}
	}
}
