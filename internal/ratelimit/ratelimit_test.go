package ratelimit

import (
	"testing"
	"time"
)

func TestBurstThenSteadyRate(t *testing.T) {
	allowed := func(l *Limiter, now time.Duration) (n int) {
		for n < 1000 && l.Allow(now) {
			n++
		}
		return n
	}
	l := New(10)
	for _, step := range []struct {
		now  time.Duration
		want int
	}{{0, 10}, {99 * time.Millisecond, 0}, {300 * time.Millisecond, 3}, {time.Hour, 10}} {
		if got := allowed(&l, step.now); got != step.want {
			t.Errorf("at %v: %d allowed, want %d", step.now, got, step.want)
		}
	}
	if l = New(0); l.Allow(time.Hour) {
		t.Error("a rate of zero allowed an event")
	}
}
