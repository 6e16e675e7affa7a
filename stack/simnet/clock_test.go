package simnet

import (
	"cmp"
	"context"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/stack"
)

const ms = time.Millisecond

func TestTimersRunByTimeThenInsertion(t *testing.T) {
	n := New(Config{Seed: 1})
	random := n.Rand("test")
	type pending struct {
		id int
		at time.Duration
	}
	var model []pending
	var got []pending
	timers := make([]stack.Timer, 200)
	for id := range timers {
		timers[id] = n.AfterFunc(0, func() { got = append(got, pending{id, n.Elapsed()}) })
		model = append(model, pending{id, 0})
	}
	for range 2000 {
		id, at := random.IntN(len(timers)), time.Duration(random.IntN(20))
		before := len(model)
		model = slices.DeleteFunc(model, func(p pending) bool { return p.id == id })
		want := len(model) < before
		var was bool
		if random.IntN(4) == 0 {
			was = timers[id].Stop()
		} else {
			was = timers[id].Reset(at)
			model = append(model, pending{id, at})
		}
		if was != want {
			t.Fatalf("timer %d: pending = %v, want %v", id, was, want)
		}
	}
	n.RunFor(time.Second)
	slices.SortStableFunc(model, func(a, b pending) int { return cmp.Compare(a.at, b.at) })
	if !slices.Equal(got, model) {
		t.Errorf("ran %v\nwant %v", got, model)
	}
}

func TestFarTimersDoNotWrap(t *testing.T) {
	n := New(Config{})
	n.RunFor(time.Hour)
	n.AfterFunc(math.MaxInt64, func() { t.Error("fired") })
	n.RunFor(time.Hour)
	n.AdvanceTo(n.Now().Add(-time.Minute))
	if n.Elapsed() != 2*time.Hour {
		t.Errorf("elapsed %v", n.Elapsed())
	}
}

func TestRunUntilIsAlikeInBothModes(t *testing.T) {
	check := func(t *testing.T, n *Network) {
		fired := 0
		n.AfterFunc(5*ms, func() { fired++ })
		n.AfterFunc(5*ms, func() { fired++ })
		if !n.RunUntil(func() bool { return fired == 1 }, time.Second) || n.Elapsed() != 5*ms || fired != 1 {
			t.Errorf("stopped at %v after %d events", n.Elapsed(), fired)
		}
		n.AfterFunc(time.Second, func() { fired++ })
		if n.RunUntil(func() bool { return false }, time.Second) || n.Elapsed() != 1005*ms || fired != 3 {
			t.Errorf("gave up at %v after %d events", n.Elapsed(), fired)
		}
		n.RunFor(3 * patience)
	}
	check(t, New(Config{}))
	Test(t, Config{}, check)
}

func TestBubbleSharesTheClock(t *testing.T) {
	Test(t, Config{}, func(t *testing.T, n *Network) {
		clock := n.AddNode("a").Stack().Clock()
		start := time.Now()
		fired := make(chan time.Time, 1)
		clock.AfterFunc(time.Hour, func() { fired <- time.Now() })
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		<-ctx.Done()
		if got := clock.Now().Sub(start); got != time.Minute {
			t.Errorf("the node's clock moved %v in a minute", got)
		}
		if got := (<-fired).Sub(start); got != time.Hour {
			t.Errorf("an hour's timer took %v", got)
		}
	})
}

func TestGoroutinesSettleBetweenEvents(t *testing.T) {
	Test(t, Config{}, func(t *testing.T, n *Network) {
		wake, seen := make(chan int, 100), 0
		go func() {
			for range wake {
				seen++
			}
		}()
		defer close(wake)
		for i := range cap(wake) {
			n.AfterFunc(ms, func() {
				if seen != i {
					t.Errorf("event %d ran when the goroutine had seen %d", i, seen)
				}
				wake <- i
			})
		}
		n.RunFor(ms)
	})
}
