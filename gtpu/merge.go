package gtpu

import "time"

// A merger puts the two downlink streams at the target of a handover into
// order: forwarded packets pass at once, and fresh ones wait for the End Marker
// (TS 36.300 §10.1.2.2). It does no I/O; packets that may go collect in ready.
//
// When the wait is given up, order is lost but no packet: the held ones go,
// and late forwarded ones still pass.
type merger struct {
	limit   int // on held, in bytes; ready may take twice as much
	timeout time.Duration

	held, ready queue
	deadline    time.Duration // when to call expire, while anything is held
	ended       bool
	waited      int   // how many packets were held at the end
	cause       error // why it ended, if not for the marker
}

// forwarded takes a packet from the source, and reports whether it had room.
func (m *merger) forwarded(now time.Duration, p *Packet) bool {
	if p.EndMarker {
		m.end(nil)
		return true
	}
	m.deadline = now + m.timeout // while packets still come, the marker is not late
	return m.ready.offer(p, 2*m.limit)
}

// fresh takes a packet from the new path, and reports whether it had room.
func (m *merger) fresh(now time.Duration, p *Packet) bool {
	if !m.ended {
		if m.held.len() == 0 {
			m.deadline = now + m.timeout
		}
		if m.held.offer(p, m.limit) {
			return true
		}
		m.end(ErrHoldFull)
		m.ready.push(keep(p))
		return true
	}
	return m.ready.offer(p, 2*m.limit)
}

func (m *merger) waiting() bool { return m.held.len() > 0 }

func (m *merger) expire(now time.Duration) {
	if m.waiting() && now >= m.deadline {
		m.end(ErrMarkerLost)
	}
}

func (m *merger) end(cause error) {
	if m.ended {
		return
	}
	m.ended, m.cause, m.waited = true, cause, m.held.len()
	for m.held.len() > 0 {
		m.ready.push(m.held.pop())
	}
	m.held.discard()
}
