package bearer_test

import (
	"fmt"
	"log"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

// Two eNBs dial each other, and one sends a message for a UE. Nothing blocks,
// so the run is the same every time.
func Example() {
	network := simnet.New(simnet.Config{})
	defer network.Close()
	a, b := network.AddNode("a"), network.AddNode("b")
	network.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{Delay: time.Millisecond})

	start := func(node *simnet.Node, peer string, handle func(bearer.Delivery)) {
		x2, err := bearer.Open(node.Stack(), bearer.Config{Profile: bearer.ProfileX2})
		if err != nil {
			log.Fatal(err)
		}
		if _, err := x2.AddNeighbour(bearer.NeighbourConfig{Addr: sctp.MustParseAddr(peer)}); err != nil {
			log.Fatal(err)
		}
		x2.Notify(func() {
			for d, ok := x2.Poll(nil); ok; d, ok = x2.Poll(nil) {
				handle(d)
			}
		})
	}
	start(a, "192.0.2.2", func(d bearer.Delivery) {
		if _, up := d.Event.(bearer.Up); up {
			if err := d.Neighbour.TrySend(bearer.Message{UE: bearer.ForUE(7), Data: []byte("handover request")}); err != nil {
				log.Fatal(err)
			}
		}
	})
	start(b, "192.0.2.1", func(d bearer.Delivery) {
		if d.Event == nil {
			fmt.Printf("%s from %s on stream %d\n", d.Data, d.Neighbour.Name(), d.Stream)
		}
	})
	network.RunFor(time.Second)
	// Output: handover request from 192.0.2.1:36422 on stream 1
}
