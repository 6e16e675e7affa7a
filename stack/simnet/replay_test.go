package simnet_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestBlockingExample(t *testing.T) { dialThroughOutage(t) }

// A ring is multi-homed nodes on two segments, each with an association to the next.
type ring struct {
	*simnet.Network
	nodes              []*simnet.Node
	links              [2]*simnet.Link
	conns              []*sctp.Conn // each node's latest dial
	up, down, messages int
}

func newRing(network *simnet.Network, size int, c simnet.Conditions) *ring {
	r := &ring{Network: network, conns: make([]*sctp.Conn, size)}
	r.links = [2]*simnet.Link{r.AddLink("first", c), r.AddLink("second", c)}
	addr := func(i int) sctp.Addr {
		high, low := byte((i+1)>>8), byte(i+1)
		return sctp.Addr{Port: 5000, IPs: []netip.Addr{
			netip.AddrFrom4([4]byte{10, 0, high, low}),
			netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 14: high, low}),
		}}
	}
	for i := range size {
		node := r.AddNode(fmt.Sprint("node", i))
		for j, ip := range addr(i).IPs {
			must(r.links[j].Attach(node, netip.PrefixFrom(ip, ip.BitLen()/2)))
		}
		r.nodes = append(r.nodes, node)
	}
	for i, node := range r.nodes {
		node.Run(func(s *stack.Stack) {
			endpoint := must(sctp.Open(s, addr(i), sctp.Config{}))
			endpoint.Notify(func() { r.drain(endpoint) })
			r.conns[i] = must(endpoint.Connect(addr((i + 1) % size)))
		})
	}
	return r
}

func (r *ring) drain(endpoint *sctp.Endpoint) {
	for d, ok := endpoint.Poll(nil); ok; d, ok = endpoint.Poll(nil) {
		switch d.Event.(type) {
		case nil:
			r.messages++
		case sctp.Up:
			r.up++
		case sctp.Down:
			r.down++
		}
	}
}

// storm returns the capture of a run with every impairment, a cut and a reboot.
func storm(t *testing.T, seed uint64) []byte {
	var pcap bytes.Buffer
	r := newRing(simnet.New(simnet.Config{Seed: seed, Capture: must(stack.NewCapture(&pcap))}), 5, simnet.Conditions{
		Delay: 5 * time.Millisecond, Jitter: 3 * time.Millisecond, Rate: 10e6, PathMTU: 1400,
		Loss: 0.01, BurstLoss: 0.003, Duplicate: 0.02, Reorder: 0.05, Corrupt: 0.02,
	})
	r.AfterFunc(5*time.Second, r.links[0].Cut)
	r.AfterFunc(9*time.Second, r.links[0].Restore)
	r.AfterFunc(12*time.Second, r.nodes[2].Reboot)
	random := r.Rand("load")
	for range 400 {
		// Some associations are down or full; that is part of the run.
		_ = r.conns[random.IntN(len(r.conns))].TrySend(sctp.Message{Data: make([]byte, 1+random.IntN(4000))})
		r.RunFor(50 * time.Millisecond)
	}
	r.RunFor(time.Minute)
	if err := r.Close(); err != nil || r.messages < 200 {
		t.Fatalf("%d messages arrived; %v", r.messages, err)
	}
	return pcap.Bytes()
}

func TestOneSeedGivesOneCapture(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	want := storm(t, 1)
	for _, procs := range []int{1, 2, 16} {
		runtime.GOMAXPROCS(procs)
		if !bytes.Equal(storm(t, 1), want) {
			t.Errorf("the capture differs at GOMAXPROCS=%d", procs)
		}
	}
	if bytes.Equal(storm(t, 2), want) {
		t.Error("another seed gives the same capture")
	}
}
