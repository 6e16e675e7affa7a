package simnet

import (
	"math"
	"time"

	"github.com/tnlstack/tnl/stack"
)

// An event is a call that is due at some time.
type event struct {
	run   func()
	life  *life // if set, the call is skipped once that is over
	index int   // in the agenda, plus one; zero when it is not scheduled
}

// An agenda is a binary heap of events, ordered by time and then by insertion.
// The keys sit in the slots so that sifting reads contiguous memory.
type agenda struct {
	slots    []slot
	inserted uint64
}

type slot struct {
	at    time.Duration
	order uint64
	event *event
}

func (s slot) before(o slot) bool { return s.at < o.at || s.at == o.at && s.order < o.order }

// set schedules e, or moves it.
func (a *agenda) set(e *event, at time.Duration) {
	if e.index == 0 {
		a.slots = append(a.slots, slot{})
		e.index = len(a.slots)
	}
	a.inserted++
	a.sift(e.index-1, slot{at, a.inserted, e})
}

func (a *agenda) remove(e *event) {
	i, end := e.index-1, len(a.slots)-1
	last := a.slots[end]
	a.slots[end] = slot{}
	a.slots = a.slots[:end]
	if i < end {
		a.sift(i, last)
	}
	e.index = 0
}

// sift finds the place for s, starting from the hole at i.
func (a *agenda) sift(i int, s slot) {
	for i > 0 && s.before(a.slots[(i-1)/2]) {
		a.put(i, a.slots[(i-1)/2])
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(a.slots); child = 2*i + 1 {
		if child+1 < len(a.slots) && a.slots[child+1].before(a.slots[child]) {
			child++
		}
		if !a.slots[child].before(s) {
			break
		}
		a.put(i, a.slots[child])
		i = child
	}
	a.put(i, s)
}

func (a *agenda) put(i int, s slot) {
	a.slots[i] = s
	s.event.index = i + 1
}

// later returns t+d, treating a negative d as zero and stopping at the end of time.
func later(t, d time.Duration) time.Duration { return t + min(max(d, 0), math.MaxInt64-t) }

// Elapsed returns the virtual time since the network was made.
func (n *Network) Elapsed() time.Duration {
	if n.pump != nil {
		return time.Since(n.start)
	}
	return time.Duration(n.elapsed.Load())
}

// Now returns the virtual time.
func (n *Network) Now() time.Time { return n.start.Add(n.Elapsed()) }

// AfterFunc calls f as an event, once d has passed. Like every event, f must
// not block. Unlike the timers of a node's clock, it outlives any crash.
func (n *Network) AfterFunc(d time.Duration, f func()) stack.Timer {
	t := &timer{event{run: f}, n}
	t.Reset(d)
	return t
}

type timer struct {
	event
	net *Network
}

func (t *timer) Reset(d time.Duration) bool {
	n := t.net
	n.mu.Lock()
	defer n.mu.Unlock()
	pending := t.index != 0
	n.agenda.set(&t.event, later(n.Elapsed(), d))
	n.pump.wake()
	return pending
}

func (t *timer) Stop() bool {
	n := t.net
	n.mu.Lock()
	defer n.mu.Unlock()
	pending := t.index != 0
	if pending {
		n.agenda.remove(&t.event)
	}
	return pending
}
