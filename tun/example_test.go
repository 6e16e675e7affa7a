package tun_test

import (
	"net/netip"

	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun"
)

// While this runs, the machine can ping 203.0.113.1.
func Example() {
	addrs := []netip.Prefix{netip.MustParsePrefix("203.0.113.1/32")}
	dev, err := tun.Open(tun.Config{Name: "tnl0", Routes: addrs})
	if err != nil {
		panic(err)
	}
	node, err := stack.New(stack.Config{Link: dev, Addrs: addrs})
	if err != nil {
		panic(err)
	}
	defer node.Close() // also removes the device and its routes
}
