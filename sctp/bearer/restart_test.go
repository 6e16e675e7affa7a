package bearer_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestRestartNamesUEsAndHandsBack(t *testing.T) {
	for _, profile := range []bearer.Profile{bearer.ProfileX2, bearer.ProfileENDC, bearer.ProfileXn} {
		l := newLab(t)
		cfg := bearer.Config{Profile: profile, SCTP: sctp.Config{SendBuffer: 128}}
		a, _ := l.pair(cfg)
		a.send("ue 7 acknowledged")
		l.RunFor(time.Second)
		l.b.Crash()
		a.send("ue 2 first")
		a.send("ue 1 second")
		a.send("ue 2 queued")
		l.RunFor(20 * time.Millisecond)
		a.Notify(nil)
		l.b.Reboot()
		b := l.open(l.b, cfg).dial("192.0.2.1")
		l.RunFor(time.Second)
		is(t, a.peer.TrySend(message("ue 2 for the old peer")), bearer.ErrDown)

		a.read()
		down := only[bearer.Down](a)
		is(t, down.Err, sctp.ErrRestarted)
		equal(t, "UEs", down.UEs, []bearer.UE{bearer.ForUE(1), bearer.ForUE(2), bearer.ForUE(7)})
		equal(t, "handed back", down.Undelivered, []bearer.Undelivered{
			{Message: message("ue 2 first"), Sent: true}, {Message: message("ue 1 second"), Sent: true}, {Message: message("ue 2 queued")},
		})
		only[bearer.Up](a)
		status := a.peer.Status()
		equal(t, "UEs and restarts", [2]int{status.UEs, int(status.Counters.Restarts)}, [2]int{0, 1})
		a.send("setup a")
		l.RunFor(time.Second)
		equal(t, "messages", b.texts(), []string{"setup a"})
	}
}

func TestRestartEndsAllAssociationsOfTheInterface(t *testing.T) {
	for _, speaks := range []bool{true, false} {
		l := newLab(t)
		a, b := l.pair(xn)
		l.add(a, b)
		a.send("ue 1")
		a.send("ue 2")
		l.RunFor(time.Second)
		l.b.Reboot()
		b = l.open(l.b, xn).dial("192.0.2.1")
		if l.RunFor(4 * delay); speaks {
			b.send("setup b")
			l.RunFor(2 * delay) // its setup tells at once what a heartbeat would later
		} else {
			l.RunFor(3 * time.Second)
		}
		equal(t, "UEs of the first", only[bearer.AssociationDown](a).UEs, []bearer.UE{bearer.ForUE(1)})
		equal(t, "UEs of the interface", only[bearer.Down](a).UEs, []bearer.UE{bearer.ForUE(1), bearer.ForUE(2)})
		only[bearer.Up](a)
		equal(t, "associations", len(a.peer.Status().Associations), 1)
		equal(t, "the setup is delivered", len(a.messages()) == 1, speaks)
	}
}

func TestPathCutIsSurvived(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{})
	l.chatter(a, b, 100, func(round int) {
		if round == 50 {
			l.links[0].Cut()
		}
	})
	changes := events[bearer.PathChange](a)
	equal(t, "last change", changes[len(changes)-1].String(), bearer.PathChange{Addr: addr("192.0.2.2").IPs[0], State: sctp.PathInactive}.String())
	none[bearer.Down](a)
}

func TestRemoveSendsWhatIsQueued(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{SCTP: sctp.Config{SendBuffer: 1000}})
	for ue := range 200 {
		a.send("ue %d", ue)
	}
	a.peer.Remove()
	is(t, a.peer.TrySend(message("late")), net.ErrClosed)
	l.RunFor(5 * time.Second)
	equal(t, "delivered", len(b.messages()), 200)
	down := only[bearer.Down](a)
	if down.Err != nil || len(down.UEs) != 200 || down.Undelivered != nil {
		t.Errorf("got %v", down)
	}
	equal(t, "last event", a.log[len(a.log)-1].Event, bearer.Event(bearer.Removed{}))
}

func TestPeerShutdownHandsBackTheQueue(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{SCTP: sctp.Config{SendBuffer: 1000}})
	for ue := range 200 {
		a.send("ue %d", ue)
	}
	must(0, b.Close())
	l.RunFor(400 * time.Millisecond)
	back := texts(events[bearer.Down](a)[0].Undelivered)
	equal(t, "delivered and handed back", len(b.messages())+len(back), 200)
	equal(t, "the last", back[len(back)-1], "ue 199")
}

func TestShutdownThatCannotFinishIsAborted(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{QueueLimit: 10000, ShutdownTimeout: 5 * time.Second, SCTP: sctp.Config{ReceiveBuffer: 4000}})
	b.Notify(nil)
	sent := 0
	for ; a.peer.TrySend(message("ue 1 %900d", sent)) == nil; sent++ {
		l.RunFor(time.Millisecond)
	}
	must(0, a.Close())
	l.RunFor(6 * time.Second)
	b.read()
	down := only[bearer.Down](a)
	if down.Err == nil || len(b.messages())+len(down.Undelivered) < sent {
		t.Errorf("of %d, %d arrived: %v", sent, len(b.messages()), down)
	}
}

func TestBlockingCalls(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, network *simnet.Network) {
		l, ctx := labOn(t, network), t.Context()
		cfg := bearer.Config{QueueLimit: 2000, SCTP: sctp.Config{SendBuffer: 2000}, AcceptUnknown: true}
		a, b := must(bearer.Open(l.a.Stack(), cfg)), must(bearer.Open(l.b.Stack(), cfg))
		n := must(a.AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.2")}))
		must(a.Receive(ctx, nil))
		received := make(chan int)
		go func() {
			count := 0
			for d, err := b.Receive(ctx, nil); err == nil; d, err = b.Receive(ctx, nil) {
				if d.Event == nil {
					count++
				}
			}
			received <- count
		}()
		for ue := range 500 {
			must(0, n.Send(ctx, message("ue %d", ue)))
		}
		must(0, a.Shutdown(ctx))
		must(0, b.Shutdown(ctx))
		equal(t, "received", <-received, 500)
	})
}

func TestBlockedSendEndsWithItsContextOrThePeer(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, network *simnet.Network) {
		l := labOn(t, network)
		a, _ := l.pair(bearer.Config{QueueLimit: 2000, SCTP: sctp.Config{SendBuffer: 2000}})
		l.b.Crash()
		for a.peer.TrySend(message("ue 1")) == nil {
			continue
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		is(t, a.peer.Send(ctx, message("ue 1")), context.DeadlineExceeded)
		is(t, a.peer.Send(t.Context(), message("ue 1")), bearer.ErrDown)
	})
}

func TestShutdownHandsBackWhenItsContextEnds(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, network *simnet.Network) {
		l := labOn(t, network)
		a, _ := l.pair(bearer.Config{})
		a.Notify(nil)
		l.b.Crash()
		a.send("ue 1")
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		is(t, a.Shutdown(ctx), context.DeadlineExceeded)
		a.read()
		equal(t, "handed back", texts(only[bearer.Down](a).Undelivered), []string{"ue 1"})
		_, err := a.Receive(t.Context(), nil)
		is(t, err, net.ErrClosed)
	})
}

func TestClosingTheNodeHandsBackAndEndsReceive(t *testing.T) {
	simnet.Test(t, simnet.Config{}, func(t *testing.T, network *simnet.Network) {
		l := labOn(t, network)
		a, _ := l.securedPair()
		a.Notify(nil)
		a.send("ue 1")
		l.AfterFunc(delay, l.a.Crash)
		var err error
		for err == nil {
			var d bearer.Delivery
			d, err = a.Receive(t.Context(), nil)
			a.log = append(a.log, d)
		}
		is(t, err, net.ErrClosed)
		equal(t, "handed back", texts(only[bearer.Down](a).Undelivered), []string{"ue 1"})
	})
}
