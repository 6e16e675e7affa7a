package sctp_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

// stream sends n numbered messages, one every gap, and returns the longest
// pause in their arrival. They must all come, once and in order.
func stream(t *testing.T, from, to *sctp.Conn, n int, gap time.Duration) (longest time.Duration) {
	wait := async(func() error {
		for i := range n {
			send(t, from, payload(100+i))
			time.Sleep(gap)
		}
		return nil
	})
	last := time.Now()
	for i := range n {
		expect(t, to, payload(100+i))
		longest, last = max(longest, time.Since(last)), time.Now()
	}
	is(t, wait(), nil)
	return longest
}

func pathEvents(c *sctp.Conn, addr netip.Addr) (states []sctp.PathState) {
	for d, ok := c.Poll(nil); ok; d, ok = c.Poll(nil) {
		if e, ok := d.Event.(sctp.PathChange); ok && e.Addr == addr {
			states = append(states, e.State)
		}
	}
	return states
}

func TestPrimaryCutMidTransfer(t *testing.T) {
	for name, c := range map[string]struct {
		cfg sctp.Config
		rto time.Duration
	}{"defaults": {sctp.Config{}, time.Second}, "signalling": {sctp.Signalling(), sctp.Signalling().RTOMin}} {
		t.Run(name, func(t *testing.T) {
			withPair(t, func(t *testing.T, p *pair) {
				p.multiHome()
				client, server := p.connect(c.cfg, c.cfg)
				p.AfterFunc(time.Second, p.primary.Cut)
				const gap = 10 * time.Millisecond
				if pause, bound := stream(t, client, server, 500, gap), c.rto+gap+2*oneWay; pause > bound || pause < c.rto/2 {
					t.Errorf("delivery paused for %v; the bound is %v", pause, bound)
				}
				p.RunFor(5 * time.Minute)
				p.primary.Restore()
				p.RunFor(5 * time.Minute)
				want := []sctp.PathState{sctp.PathPotentiallyFailed, sctp.PathInactive, sctp.PathActive}
				if got := pathEvents(client, addrB.IPs[0]); !slices.Equal(got, want) {
					t.Errorf("the primary was %v", got)
				}
				p.watch(func(pkt simnet.Packet, c wire.Chunk) {
					if c.Type() == wire.TypeData && pkt.Dst() != addrB.IPs[0] {
						t.Error("data has not returned to the primary")
					}
				})
				stream(t, client, server, 5, gap)
			})
		})
	}
}

// The preset's promise holds whichever way the cut goes, whenever it comes, and
// also when the peer delays its SACKs for as long as the RFC suggests.
func TestSignallingPresetResumesWithinASecond(t *testing.T) {
	for i := range 24 {
		withPair(t, func(t *testing.T, p *pair) {
			p.multiHome()
			p.primary.SetConditions(simnet.Conditions{Delay: time.Duration(1+i%2*24) * time.Millisecond})
			client, server := p.connect(sctp.Signalling(), sctp.Config{SackDelay: 200 * time.Millisecond})
			cut := []func(){p.primary.Cut, p.primary.Port(p.a).CutSending, p.primary.Port(p.a).CutReceiving}[i%3]
			p.AfterFunc(time.Duration(100+i*83)*time.Millisecond, cut)
			if pause := stream(t, client, server, 40, time.Duration(1+i%4)*60*time.Millisecond); pause > time.Second {
				t.Errorf("case %d: delivery paused for %v", i, pause)
			}
		})
	}
}

func TestOnlyOurSideIsMultiHomed(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, n *simnet.Network) {
		p := &pair{Network: n, t: t, a: n.AddNode("a"), b: n.AddNode("b")}
		segment := n.AddLink("segment", simnet.Conditions{Delay: oneWay})
		segment.MustAttach(p.a, "192.0.2.1/24", "192.0.2.3/24")
		segment.MustAttach(p.b, "192.0.2.2/24")
		client, server := p.connect(sctp.Signalling(), sctp.Signalling())
		p.RunFor(time.Second)
		dead := client.Status().Paths[0].Source
		n.Intercept(func(pkt *simnet.Packet) {
			if pkt.Src() == dead || pkt.Dst() == dead {
				pkt.Drop()
			}
		})
		if pause := max(stream(t, client, server, 20, 0), stream(t, server, client, 20, 0)); pause > time.Second {
			t.Errorf("delivery paused for %v", pause)
		}
	})
}

func TestDialSucceedsWhenOnlyTheSecondAddressAnswers(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		p.multiHome()
		p.primary.Cut()
		ln := p.listen(sctp.Config{})
		client := must(sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, bothB, sctp.Config{}))
		server := must(ln.AcceptSCTP(t.Context()))
		nextEvent[sctp.Up](t, server)
		if pause := stream(t, client, server, 3, 0); pause > oneWay {
			t.Errorf("the first message took %v", pause)
		}
	})
}

func TestSetPrimary(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		p.multiHome()
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		p.RunFor(time.Second)
		is(t, client.SetPrimary(addrA.IPs[0]), sctp.ErrUnknownPath)
		is(t, client.SetPrimary(bothB.IPs[1]), nil)
		p.primary.Cut()
		if pause, addr := stream(t, client, server, 3, 0), client.RemoteAddr(); pause > oneWay || addr.String() != "[2001:db8::2]/192.0.2.2:36422" {
			t.Errorf("a pause of %v, and the peer is %v", pause, addr)
		}
	})
}

func TestSingleHomedEndpointListsNoAddressesAndCrossesANAT(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, n *simnet.Network) {
		p := &pair{Network: n, t: t, a: n.AddNode("a"), b: n.AddNode("b")}
		inside, outside := n.AddLink("inside", simnet.Conditions{}), n.AddLink("outside", simnet.Conditions{Delay: oneWay})
		inside.MustAttach(p.a, "10.0.0.2/24")
		outside.MustAttach(p.b, "192.0.2.2/24")
		must(n.AddNAT("nat", simnet.NATConfig{Inside: inside, Outside: outside, Public: addrA.IPs[0]}))
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		stream(t, client, server, 3, time.Minute)
		if got := server.RemoteAddr().String(); got != addrA.String() {
			t.Errorf("the server knows the client as %s", got)
		}
	})
}

func TestStrayRepliesCanBeSilenced(t *testing.T) {
	for rate, want := range map[int]int{0: 3, sctp.Off: 0} {
		withPair(t, func(t *testing.T, p *pair) {
			ln, replies := p.listen(sctp.Config{StrayReplyRate: rate}), 0
			p.watch(func(pkt simnet.Packet, _ wire.Chunk) {
				if pkt.Src() == addrB.IPs[0] {
					replies++
				}
			})
			for _, kind := range []wire.ChunkType{wire.TypeHeartbeat, wire.TypeData, wire.TypeShutdownAck} {
				packet := wire.AppendChunk(wire.AppendHeader(nil, 9, addrB.Port, 1), kind, 0, make([]byte, 16))
				p.primary.Port(p.a).Send(simnet.NewPacket(addrA.IPs[0], addrB.IPs[0], 132, packet))
			}
			if p.RunFor(time.Second); replies != want || ln.Stats().OutOfTheBlue != 3 {
				t.Errorf("rate %d: %d replies, %+v", rate, replies, ln.Stats())
			}
		})
	}
}

// A path narrows to 1,300 bytes, before the handshake or with full-sized chunks
// in flight, and says so or not.
func TestNarrowPathStillDelivers(t *testing.T) {
	for i := range 8 {
		silent, midway, v6 := i&1 != 0, i&2 != 0, i&4 != 0
		t.Run(fmt.Sprintf("silent=%t,midway=%t,IPv6=%t", silent, midway, v6), func(t *testing.T) {
			withPair(t, func(t *testing.T, p *pair) {
				link, remote := p.primary, addrB
				if v6 {
					link, remote = p.multiHome(), sctp.Addr{IPs: bothB.IPs[1:], Port: addrB.Port}
				}
				narrow := func() { link.SetConditions(simnet.Conditions{Delay: oneWay, PathMTU: 1300, BlackHole: silent}) }
				if !midway {
					narrow()
				}
				ln := must(sctp.Listen(p.b.Stack(), remote, sctp.Config{}))
				client := must(sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, remote, sctp.Config{}))
				server := must(ln.AcceptSCTP(t.Context()))
				nextEvent[sctp.Up](t, server)
				send(t, client, payload(10_000))
				expect(t, server, payload(10_000))
				if mtu := client.Status().Paths[0].MTU; midway && mtu != 1500 {
					t.Errorf("the wide path has an MTU of %d", mtu)
				}

				narrow()
				start, bound := p.Elapsed(), 200*time.Millisecond
				if silent && midway {
					bound = 4 * time.Second // two timeouts, of one and two seconds
				}
				send(t, client, payload(100_000))
				expect(t, server, payload(100_000))
				took := p.Elapsed() - start
				p.RunFor(time.Minute)
				if mtu := client.Status().Paths[0].MTU; took > bound || mtu > 1303 || mtu < 1280 {
					t.Errorf("it took %v, and the MTU is %d", took, mtu)
				}
			})
		})
	}
}

func TestMTUOptions(t *testing.T) {
	for want, cfg := range map[int]sctp.Config{1500: {NoMTUProbing: true}, 700: {MaxMTU: 700}} {
		withPair(t, func(t *testing.T, p *pair) {
			largest := 0
			p.watch(func(pkt simnet.Packet, c wire.Chunk) {
				if largest = max(largest, len(pkt.Data)); c.Type() == wire.TypePad {
					t.Error("a probe")
				}
			})
			client, server := p.connect(cfg, sctp.Config{})
			send(t, client, payload(3000))
			if expect(t, server, payload(3000)); largest != want {
				t.Errorf("packets of %d bytes, want %d", largest, want)
			}
		})
	}
}

func TestPrimaryCutWhileTheWindowIsShut(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		p.multiHome()
		small := sctp.Signalling()
		small.ReceiveBuffer = 4000
		client, server := p.connect(sctp.Signalling(), small)
		p.RunFor(time.Second)
		for range 6 {
			send(t, client, payload(1000))
		}
		p.RunFor(100 * time.Millisecond)
		p.primary.Cut()
		start := p.Elapsed()
		for range 6 {
			expect(t, server, payload(1000))
		}
		if took := p.Elapsed() - start; took > 2*small.RTOMin {
			t.Errorf("it took %v: more than one RTO to probe and one to time out", took)
		}
	})
}

// Linux can go on sending its SACKs to a dead address for seconds, while it
// answers heartbeats on the paths that work.
func TestPeerThatAnswersOnlyHeartbeatsGetsTimeButNotForEver(t *testing.T) {
	for outage, want := range map[time.Duration]error{8 * time.Second: nil, time.Minute: sctp.ErrTimeout} {
		withPair(t, func(t *testing.T, p *pair) {
			p.multiHome()
			client, _ := p.connect(sctp.Signalling(), sctp.Config{})
			p.RunFor(time.Second)
			p.AfterFunc(outage, p.Intercept(func(pkt *simnet.Packet) {
				if wire.Packet(pkt.Payload()).First().Type() == wire.TypeSack {
					pkt.Drop()
				}
			}))
			send(t, client, []byte("x"))
			is(t, client.Flush(t.Context()), want)
		})
	}
}
