package sctp_test

import (
	"context"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestEndpointRunsWithoutBlocking(t *testing.T) {
	p := newPair(t, simnet.ForTest(t, simnet.Config{}))
	sender := must(sctp.Open(p.a.Stack(), addrA, sctp.Config{SendBuffer: 4000}))
	receiver := must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
	var sent, received int
	var events []string
	receiver.Notify(func() {
		for d, ok := receiver.Poll(nil); ok; d, ok = receiver.Poll(nil) {
			if d.Event == nil && slices.Equal(d.Data, payload(1000+received)) {
				received++
			}
		}
	})
	inside := false
	sender.Notify(func() {
		if inside {
			t.Error("Notify was called from inside itself")
		}
		inside = true
		defer func() { inside = false }()
		for d, ok := sender.Poll(nil); ok; d, ok = sender.Poll(nil) {
			events = append(events, d.Event.String())
			switch d.Event.(type) {
			case sctp.Up, sctp.Writable:
				for sent < 50 && d.Conn.TrySend(sctp.Message{Data: payload(1000 + sent)}) == nil {
					sent++
				}
				if sent == 50 {
					is(t, d.Conn.TryFlush(), sctp.ErrWouldBlock)
				}
			case sctp.Drained:
				d.Conn.StartShutdown()
			}
		}
	})
	is(t, must(sender.Connect(addrB)).TrySend(sctp.Message{Data: payload(1)}), sctp.ErrWouldBlock)
	p.RunFor(5 * time.Second)
	want := []string{"up, 64 streams out and 64 in", "writable", "drained", "closed"}
	if events = slices.Compact(events); received != 50 || !slices.Equal(events, want) {
		t.Errorf("%d messages arrived; events %q", received, events)
	}
}

func TestAssociationsOfAnEndpointTakeTurns(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		e := must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
		for _, name := range []string{"a", "b"} {
			c := must(sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, addrB, sctp.Config{}))
			for range 3 {
				send(t, c, []byte(name))
			}
		}
		p.RunFor(time.Second)
		var order string
		for range 8 {
			order += string(must(e.Receive(t.Context(), nil)).Data)
		}
		if order != "ababab" {
			t.Errorf("read in the order %s", order)
		}
	})
}

func TestPeeledOffAssociationOutlivesItsEndpoint(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		e := must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
		client := p.dial(sctp.Config{})
		server := must(e.Receive(t.Context(), nil)).Conn
		_, err := server.Receive(t.Context(), nil)
		is(t, err, sctp.ErrNotPeeledOff)
		server.PeelOff()
		is(t, e.Close(), nil)
		_, err = e.Receive(t.Context(), nil)
		is(t, err, net.ErrClosed)

		send(t, client, []byte("direct"))
		expect(t, server, []byte("direct"))
		_, err = sctp.Open(p.b.Stack(), addrB, sctp.Config{})
		is(t, err, stack.ErrPortInUse)
		is(t, server.Shutdown(t.Context()), nil)
		must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
	})
}

func TestEndpointShutdownDeliversOrGivesUp(t *testing.T) {
	for _, want := range []error{nil, context.DeadlineExceeded} {
		withPair(t, func(t *testing.T, p *pair) {
			e := must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
			client := p.dial(sctp.Config{})
			nextEvent[sctp.Up](t, client)
			send(t, must(e.Receive(t.Context(), nil)).Conn, payload(50_000))
			if want != nil {
				p.primary.Port(p.a).CutSending()
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if is(t, e.Shutdown(ctx), want); want == nil {
				expect(t, client, payload(50_000))
				nextEvent[sctp.PeerShutdown](t, client)
			}
			if down := nextEvent[sctp.Down](t, client); (down.Err == nil) != (want == nil) {
				t.Error(down)
			}
		})
	}
}

func TestIdleHourIsOnlyHeartbeats(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, _ := p.connect(sctp.Config{}, sctp.Config{HeartbeatInterval: sctp.Off})
		p.RunFor(time.Hour)
		// Two for the handshake, and one every 31 s.
		if s := client.Status(); s.State != sctp.StateEstablished || s.Counters.PacketsSent < 117 || s.Counters.PacketsSent > 119 {
			t.Errorf("%+v", s)
		}
	})
}

func TestNotifyTellsThatTheNodeClosed(t *testing.T) {
	p := newPair(t, simnet.ForTest(t, simnet.Config{}))
	e := must(sctp.Open(p.a.Stack(), addrA, sctp.Config{}))
	var err error
	e.Notify(func() { err = e.Err() })
	is(t, e.Err(), nil)
	p.a.Crash()
	is(t, err, net.ErrClosed)
}

func TestSteadyTrafficAllocatesNothing(t *testing.T) {
	if nodetest.Race {
		t.Skip("the race detector empties pools at random")
	}
	p := newPair(t, simnet.New(simnet.Config{}))
	client, server := must(sctp.Open(p.a.Stack(), addrA, sctp.Config{})), must(sctp.Open(p.b.Stack(), addrB, sctp.Config{}))
	conn, data, buf, echoed := must(client.Connect(addrB)), payload(20_000), make([]byte, 20_000), 0
	server.Notify(func() {
		for d, ok := server.Poll(buf); ok; d, ok = server.Poll(buf) {
			if d.Event == nil && d.Conn.TrySend(d.Message) == nil {
				echoed++
			}
		}
	})
	round := func() {
		for _, size := range []int{1, 100, 100, 1200, 20_000} {
			_ = conn.TrySend(sctp.Message{Data: data[:size]}) // counted by the server
		}
		for p.RunFor(200 * time.Millisecond); ; {
			if _, ok := client.Poll(buf); !ok {
				return
			}
		}
	}
	for range 20 {
		round()
	}
	echoed = 0
	if n := testing.AllocsPerRun(100, round); n != 0 || echoed != 5*101 {
		t.Errorf("%v allocations in a round, and %d messages", n, echoed)
	}
}
