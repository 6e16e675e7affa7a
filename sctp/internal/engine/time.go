package engine

import (
	"container/heap"
	"time"
)

// A Time is a moment on the driver's clock, in nanoseconds. Moments are
// positive, so a timer is just a Time that is zero when stopped.
type Time int64

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// fire stops the timer t if it has expired, and reports whether it had.
func (t *Time) fire(now Time) bool {
	if *t == 0 || *t > now {
		return false
	}
	*t = 0
	return true
}

func earliest(t, u Time) Time {
	if t == 0 || (u != 0 && u < t) {
		return u
	}
	return t
}

// A schedule is a heap of associations by wake-up time. A wake-up moves only
// earlier: most timers are restarted long before they expire, and waking
// for nothing once is cheaper than following them.
type schedule []*Association

func (s *schedule) wakeBy(a *Association, t Time) {
	switch {
	case t == 0:
	case a.wakeAt == 0:
		a.wakeAt = t
		heap.Push(s, a)
	case t < a.wakeAt:
		a.wakeAt = t
		heap.Fix(s, a.slot)
	}
}

func (s *schedule) remove(a *Association) {
	if a.wakeAt != 0 {
		heap.Remove(s, a.slot)
		a.wakeAt = 0
	}
}

func (s *schedule) Len() int           { return len(*s) }
func (s *schedule) Less(i, j int) bool { return (*s)[i].wakeAt < (*s)[j].wakeAt }

func (s *schedule) Swap(i, j int) {
	h := *s
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i, j
}

func (s *schedule) Push(x any) {
	a := x.(*Association)
	a.slot = len(*s)
	*s = append(*s, a)
}

func (s *schedule) Pop() any {
	last := len(*s) - 1
	(*s)[last] = nil
	*s = (*s)[:last]
	return nil
}
