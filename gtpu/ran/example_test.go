package ran_test

import (
	"fmt"
	"time"

	"github.com/tnlstack/tnl/gtpu/ran"
)

// The extension headers pass by hand here. In a node they are the Extensions
// of the packets that a gtpu.Tunnel sends and receives.
func Example() {
	cfg := ran.Config{InitialBuffer: 3000}
	host, _ := ran.NewHost(cfg)
	peer, _ := ran.NewPeer(cfg)

	for sn := range ran.PDCPSN(4) {
		pdu := ran.PDU{SN: sn, Size: 1000}
		extensions, err := host.Send(time.Now(), nil, pdu, sn == 2)
		if err != nil {
			fmt.Println(err)
		} else if sn != 1 { // the network loses PDU 1
			_, _ = peer.Receive(time.Now(), extensions, pdu.Size)
			peer.Delivered(pdu)
		}
	}

	extensions, _ := peer.Report(time.Now(), nil, ran.Feedback{Buffer: 3000})
	report, _ := host.Receive(extensions)
	fmt.Println("lost PDU", report.Lost[0].SN, "- outstanding:", host.Outstanding())
	// Output:
	// flow control does not allow the PDU yet
	// lost PDU 1 - outstanding: 0
}
