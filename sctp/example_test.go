package sctp_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// A client and a server with blocking calls. They share a node here; give it a
// TUN device as its link to reach other hosts.
func Example() {
	node, err := stack.New(stack.Config{Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}})
	check(err)
	defer node.Close()
	ctx, addr := context.Background(), sctp.MustParseAddr("192.0.2.1:36422")

	ln, err := sctp.Listen(node, addr, sctp.Config{})
	check(err)
	client, err := sctp.Dial(ctx, node, sctp.Addr{}, addr, sctp.Config{})
	check(err)
	check(client.Send(ctx, sctp.Message{Stream: 1, PPID: 27, Data: []byte("hello")}))
	client.Close()

	server, err := ln.AcceptSCTP(ctx)
	check(err)
	for {
		switch d, err := server.Receive(ctx, nil); {
		case err != nil:
			fmt.Println(err)
			return
		case d.Event != nil:
			fmt.Println(d.Event)
		default:
			fmt.Printf("stream %d, PPID %d: %s\n", d.Stream, d.PPID, d.Data)
		}
	}
	// Output:
	// up, 64 streams out and 64 in
	// stream 1, PPID 27: hello
	// peer is shutting down
	// closed
	// EOF
}

// Two multi-homed nodes with no goroutines, through a cut of the primary path.
func ExampleEndpoint() {
	network := simnet.New(simnet.Config{Seed: 1})
	defer network.Close()
	a, b := network.AddNode("a"), network.AddNode("b")
	wire := simnet.Conditions{Delay: 5 * time.Millisecond}
	primary := network.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", wire)
	network.Connect(a, "198.51.100.1/24", b, "198.51.100.2/24", wire)

	server, err := sctp.Open(b.Stack(), sctp.Addr{Port: 36422}, sctp.Signalling())
	check(err)
	server.Notify(func() {
		for d, ok := server.Poll(nil); ok; d, ok = server.Poll(nil) {
			if d.Event == nil {
				fmt.Printf("%v: %s\n", network.Elapsed(), d.Data)
			}
		}
	})

	client, err := sctp.Open(a.Stack(), sctp.Addr{}, sctp.Signalling())
	check(err)
	conn, err := client.Connect(sctp.MustParseAddr("192.0.2.2:36422"))
	check(err)
	network.RunFor(time.Second)

	primary.Cut()
	check(conn.TrySend(sctp.Message{Data: []byte("by the other path")}))
	network.RunFor(time.Second)
	// Output:
	// 1.305s: by the other path
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
