package bearer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
)

// Send queues a copy of m, waiting for room if the queue is full. It does not
// wait for the neighbour to come up. A message that it takes is either
// acknowledged by the peer, or handed back in a [Loss].
func (n *Neighbour) Send(ctx context.Context, m Message) error {
	n.ep.mu.Lock()
	defer n.ep.unlock()
	for downs := n.counters.Downs; ; n.writers.Wait(ctx, &n.ep.mu) {
		if err := ctx.Err(); err != nil {
			return err
		}
		if n.counters.Downs != downs { // even if it is up again by now
			return ErrDown
		}
		if err := n.send(m); !errors.Is(err, ErrWouldBlock) {
			return err
		}
	}
}

// TrySend is [Neighbour.Send] without waiting. After [ErrWouldBlock], try again
// at the [Writable] event, or at [Up].
func (n *Neighbour) TrySend(m Message) error {
	n.ep.mu.Lock()
	defer n.ep.unlock()
	err := n.send(m)
	if errors.Is(err, ErrWouldBlock) {
		n.wantWritable = true
	}
	return err
}

func (n *Neighbour) sendable() error {
	switch {
	case n.removed:
		return net.ErrClosed
	case n.closing || n.unreadDowns > 0 || n.inService() == 0:
		return ErrDown
	}
	return nil
}

func (e *Endpoint) checkSize(size int) error {
	if limit := e.maxMessageSize(); size > limit {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", sctp.ErrMessageTooLarge, size, limit)
	}
	return nil
}

func (n *Neighbour) send(m Message) error {
	switch {
	case len(m.Data) == 0:
		return sctp.ErrEmptyMessage
	case m.Priority < PriorityLow || m.Priority > PriorityHigh:
		return fmt.Errorf("bearer: priority %d is not PriorityLow, PriorityNormal or PriorityHigh", m.Priority)
	}
	if err := n.ep.checkSize(len(m.Data)); err != nil {
		return err
	}
	if err := n.sendable(); err != nil {
		return err
	}
	if err := n.router.Push(m.toRoute()); errors.Is(err, route.ErrFull) {
		return ErrWouldBlock
	} else if err != nil {
		return err
	}
	n.counters.MessagesSent++
	n.counters.BytesSent += uint64(len(m.Data))
	n.ep.touch(n)
	return nil
}

// feed hands the associations as much of the queue as they take.
func (n *Neighbour) feed() {
	e, r := n.ep, n.router
	if r.Queued() > 0 {
		for _, a := range n.associations { // first, since this moves messages between them
			if a.lane != nil && a.lane.Awaited() && a.flushed() {
				r.Drained(a.lane)
			}
		}
		for _, a := range n.associations {
			a.feed()
		}
	}
	if r.CheckCongestion() {
		n.emit(0, Congestion{Onset: r.Congested()})
	}
	// Senders wait for a quarter to be free, so that each wake-up is worth its cost.
	if r.Queued() <= e.cfg.QueueLimit*3/4 {
		if n.writers.Wake(); n.wantWritable {
			n.wantWritable = false
			n.emit(0, Writable{})
		}
	}
	if r.Queued() > 0 && e.stalled() {
		e.feedLater()
	}
}

// feedLater tries the queues again. While the inbox is full, SCTP's news of free
// room is stuck behind the messages that nobody reads.
func (e *Endpoint) feedLater() {
	if e.retry != nil {
		return
	}
	e.after(&e.retry, 10*time.Millisecond, func() {
		for _, a := range e.associations() {
			if n := a.neighbour; n != nil && n.router.Queued() > 0 {
				e.touch(n)
			}
		}
	})
}

func (a *association) feed() {
	if a.state != AssociationActive {
		return
	}
	for data, stream := a.lane.Next(); data != nil; data, stream = a.lane.Next() {
		held := a.conn.Queued()
		if err := a.send(sctp.Message{Data: data, Stream: sctp.StreamID(stream)}); err != nil {
			// An event follows either way, but a full inbox holds it up, and
			// Send must not wait for an association that is ending.
			if !errors.Is(err, sctp.ErrWouldBlock) {
				a.retire()
			}
			return
		}
		a.neighbour.router.Sent(a.ep.now(), a.lane, held)
	}
}

// Release forgets a UE whose signalling has ended. What is queued for it is
// still sent. Any later message for it, in either direction, binds it anew, as
// another UE whose messages may overtake those of the old.
func (n *Neighbour) Release(ue UE) {
	n.ep.mu.Lock()
	defer n.ep.mu.Unlock()
	n.router.Release(ue.key)
}

// Rebind moves a UE, or non-UE-associated signalling, to another association.
// The peer learns of it from the next message, which waits until the earlier
// ones are acknowledged.
func (n *Neighbour) Rebind(ue UE, id AssociationID) error {
	n.ep.mu.Lock()
	defer n.ep.unlock()
	for _, a := range n.associations {
		if a.id == id && a.state == AssociationActive {
			n.ep.touch(n)
			return n.router.Rebind(ue.key, a.lane)
		}
	}
	return ErrUnknownAssociation
}

// Binding returns where a UE's messages go. It reports false for a UE that has
// had none, was released, or has lost its association and had none since.
func (n *Neighbour) Binding(ue UE) (AssociationID, sctp.StreamID, bool) {
	n.ep.mu.Lock()
	defer n.ep.mu.Unlock()
	lane, stream := n.router.Binding(ue.key)
	for _, a := range n.associations {
		if lane != nil && a.lane == lane {
			return a.id, sctp.StreamID(stream), true
		}
	}
	return 0, 0, false
}
