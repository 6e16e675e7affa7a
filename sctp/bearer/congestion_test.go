package bearer_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

// tight holds one small message in SCTP, and a hundred in the queue.
var tight = bearer.Config{
	QueueLimit: 6400, CongestionOnset: 3200, CongestionAbatement: 640,
	SCTP: sctp.Config{SendBuffer: 64, SackDelay: sctp.Off},
}

func TestCongestionHasHysteresis(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(tight)
	var levels []int
	a.on = func(d bearer.Delivery) {
		if _, ok := d.Event.(bearer.Congestion); ok {
			levels = append(levels, a.peer.Status().Queued)
		}
	}
	for range 51 {
		a.send("ue 1")
		l.RunFor(0)
	}
	for range 20 { // the queue hovers about the onset
		l.RunFor(4 * delay)
		a.send("ue 1")
		a.send("ue 1")
	}
	equal(t, "congested", a.peer.Status().Congested, true)
	l.RunFor(2 * time.Second)
	equal(t, "events", events[bearer.Congestion](a), []bearer.Congestion{{Onset: true}, {Onset: false}})
	equal(t, "levels", levels, []int{3200, 640})
	equal(t, "delivered", len(b.messages()), 91)
}

func TestFullQueuePushesBackButTakesHighPriority(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(tight)
	for range 101 {
		a.send("ue 1")
	}
	is(t, a.peer.TrySend(message("ue 1")), bearer.ErrWouldBlock)
	a.sendMessage(bearer.Message{Data: []byte("overload"), Priority: bearer.PriorityHigh})
	l.RunFor(3 * time.Second)
	only[bearer.Writable](a)
	equal(t, "place of the urgent message", slices.Index(b.texts(), "overload"), 1)
}

func TestPriorityNeverReordersOneUE(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(tight)
	priorities := map[string]bearer.Priority{"low": bearer.PriorityLow, "high": bearer.PriorityHigh}
	for _, text := range []string{"ue 9 sent", "ue 1 low", "ue 2 low", "ue 3 normal", "ue 2 normal", "ue 2 high", "ue 2 low", "ue 4 high"} {
		m := message("%s", text)
		m.Priority = priorities[strings.Fields(text)[2]]
		a.sendMessage(m)
	}
	l.RunFor(time.Second)
	equal(t, "order", b.texts(), []string{"ue 9 sent", "ue 2 low", "ue 2 normal", "ue 2 high", "ue 4 high", "ue 3 normal", "ue 1 low", "ue 2 low"})
}

func TestSlowReaderHoldsThePeerBackAndStillSends(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{QueueLimit: 8000, SCTP: sctp.Config{SendBuffer: 4000, ReceiveBuffer: 4000}})
	for ue := range 100 {
		b.send("ue %d", ue)
	}
	b.Notify(nil)
	sent := 0
	for range 1000 {
		if a.peer.TrySend(message("ue 1 %1000d", sent)) == nil {
			sent++
		}
		l.RunFor(time.Millisecond)
	}
	if sent > 30 {
		t.Fatalf("%d messages fit in 24,000 bytes of buffers", sent)
	}
	for ue := range 100 {
		b.send("ue %d", ue)
	}
	l.RunFor(time.Second)
	equal(t, "sent while not reading", len(a.messages()), 200)
	b.Notify(b.read)
	l.RunFor(5 * time.Second)
	equal(t, "delivered", len(b.messages()), sent)
}

func TestQueueDrainsWhenTheInboxFillsLater(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(tight)
	a.Notify(nil)
	for range 100 {
		a.send("ue 1")
	}
	b.send("last 2 %*s", tight.QueueLimit, "")
	l.RunFor(5 * time.Second)
	equal(t, "delivered", len(b.messages()), 100)
}

func TestBlockedSendEndsWithThePeerWhileTheInboxIsFull(t *testing.T) {
	simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, network *simnet.Network) {
		l := labOn(t, network)
		a, b := l.pair(tight)
		a.Notify(nil)
		b.send("last 2 %*s", tight.QueueLimit, "")
		l.RunFor(time.Second)
		l.b.Crash()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var err error
		sent := -1
		for ; err == nil; sent++ {
			err = a.peer.Send(ctx, message("ue 1"))
		}
		is(t, err, bearer.ErrDown)
		a.read()
		equal(t, "handed back", len(only[bearer.Down](a).Undelivered), sent)
	})
}

func TestShutdownEndsThoughNobodyReads(t *testing.T) {
	simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, network *simnet.Network) {
		l := labOn(t, network)
		a, b := l.pair(tight)
		a.Notify(nil)
		for range 12 {
			b.send("ue 1 %*s", tight.QueueLimit, "")
			l.RunFor(time.Second)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		is(t, a.Shutdown(ctx), nil)
		a.read()
		equal(t, "delivered", len(a.messages()), 12)
		only[bearer.Removed](a)
	})
}
