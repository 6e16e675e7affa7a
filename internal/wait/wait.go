// Package wait blocks callers until a condition may have changed, a context
// ends or a deadline passes on a node's clock.
package wait

import (
	"context"
	"os"
	"sync"
	"time"

	"github.com/tnlstack/tnl/stack"
)

// A Queue is a condition variable with a deadline. The zero value is ready,
// and owns no channel or timer until it is used. Every method needs the lock
// that guards the condition.
type Queue struct {
	// Channels belong to their queue, not to a global pool, because one made
	// inside a synctest bubble cannot be used outside it.
	waiting, spare []chan struct{}
	deadline       *deadline
}

type deadline struct {
	timer  stack.Timer
	passed bool
}

// Err returns why a caller must give up: the context's error, or
// [os.ErrDeadlineExceeded].
func (q *Queue) Err(ctx context.Context) error {
	if q.deadline != nil && q.deadline.passed {
		return os.ErrDeadlineExceeded
	}
	return ctx.Err()
}

// Wait releases mu until Wake is called, ctx ends or the deadline passes. The
// caller then checks Err and its condition again.
func (q *Queue) Wait(ctx context.Context, mu sync.Locker) {
	var ch chan struct{}
	if n := len(q.spare); n > 0 {
		ch, q.spare = q.spare[n-1], q.spare[:n-1]
	} else {
		ch = make(chan struct{}, 1)
	}
	q.waiting = append(q.waiting, ch)
	mu.Unlock()
	select {
	case <-ch:
		mu.Lock()
	case <-ctx.Done():
		mu.Lock()
		q.Wake() // takes ch off the list; the others see a spurious wake-up
		<-ch
	}
	q.spare = append(q.spare, ch)
}

// Wake wakes every waiter.
func (q *Queue) Wake() {
	for _, ch := range q.waiting {
		ch <- struct{}{}
	}
	q.waiting = q.waiting[:0]
}

// SetDeadline makes Err fail from t on, as clock tells it. A zero t removes
// the deadline and its timer.
func (q *Queue) SetDeadline(clock stack.Clock, mu sync.Locker, t time.Time) {
	if q.deadline != nil && q.deadline.timer != nil {
		q.deadline.timer.Stop()
	}
	if t.IsZero() {
		q.deadline = nil
		return
	}
	d := new(deadline)
	q.deadline = d
	expire := func() {
		d.passed = true
		q.Wake()
	}
	left := t.Sub(clock.Now())
	if left <= 0 {
		expire()
		return
	}
	d.timer = clock.AfterFunc(left, func() {
		mu.Lock()
		defer mu.Unlock()
		expire()
	})
}
