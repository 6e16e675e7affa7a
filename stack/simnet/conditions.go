package simnet

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Conditions say what a link does to the packets that a port sends. The zero
// value is a perfect link. Probabilities are per packet, from 0 to 1.
type Conditions struct {
	// Delay is the one-way delay.
	Delay time.Duration
	// Jitter adds a uniform delay of up to this much, and keeps the order.
	Jitter time.Duration

	// Rate is each sender's bits per second, counting IP bytes. Zero is no limit.
	Rate int64
	// Queue is how many bytes may wait for Rate; a packet that finds more is
	// dropped. The default is 100 ms of traffic, and at least 16 KiB.
	Queue int

	// Loss is the probability of losing one packet.
	Loss float64
	// BurstLoss is the probability that a run of losses starts.
	BurstLoss float64
	// BurstLength is the mean of the runs' geometric length. The default is 4.
	BurstLength float64
	// Duplicate is the probability that a packet arrives twice.
	Duplicate float64
	// Reorder is the probability that a packet is held back, for others to pass.
	Reorder float64
	// ReorderDelay is how long it is held. The default is Delay, and at least 1 ms.
	ReorderDelay time.Duration
	// Corrupt is the probability that one bit, anywhere in the packet, flips.
	Corrupt float64

	// MTU is what the nodes know, from 68 to 65535. The default is 1500. It is
	// fixed when the link is made.
	MTU int
	// PathMTU, if set, is the MTU of a narrower hop on the way. That hop
	// fragments IPv4 without DF, and answers other large packets with ICMP.
	PathMTU int
	// BlackHole makes that hop send no ICMP.
	BlackHole bool
}

const (
	defaultMTU = 1500
	minMTU     = 68 // RFC 791
	maxMTU     = 65535
)

// Validate reports a value that is out of range. The methods that take
// Conditions panic on such a value.
func (c Conditions) Validate() error {
	for _, p := range []float64{c.Loss, c.BurstLoss, c.Duplicate, c.Reorder, c.Corrupt} {
		if !(p >= 0 && p <= 1) {
			return fmt.Errorf("probability %v is not between 0 and 1", p)
		}
	}
	for _, mtu := range []int{c.MTU, c.PathMTU} {
		if mtu != 0 && (mtu < minMTU || mtu > maxMTU) {
			return fmt.Errorf("MTU %d is not between %d and %d", mtu, minMTU, maxMTU)
		}
	}
	if c.BurstLength != 0 && !(c.BurstLength >= 1) {
		return fmt.Errorf("burst length %v is less than one packet", c.BurstLength)
	}
	if min(c.Delay, c.Jitter, c.ReorderDelay) < 0 || c.Rate < 0 || c.Queue < 0 {
		return errors.New("a delay, rate or queue cannot be negative")
	}
	return nil
}

func (c Conditions) checked() *Conditions {
	if err := c.Validate(); err != nil {
		panic(fmt.Errorf("simnet: %w", err))
	}
	return &c
}

// A channel applies Conditions to one sender's packets.
type channel struct {
	*Conditions
	random  *rand.Rand
	inBurst bool
	idleAt  time.Duration // when the queue will be empty
	latest  time.Duration // the last arrival that was in order
}

func (c *channel) chance(p float64) bool { return p > 0 && c.random.Float64() < p }

// carry decides the fate of size bytes sent now, and when they would arrive.
func (c *channel) carry(now time.Duration, size int) (Fate, time.Duration) {
	at := now
	if c.Rate > 0 {
		bytesPerSecond := float64(c.Rate) / 8
		limit := cmp.Or(float64(c.Queue), max(bytesPerSecond/10, 16<<10))
		if (c.idleAt-now).Seconds()*bytesPerSecond > limit {
			return FateOverflowed, 0
		}
		c.idleAt = later(max(c.idleAt, now), time.Duration(int64(size)*8*int64(time.Second)/c.Rate))
		at = c.idleAt
	}
	if c.lose() {
		return FateLost, 0
	}
	at = later(at, c.Delay)
	if c.Jitter > 0 {
		at = later(at, time.Duration(c.random.Int64N(int64(c.Jitter))))
	}
	at = max(at, c.latest)
	if c.chance(c.Reorder) {
		return FateDelivered, later(at, cmp.Or(c.ReorderDelay, max(c.Delay, time.Millisecond)))
	}
	c.latest = at
	return FateDelivered, at
}

// lose is Gilbert's two-state model, with independent loss on top.
func (c *channel) lose() bool {
	goesOn := c.inBurst && c.BurstLoss > 0 && !c.chance(1/cmp.Or(c.BurstLength, 4))
	c.inBurst = goesOn || c.chance(c.BurstLoss)
	return c.inBurst || c.chance(c.Loss)
}
