package stack_test

import (
	"context"
	"fmt"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// greet sends a message from a node to itself, and prints it.
func greet(node stack.Node, addr string) {
	ln, err := sctp.Listen(node, sctp.MustParseAddr(addr), sctp.Config{})
	if err != nil {
		panic(err)
	}
	defer ln.Close()
	client, err := sctp.Dial(context.Background(), node, sctp.Addr{}, sctp.MustParseAddr(addr), sctp.Config{})
	if err != nil {
		panic(err)
	}
	defer client.Close()
	fmt.Fprint(client, "hello, ", addr)

	server, err := ln.Accept()
	if err != nil {
		panic(err)
	}
	defer server.Close()
	buf := make([]byte, 100)
	n, _ := server.Read(buf)
	fmt.Println(string(buf[:n]))
}

// A stack with no link can still reach itself. Give it a Link, such as a TUN
// device, to reach others.
func Example() {
	node, err := stack.New(stack.Config{Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/24")}})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	greet(node, "192.0.2.1:36422")
	// Output: hello, 192.0.2.1:36422
}

func ExampleAdopt() {
	ns := gstack.New(gstack.Options{
		NetworkProtocols:   []gstack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []gstack.TransportProtocolFactory{stack.SCTPProtocol},
	})
	defer ns.Destroy()
	if err := ns.CreateNIC(1, loopback.New()); err != nil {
		panic(err)
	}
	for _, addr := range []tcpip.ProtocolAddress{
		{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: tcpip.AddrFrom4([4]byte{127, 0, 0, 1}).WithPrefix()},
		{Protocol: ipv6.ProtocolNumber, AddressWithPrefix: header.IPv6Loopback.WithPrefix()},
	} {
		if err := ns.AddProtocolAddress(1, addr, gstack.AddressProperties{}); err != nil {
			panic(err)
		}
		ns.AddRoute(tcpip.Route{Destination: addr.AddressWithPrefix.Subnet(), NIC: 1})
	}

	node, err := stack.Adopt(ns, stack.AdoptConfig{})
	if err != nil {
		panic(err)
	}
	greet(node, "127.0.0.1:36422")
	greet(node, "[::1]:36422")
	// Output:
	// hello, 127.0.0.1:36422
	// hello, [::1]:36422
}
