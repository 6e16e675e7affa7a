package wire_test

import (
	"fmt"
	"log"

	"github.com/tnlstack/tnl/gtpu/wire"
)

func Example() {
	var chain wire.Extensions
	chain, err := chain.AppendFrame(&wire.DownlinkSession{QFI: 9})
	if err != nil {
		log.Fatal(err)
	}
	out := wire.Message{Type: wire.GPDU, TEID: 42, Extensions: chain.AppendPDCPNumber(7), Payload: []byte("hi")}
	datagram, err := out.Append(nil)
	if err != nil {
		log.Fatal(err)
	}

	var in wire.Message
	if err := in.Parse(datagram); err != nil {
		log.Fatal(err)
	}
	qfi, _ := in.Extensions.QFI()
	sn, _ := in.Extensions.PDCPNumber()
	fmt.Printf("%v for %v: QFI %d, PDCP number %d, %q\n", in.Type, in.TEID, qfi, sn, in.Payload)
	// Output: G-PDU for 0x0000002a: QFI 9, PDCP number 7, "hi"
}
