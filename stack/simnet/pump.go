package simnet

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// patience ends a test that hangs: heartbeats alone would keep it going for ever.
const patience = 7 * 24 * time.Hour

// A pump runs a network's events inside a synctest bubble. It sleeps on the
// bubble's clock until the next one, which is what keeps the two clocks equal.
type pump struct {
	net         *Network
	woken, stop chan struct{}
	waiters     []*waiter // guarded by net.mu
}

// A waiter is a call of RunUntil.
type waiter struct {
	done   func() bool
	end    time.Duration
	result chan bool
}

// wake tells the pump, if there is one, that there is something new to do.
func (p *pump) wake() {
	if p == nil {
		return
	}
	select {
	case p.woken <- struct{}{}:
	default:
	}
}

func (p *pump) await(done func() bool, end time.Duration) bool {
	w := &waiter{done, end, make(chan bool)}
	p.net.locked(func() { p.waiters = append(p.waiters, w) })
	p.wake()
	select {
	case ok := <-w.result:
		return ok
	case <-p.stop:
		return false
	}
}

func (p *pump) run(t *testing.T) {
	n := p.net
	alarm := time.NewTimer(patience)
	defer alarm.Stop()
	giveUp := patience
	for {
		synctest.Wait()
		now := n.Elapsed()
		if p.release(true, func(w *waiter) bool { return w.done() }) || n.step(now) ||
			p.release(false, func(w *waiter) bool { return w.end <= now }) {
			continue
		}
		next := giveUp
		n.locked(func() {
			for _, w := range p.waiters {
				next, giveUp = min(next, w.end), max(giveUp, later(w.end, patience))
			}
			if len(n.agenda.slots) > 0 {
				next = min(next, n.agenda.slots[0].at)
			}
		})
		if now >= giveUp {
			t.Errorf("simnet: still blocked after %v of virtual time (seed %d)", now, n.Seed())
			return
		}
		alarm.Reset(next - now)
		select {
		case <-alarm.C:
		case <-p.woken:
		case <-p.stop:
			return
		}
	}
}

// release gives result to the first waiter that is ready, if there is one.
func (p *pump) release(result bool, ready func(*waiter) bool) bool {
	var waiters []*waiter
	p.net.locked(func() { waiters = p.waiters })
	i := slices.IndexFunc(waiters, ready)
	if i < 0 {
		return false
	}
	w := waiters[i]
	p.net.locked(func() { p.waiters = slices.Delete(p.waiters, i, i+1) })
	select {
	case w.result <- result:
	case <-p.stop:
	}
	return true
}
