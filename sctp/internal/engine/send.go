package engine

import (
	"fmt"
	"math"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// sender is the state that transmitting and acknowledging share.
type sender struct {
	peerWindow int // a_rwnd as last advertised
	peerBuffer int // and as first advertised
	burst      int // packets of new data that may go before another Send or SACK

	stalls     int  // timeouts since DATA was last acknowledged
	recovering bool // Fast Recovery (§7.2.4), until
	recoverTo  wire.TSN
	resendNow  bool // one packet of lost chunks goes whatever cwnd says

	probeWindowAt Time // §6.1 A
	probeWindow   bool
	heardSack     bool // since the last timeout

	wanted                    int // the charge of the largest message refused for lack of room
	wantWritable, wantDrained bool
	flushing                  bool // somebody waits for the queue to empty
}

// window converts an a_rwnd, also where int has 32 bits.
func window(advertised uint32) int { return int(min(advertised, math.MaxInt32)) }

// sendable returns why no message at all can be sent now, or nil.
func (a *Association) sendable() error {
	switch {
	case a.state == Closed && a.err != nil:
		return a.err
	case a.inbox.notices[Restart] > 0:
		return ErrRestarted
	case a.state.opening():
		return ErrWouldBlock
	case a.state != Established: // §9.2
		return ErrShutdown
	}
	return nil
}

// Send queues a copy of m. After ErrWouldBlock, the association shows up in
// NextChanged when there is room.
func (a *Association) Send(m *Message) error {
	cfg := &a.ep.cfg
	switch n := len(m.Data); {
	case n == 0: // §6.2
		return ErrEmptyMessage
	case n > cfg.MaxMessageSize:
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrMessageTooLarge, n, cfg.MaxMessageSize)
	}
	if err := a.sendable(); err != nil {
		return err
	}
	if uint16(m.Stream) >= a.outStreams { // §5.1.1
		return fmt.Errorf("%w: stream %d, and the association has 0 to %d", ErrInvalidStream, m.Stream, a.outStreams-1)
	}
	// While one sender waits, so do the rest, or small messages would starve a large one.
	if n := charge(len(m.Data)); a.wanted > 0 || !a.hasRoom(n) {
		a.wanted = max(a.wanted, n)
		return ErrWouldBlock
	}
	var key wire.KeyID
	if a.auth != nil {
		key = a.auth.active
	}
	a.queue.push(m, key)
	a.burst += cfg.MaxBurst
	a.counters.MessagesSent++
	a.counters.BytesSent += uint64(len(m.Data))
	a.touch()
	return nil
}

// hasRoom lets a message larger than the whole buffer in when that is empty.
func (a *Association) hasRoom(n int) bool {
	return a.queue.empty() || a.queue.bytes+n <= a.ep.cfg.SendBuffer
}

// Unblocked reports whether a Send or Flush that was refused is worth another try.
func (a *Association) Unblocked() bool {
	return a.wanted == 0 || a.state != Established || a.queue.empty()
}

// Idle reports whether no DATA awaits a SACK.
func (a *Association) Idle() bool { return a.flight.chunks.Len() == 0 }

// Flush returns nil if every message is acknowledged. After ErrWouldBlock, the
// association shows up in NextChanged when they are.
func (a *Association) Flush() error {
	switch {
	case a.state == Closed && a.err != nil:
		return a.err
	case a.inbox.notices[Restart] > 0:
		return ErrRestarted
	case a.queue.empty():
		return nil
	}
	a.flushing = true
	return ErrWouldBlock
}

// NotifyWritable asks for a notice when the Send that was just refused would
// succeed. During the handshake, the Up notice serves.
func (a *Association) NotifyWritable() { a.wantWritable = a.wanted > 0 }

// NotifyDrained asks for a notice when the Flush that was just refused would succeed.
func (a *Association) NotifyDrained() { a.wantDrained = true }

// queueShrank wakes those who wait for it. Senders wait until a sixteenth of the
// buffer is free: enough to be worth a wake-up, and too little to drain the path.
func (a *Association) queueShrank() {
	if a.wanted > 0 && a.hasRoom(max(a.wanted, a.ep.cfg.SendBuffer/16)) {
		a.wanted = 0
		a.wake(&a.wantWritable, writableNotice)
	}
	if a.flushing && a.queue.empty() {
		a.flushing = false
		a.wake(&a.wantDrained, drainedNotice)
	}
}

func (a *Association) wake(wantNotice *bool, n *Notice) {
	a.announce()
	if *wantNotice {
		*wantNotice = false
		a.notify(n)
	}
}
