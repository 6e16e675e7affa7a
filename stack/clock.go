package stack

import "time"

// A Clock tells the time and runs timers. A simulator supplies its own.
type Clock interface {
	// Now returns the current time. It never goes backwards.
	Now() time.Time
	// AfterFunc calls f once d has passed. Even when d is zero or less, f is
	// not called from inside AfterFunc or [Timer.Reset].
	AfterFunc(d time.Duration, f func()) Timer
}

// A Timer is a pending call made by [Clock.AfterFunc]. Its methods behave
// like those of [time.Timer].
type Timer interface {
	// Reset schedules the call for d from now, and reports whether it was pending.
	Reset(d time.Duration) bool
	// Stop cancels the call, and reports whether it was pending.
	Stop() bool
}

// SystemClock is the [Clock] of package time.
type SystemClock struct{}

// Now returns [time.Now].
func (SystemClock) Now() time.Time { return time.Now() }

// AfterFunc calls [time.AfterFunc].
func (SystemClock) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }
