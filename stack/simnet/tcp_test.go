package simnet

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/tnlstack/tnl/stack"
)

func TestTCPRunsInABlockingTest(t *testing.T) {
	for name, c := range map[string]Conditions{
		"no delay": {},
		"delay":    {Delay: 5 * time.Millisecond},
		"lossy":    {Delay: 20 * time.Millisecond, Loss: 0.03, Reorder: 0.05},
	} {
		t.Run(name, func(t *testing.T) {
			Test(t, Config{Seed: 1, Stack: stack.Config{TCP: true}}, func(t *testing.T, n *Network) {
				a, b := n.AddNode("a"), n.AddNode("b")
				n.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", c)
				server := netip.MustParseAddrPort("192.0.2.2:7")
				ln := must(b.Stack().ListenTCP(server))
				go func() {
					if conn, err := ln.Accept(); err == nil {
						_, _ = io.Copy(conn, conn) // the client notices a failure
					}
				}()
				conn := must(a.Stack().DialTCP(t.Context(), server))
				sent, got := make([]byte, 500_000), make([]byte, 500_000)
				must(rand.NewChaCha8([32]byte{}).Read(sent))
				go func() { _, _ = conn.Write(sent) }()
				if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
					t.Fatalf("the echo differs: %v", err)
				}
				// With no loss, nothing stalls, and little is sent twice.
				if took, size := n.Elapsed(), a.Stack().Stats().BytesSent; c.Loss == 0 && (took > 30*c.Delay+time.Millisecond || size > 600_000) {
					t.Errorf("it took %v and %d bytes", took, size)
				}

				_ = conn.SetReadDeadline(time.Now().Add(time.Hour))
				var timeout interface{ Timeout() bool }
				if _, err := conn.Read(got); !errors.As(err, &timeout) || !timeout.Timeout() || n.Elapsed() < time.Hour {
					t.Errorf("got %v after %v, want %v after an hour", err, n.Elapsed(), os.ErrDeadlineExceeded)
				}
			})
		})
	}
}
