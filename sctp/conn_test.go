package sctp_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// The one test on the real clock, with real concurrency for the race detector.
func TestConnIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
		node := must(stack.New(stack.Config{Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/32")}}))
		ln := must(sctp.Listen(node, addrB, sctp.Config{}))
		c1 = must(sctp.Dial(t.Context(), node, sctp.Addr{}, addrB, sctp.Config{}))
		c2 = must(ln.Accept())
		return c1, c2, func() { c1.Close(); c2.Close(); node.Close() }, nil
	})
}

// synctest fails a test that leaves a goroutine behind.
func TestCloseWakesAcceptReadAndWrite(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		ln := p.listen(sctp.Config{ReceiveBuffer: 2000})
		client := p.dial(sctp.Config{SendBuffer: 2000})
		must(ln.Accept())
		send(t, client, payload(1000))
		send(t, client, payload(10_000))
		blocked := []func() error{
			async(func() error { _, err := ln.Accept(); return err }),
			async(func() error { _, err := client.Read(make([]byte, 1)); return err }),
			async(func() error { _, err := client.Write(payload(1)); return err }),
			async(func() error { return client.Flush(t.Context()) }),
		}
		p.RunFor(time.Second)
		is(t, errors.Join(ln.Close(), client.Close()), nil)
		for _, wait := range blocked {
			is(t, wait(), net.ErrClosed)
		}
		is(t, client.Close(), net.ErrClosed)
	})
}

func TestClosingTheNodeWakesItsCallers(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, _ := p.connect(sctp.Config{}, sctp.Config{})
		ln := must(sctp.Listen(p.a.Stack(), sctp.Addr{}, sctp.Config{}))
		accept := async(func() error { _, err := ln.Accept(); return err })
		read := async(func() error { _, err := client.Read(make([]byte, 1)); return err })
		p.RunFor(time.Second)
		p.a.Crash()
		is(t, accept(), net.ErrClosed)
		is(t, read(), net.ErrClosed)
	})
}

func TestDeadlinesAndContexts(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		start := time.Now()
		is(t, server.SetReadDeadline(start.Add(time.Second)), nil)
		_, err := server.Read(make([]byte, 1))
		is(t, err, os.ErrDeadlineExceeded)

		is(t, server.SetDeadline(time.Time{}), nil)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = server.Receive(ctx, nil)
		if is(t, err, context.DeadlineExceeded); time.Since(start) != 2*time.Second {
			t.Errorf("two waits of a second took %v", time.Since(start))
		}
		send(t, client, []byte("unharmed"))
		expect(t, server, []byte("unharmed"))
	})
}

func TestDialErrors(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		dial := func(ctx context.Context, local, remote string) error {
			_, err := sctp.Dial(ctx, p.a.Stack(), sctp.MustParseAddr(local), sctp.MustParseAddr(remote), sctp.Config{})
			return err
		}
		// Each finds the port free again.
		is(t, dial(t.Context(), ":7", "192.0.2.2:9"), sctp.ErrRefused)
		is(t, dial(t.Context(), ":7", "192.0.2.99:9"), sctp.ErrTimeout)
		is(t, dial(t.Context(), ":7", "[2001:db8::2]:9"), stack.ErrNoRoute)
		is(t, dial(t.Context(), "192.0.2.2:7", "192.0.2.2:9"), stack.ErrNotLocal)
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		is(t, dial(ctx, ":7", "192.0.2.99:9"), context.Canceled)
		must(sctp.Listen(p.a.Stack(), sctp.Addr{Port: 7}, sctp.Config{}))
		is(t, dial(t.Context(), ":7", "192.0.2.2:9"), stack.ErrPortInUse)
		for _, remote := range []string{"192.0.2.2", ":9", "224.0.0.1:9"} {
			if dial(t.Context(), ":8", remote) == nil {
				t.Errorf("dialled %s", remote)
			}
		}
	})
}

func TestPeerConnectsSendsAndClosesBeforeAccept(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		ln, client := p.listen(sctp.Config{}), p.dial(sctp.Config{})
		send(t, client, []byte("bye"))
		is(t, client.Shutdown(t.Context()), nil)
		is(t, client.TrySend(sctp.Message{Data: []byte("x")}), sctp.ErrShutdown)
		p.RunFor(time.Minute)
		c := must(ln.Accept())
		if got := must(io.ReadAll(c)); string(got) != "bye" || c.LocalAddr().String() != addrB.String() || c.RemoteAddr().String() != addrA.String() {
			t.Errorf("%q from %v to %v", got, c.RemoteAddr(), c.LocalAddr())
		}
	})
}

func TestAbortCarriesItsReason(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		client.Abort("maintenance")
		_, err := server.Read(make([]byte, 1))
		if want := `aborted by the peer (user-initiated abort): "maintenance"`; err == nil || err.Error() != want || errors.Is(err, sctp.ErrTimeout) {
			t.Errorf("got %v, want %s", err, want)
		}
	})
}

func TestDeadPeerBlocksOnlyItsOwnWriters(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		other := p.AddNode("other")
		p.primary.MustAttach(other, "192.0.2.3/24")
		ln := p.listen(sctp.Config{SendBuffer: 10_000})
		p.dial(sctp.Config{})
		healthy := must(sctp.Dial(t.Context(), other.Stack(), sctp.Addr{}, addrB, sctp.Config{}))
		toDead, toHealthy := must(ln.AcceptSCTP(t.Context())), must(ln.AcceptSCTP(t.Context()))
		nextEvent[sctp.Up](t, toDead)
		nextEvent[sctp.Up](t, healthy)
		p.a.Crash()

		taken := 0
		is(t, toDead.SetWriteDeadline(time.Now().Add(5*time.Second)), nil)
		writer := async(func() error {
			for ; ; taken++ {
				if _, err := toDead.Write(payload(1000)); err != nil {
					return err
				}
			}
		})
		if pause := stream(t, toHealthy, healthy, 100, 0); pause > 50*time.Millisecond {
			t.Errorf("the healthy peer waited %v", pause)
		}
		is(t, writer(), os.ErrDeadlineExceeded)

		down := nextEvent[sctp.Down](t, toDead)
		is(t, down.Err, sctp.ErrTimeout)
		if u := down.Undelivered; taken != 10 || len(u) != taken || !u[0].Sent || u[9].Sent {
			t.Errorf("%d taken, and %v", taken, down)
		}
		_, err := toDead.Receive(t.Context(), nil)
		is(t, err, sctp.ErrTimeout)
	})
}

func TestBacklogAndAssociationLimits(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		ln := p.listen(sctp.Config{Backlog: 1, MaxAssociations: 2})
		dial := func() error {
			_, err := sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, addrB, sctp.Config{})
			return err
		}
		is(t, dial(), nil)
		second := async(dial)
		p.RunFor(500 * time.Millisecond)
		must(ln.Accept())
		is(t, second(), nil)
		is(t, dial(), sctp.ErrRefused)
		if s := ln.Stats(); s.BacklogFull != 1 || s.AssociationLimit != 1 || s.Associations != 2 {
			t.Errorf("%+v", s)
		}
	})
}

func TestCorruptPacketsAreCountedAndHarmNothing(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		p.primary.SetConditions(simnet.Conditions{Delay: oneWay, Corrupt: 0.1})
		if stream(t, client, server, 300, time.Millisecond); server.Stats().BadChecksum == 0 {
			t.Errorf("%+v", server.Stats())
		}
	})
}
