//go:build linux

// Command kernelgtp makes a device of Linux's gtp module, as a gateway with one
// tunnel, and holds the device's sockets open until it is ended.
//
// The kernel can open the sockets itself, and then answers Echo. But User-Mode
// Linux 6.1 panics when it does so, whoever sent the request.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func main() {
	peer := flag.String("peer", "", "the other end's outer address")
	ue := flag.String("ue", "", "the UE's inner address")
	teid := flag.Uint("teid", 0, "the TEID to receive on")
	peerTEID := flag.Uint("peer-teid", 0, "the TEID to send with")
	flag.Parse()

	device := &netlink.GTP{LinkAttrs: netlink.LinkAttrs{Name: "gtp0"}, FD0: bind(3386), FD1: bind(2152)}
	check("making the device", netlink.LinkAdd(device))
	check("adding the tunnel", netlink.GTPPDPAdd(device, &netlink.PDP{
		Version:     1,
		PeerAddress: net.ParseIP(*peer),
		MSAddress:   net.ParseIP(*ue),
		ITEI:        uint32(*teid),
		OTEI:        uint32(*peerTEID),
	}))
	fmt.Println(device.Name, "is ready")
	for {
		_ = unix.Pause() // it returns only when interrupted
	}
}

func bind(port int) int {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	check("opening a socket", err)
	check("binding it", unix.Bind(fd, &unix.SockaddrInet4{Port: port}))
	return fd
}

func check(doing string, err error) {
	if err != nil {
		log.Fatalf("%s: %v", doing, err)
	}
}
