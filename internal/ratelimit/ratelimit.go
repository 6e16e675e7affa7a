// Package ratelimit caps how often a peer can make us do something.
package ratelimit

import "time"

// A Limiter allows a steady rate, with bursts of up to one second's worth.
// It reads no clock and takes no lock.
type Limiter struct {
	interval time.Duration
	next     time.Duration // when the events allowed so far are paid for
}

// New returns a Limiter for perSecond events a second. It allows none if
// perSecond is zero or less.
func New(perSecond int) Limiter {
	if perSecond <= 0 {
		return Limiter{}
	}
	return Limiter{interval: max(time.Second/time.Duration(perSecond), 1)}
}

// Allow reports whether an event may happen at now, the time since any fixed
// moment in the past.
func (l *Limiter) Allow(now time.Duration) bool {
	next := max(l.next, now) + l.interval
	if l.interval == 0 || next-now > time.Second {
		return false
	}
	l.next = next
	return true
}
