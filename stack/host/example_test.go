package host_test

import (
	"context"
	"fmt"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
)

// SCTP in UDP needs neither a kernel module nor any privilege.
func Example() {
	const udpPort = 19899 // usually stack.EncapsulationPort
	addr := sctp.MustParseAddr("127.0.0.1:38412")

	amf, err := host.New(host.Config{SCTPOverUDP: stack.Encapsulation{Port: udpPort}})
	if err != nil {
		panic(err)
	}
	defer amf.Close()
	ln, err := sctp.Listen(amf, addr, sctp.Config{})
	if err != nil {
		panic(err)
	}

	// The client takes any free UDP port, and is answered there.
	gnb, err := host.New(host.Config{SCTPOverUDP: stack.Encapsulation{PeerPort: udpPort}})
	if err != nil {
		panic(err)
	}
	defer gnb.Close()
	client, err := sctp.Dial(context.Background(), gnb, sctp.MustParseAddr("127.0.0.1"), addr, sctp.Config{})
	if err != nil {
		panic(err)
	}
	fmt.Fprint(client, "NG setup")

	server, err := ln.Accept()
	if err != nil {
		panic(err)
	}
	buf := make([]byte, 100)
	n, _ := server.Read(buf)
	fmt.Println(string(buf[:n]))
	// Output: NG setup
}
