package simnet_test

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Callbacks do the work, on the caller's goroutine. The client dials each time
// it boots, so one call gives the server an SCTP restart.
func Example_eventDriven() {
	network := simnet.New(simnet.Config{Seed: 1})
	client, server := network.AddNode("client"), network.AddNode("server")
	network.Connect(client, "192.0.2.1/24", server, "192.0.2.2/24", simnet.Conditions{Delay: 10 * time.Millisecond})

	serverAddr := sctp.MustParseAddr("192.0.2.2:5000")
	endpoint := must(sctp.Open(server.Stack(), serverAddr, sctp.Config{}))
	endpoint.Notify(func() {
		for d, ok := endpoint.Poll(nil); ok; d, ok = endpoint.Poll(nil) {
			fmt.Printf("%v %T\n", network.Elapsed(), d.Event)
		}
	})
	client.Run(func(s *stack.Stack) {
		must(must(sctp.Open(s, sctp.MustParseAddr("192.0.2.1:5000"), sctp.Config{})).Connect(serverAddr))
	})

	network.AfterFunc(time.Hour, client.Reboot)
	network.RunFor(2 * time.Hour)
	// Output:
	// 30ms sctp.Up
	// 1h0m0.03s sctp.Restart
}

// Another simulator owns the clock and carries the packets. This one is a list
// of arrivals; each node has a network of its own, and meets it at a gateway.
func Example_stepped() {
	type arrival struct {
		at     time.Time
		to     int
		packet []byte
	}
	var (
		start    = time.Unix(0, 0)
		now      = start
		arrivals []arrival
		networks [2]*simnet.Network
		gateways [2]*simnet.Port
		ends     = [2]gtpu.Addr{{IP: netip.MustParseAddr("192.0.2.1"), TEID: 1}, {IP: netip.MustParseAddr("198.51.100.1"), TEID: 2}}
	)
	for i := range networks {
		networks[i] = simnet.New(simnet.Config{Seed: uint64(i), Start: start})
		node, link := networks[i].AddNode("node"), networks[i].AddLink("uplink", simnet.Conditions{})
		must(link.Attach(node, netip.PrefixFrom(ends[i].IP, 24)))
		gateways[i] = must(link.AttachFunc("outside", func(packet []byte) {
			arrivals = append(arrivals, arrival{now.Add(7 * time.Millisecond), 1 - i, append([]byte(nil), packet...)})
		}))
		tunnel := must(must(gtpu.Open(node.Stack(), gtpu.Config{})).Add(gtpu.TunnelConfig{
			Local: ends[i], Remote: ends[1-i],
			Handler: func(_ *gtpu.Tunnel, p []gtpu.Packet) { fmt.Printf("%v %s\n", now.Sub(start), p[0].Payload) },
		}))
		networks[i].AfterFunc(time.Duration(i)*time.Second, func() { must(fmt.Fprint(tunnel, "hello from ", i)) })
	}

	for end := start.Add(time.Minute); now.Before(end); {
		// Go to whichever is first: a network's next event, or our own.
		now = end
		for _, n := range networks {
			if next, ok := n.Next(); ok && next.Before(now) {
				now = next
			}
		}
		if len(arrivals) > 0 && arrivals[0].at.Before(now) {
			now = arrivals[0].at
		}
		for _, n := range networks {
			n.AdvanceTo(now)
		}
		for ; len(arrivals) > 0 && !arrivals[0].at.After(now); arrivals = arrivals[1:] {
			gateways[arrivals[0].to].Send(arrivals[0].packet)
		}
	}
	// Output:
	// 7ms hello from 0
	// 1.007s hello from 1
}
