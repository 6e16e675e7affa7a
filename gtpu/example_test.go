package gtpu_test

import (
	"fmt"
	"log"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack/simnet"
)

// A gateway sends to an eNB over a simulated link. On a real one, the node is a
// stack on a TUN device, or the host's sockets.
func Example() {
	network := simnet.New(simnet.Config{})
	a, b := network.AddNode("gateway"), network.AddNode("enb")
	network.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{})

	enb, err := gtpu.Open(b.Stack(), gtpu.Config{})
	if err != nil {
		log.Fatal(err)
	}
	bearer, err := enb.Add(gtpu.TunnelConfig{Handler: func(_ *gtpu.Tunnel, packets []gtpu.Packet) {
		for _, p := range packets {
			fmt.Printf("%q from %v\n", p.Payload, p.From)
		}
	}})
	if err != nil {
		log.Fatal(err)
	}

	gateway, err := gtpu.Open(a.Stack(), gtpu.Config{})
	if err != nil {
		log.Fatal(err)
	}
	downlink, err := gateway.Add(gtpu.TunnelConfig{Remote: bearer.Local()}) // as S1AP would signal it
	if err != nil {
		log.Fatal(err)
	}
	if err := downlink.Send(gtpu.Packet{Payload: []byte("hello")}); err != nil {
		log.Fatal(err)
	}
	network.RunFor(time.Second)
	fmt.Println("inner MTU", downlink.MTU())
	// Output:
	// "hello" from 192.0.2.1:2152
	// inner MTU 1464
}
