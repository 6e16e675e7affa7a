package simnet_test

import (
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

// Ordinary blocking code, in a test. The lost INIT costs a second of virtual
// time, and none of real time.
func Example_blocking() {
	var t *testing.T // as given to a Test function
	dialThroughOutage(t)
}

// dialThroughOutage is the body of a Test function.
func dialThroughOutage(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, network *simnet.Network) {
		a, b := network.AddNode("a"), network.AddNode("b")
		link := network.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{Delay: 10 * time.Millisecond})
		addr := sctp.MustParseAddr("192.0.2.2:5000")
		listener, err := sctp.Listen(b.Stack(), addr, sctp.Config{})
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()

		link.Cut()
		time.AfterFunc(500*time.Millisecond, link.Restore)
		start := time.Now()
		conn, err := sctp.Dial(t.Context(), a.Stack(), sctp.Addr{}, addr, sctp.Config{})
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if took := time.Since(start); took != 1040*time.Millisecond {
			t.Errorf("dialling took %v, want one RTO and two round trips", took)
		}
	})
}
