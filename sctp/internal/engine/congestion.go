package engine

import (
	"math"
	"time"
)

// slowStartLimit is L of §7.2.1. It matches the most packets that one of our
// own SACKs covers, so that acknowledging in batches does not slow the start.
const slowStartLimit = maxPacketsPerSack

// congestion is one path's congestion control (§7.2). Sizes count whole DATA
// chunks, with header and padding.
type congestion struct {
	cwnd, ssthresh int
	partialAcked   int
	flight         int
	lastSent       Time
	limited        bool // cwnd is what stopped the last transmission
	timedOut       bool // §7.2.3: one packet at a time, until one is acknowledged
}

// resetWindow sets the initial values (§7.2.1), except that it raises no window that
// a timeout has cut.
func (c *congestion) resetWindow(mss int, isIPv4 bool) {
	if c.timedOut {
		return
	}
	floor := 4344
	if isIPv4 {
		floor = 4404
	}
	c.cwnd, c.ssthresh, c.partialAcked = min(4*mss, max(2*mss, floor)), math.MaxInt32, 0
}

// open reports whether another packet may go (§6.1 B).
func (c *congestion) open() bool { return c.flight == 0 || (c.flight < c.cwnd && !c.timedOut) }

// acknowledged grows the window for n bytes that have left the network.
func (c *congestion) acknowledged(n, mss int, recovering bool) {
	c.timedOut = false
	switch {
	case recovering:
	case c.cwnd <= c.ssthresh: // §7.2.1
		if c.limited {
			c.cwnd += min(n, slowStartLimit*mss)
		}
	case !c.limited: // §7.2.2
		c.partialAcked = min(c.partialAcked+n, c.cwnd)
	default:
		if c.partialAcked += n; c.partialAcked >= c.cwnd {
			c.partialAcked -= c.cwnd
			c.cwnd += mss
		}
	}
}

// lost halves the window after a gap report (§7.2.3).
func (c *congestion) lost(mss int) {
	c.ssthresh = max(c.cwnd/2, 4*mss)
	c.cwnd, c.partialAcked = c.ssthresh, 0
}

// timeout goes back to slow start (§7.2.3).
func (c *congestion) timeout(mss int) {
	c.lost(mss)
	c.cwnd, c.timedOut = mss, true
}

// decay halves the window for each RTO that the path has been idle (§7.2.1).
func (c *congestion) decay(now Time, rto time.Duration, mss int) {
	idle := now.Sub(c.lastSent)
	if idle < rto || c.flight > 0 || c.cwnd <= 4*mss {
		return
	}
	c.ssthresh = c.cwnd
	c.cwnd = max(c.cwnd>>min(idle/rto, 30), 4*mss)
	c.lastSent = now
}
