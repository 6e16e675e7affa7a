package engine

import (
	"net/netip"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A State is an association's place in the diagram of §4.
type State uint8

// The states, in the order in which an association can pass through them.
const (
	Closed State = iota
	CookieWait
	CookieEchoed
	Established
	ShutdownPending
	ShutdownReceived
	ShutdownSent
	ShutdownAckSent
)

func (s State) opening() bool { return s == CookieWait || s == CookieEchoed }

// §6: the states in which DATA goes out, and those in which it comes in.
func (s State) sendsData() bool {
	return s == Established || s == ShutdownPending || s == ShutdownReceived
}

func (s State) receivesData() bool {
	return s == Established || s == ShutdownPending || s == ShutdownSent
}

// trimAfter is how long a quiet association keeps the arrays that it grew.
const trimAfter = 5 * time.Second

// An Association is the TCB of §14.2. It outlives its connection: after it has
// closed, the driver can still read what is in its inbox.
type Association struct {
	ep       *Endpoint
	state    State
	peerPort uint16
	err      error // why it closed

	paths   []*path
	primary *path
	opening *handshake // nil once established
	inbox   inbox
	session

	closeWanted bool // the application asked for a shutdown
	inBacklog   bool
	counters    Counters

	// The endpoint's bookkeeping.
	touched, changed bool
	wakeAt           Time
	slot             int
	trimAt           Time
	trimMark         uint64
}

// A session is the part of an association that a restart of the peer replaces.
type session struct {
	localTag, peerTag     wire.Tag
	peerTagAt             Time   // when we learnt it
	tieTags               uint64 // both tie-tags of §5.2.2; zero until needed
	outStreams, inStreams uint16
	errors                int // §8.1
	auth                  *authState

	queue  sendQueue
	flight flight
	sender

	arrivals   arrivals
	reassembly reassembly
	ack        ackState

	resendAt   Time  // T1-init, T1-cookie or T2-shutdown
	resendPath *path // where the chunk that it guards last went
	guardAt    Time  // T5-shutdown-guard
	verifyAt   Time  // when another unconfirmed address may be probed
}

func (e *Endpoint) newAssociation(peerPort uint16) *Association {
	e.count++
	return &Association{ep: e, peerPort: peerPort, inbox: inbox{size: e.cfg.ReceiveBuffer}}
}

// State returns the association's state.
func (a *Association) State() State { return a.state }

// Err returns why a closed association ended: nil after a graceful shutdown.
func (a *Association) Err() error { return a.err }

// Accept takes an association that a peer opened out of the backlog.
func (a *Association) Accept() {
	if a.inBacklog {
		a.inBacklog = false
		a.ep.backlog--
	}
}

func (a *Association) key(p *path) netip.AddrPort { return netip.AddrPortFrom(p.addr, a.peerPort) }

// touch asks for a visit from Transmit.
func (a *Association) touch() {
	if !a.touched {
		a.touched = true
		a.ep.touched.Push(a)
	}
}

// announce asks for a visit from the driver.
func (a *Association) announce() {
	if !a.changed {
		a.changed = true
		a.ep.changed.Push(a)
	}
}

func (a *Association) deadline() Time {
	t := earliest(earliest(a.resendAt, a.guardAt), earliest(a.ack.at, a.probeWindowAt))
	for _, p := range a.paths {
		t = earliest(earliest(t, p.t3), earliest(p.heartbeatAt, p.mtu.probeAt))
	}
	return earliest(t, a.trimAt)
}

func (a *Association) expire(now Time) {
	if a.ack.at.fire(now) {
		a.ack.due = true
	}
	if a.probeWindowAt.fire(now) {
		a.probeWindow = true
	}
	if a.trimAt.fire(now) {
		a.trim(now)
	}
	// Any of the rest may close the association, which stops all timers.
	if a.resendAt.fire(now) {
		if a.state.opening() {
			a.handshakeTimeout(now)
		} else {
			a.shutdownTimeout(now)
		}
	}
	if a.guardAt.fire(now) {
		a.abort(&Abort{Err: ErrTimeout}) // §9.2
	}
	for _, p := range a.paths {
		if p.t3.fire(now) {
			a.dataTimeout(now, p)
		}
		if p.heartbeatAt.fire(now) {
			a.heartbeatTimeout(now, p)
		}
		if p.mtu.probeAt.fire(now) {
			a.probeTimeout(now, p)
		}
	}
}

// countError counts a timeout against the peer, and reports whether the
// association survives it (§8.1).
func (a *Association) countError() bool {
	if a.errors++; a.errors > a.ep.cfg.MaxRetransmits {
		a.close(ErrTimeout)
	}
	return a.state != Closed
}

// trimLater arms the timer that frees large arrays once traffic has stopped.
func (a *Association) trimLater(now Time) {
	const small = 8
	large := max(a.queue.messages.Cap(), a.flight.chunks.Cap(), a.inbox.items.Cap()) > small
	if a.trimAt == 0 && (large || a.reassembly.spilled()) {
		a.trimAt, a.trimMark = now.Add(trimAfter), a.traffic()
	}
}

func (a *Association) traffic() uint64 { return a.counters.MessagesSent + a.counters.MessagesReceived }

func (a *Association) trim(now Time) {
	if a.trimMark != a.traffic() {
		a.trimLater(now)
		return
	}
	a.queue.messages.Trim()
	a.flight.chunks.Trim()
	a.flight.repairs.Trim()
	a.inbox.items.Trim()
	a.reassembly.trim()
}

// endSession frees the session's buffers and stops its timers, and returns the
// messages that the peer has not acknowledged.
func (a *Association) endSession() []Undelivered {
	if a.state >= Established {
		a.ep.retired.add(a.localTag)
	}
	undelivered := a.queue.handBack()
	a.reassembly.drop(&a.inbox)
	a.session = session{outStreams: a.outStreams, inStreams: a.inStreams}
	for _, p := range a.paths {
		delete(a.ep.byPeer, a.key(p))
		p.flight, p.t3, p.heartbeatAt, p.mtu.probeAt = 0, 0, 0, 0
	}
	return undelivered
}

// close ends the association without a word to the peer.
func (a *Association) close(err error) {
	undelivered := a.endSession()
	a.state, a.err, a.opening = Closed, err, nil
	a.ep.count--
	a.ep.timers.remove(a)
	a.notify(&Notice{Kind: Down, Err: err, Undelivered: undelivered})
}
