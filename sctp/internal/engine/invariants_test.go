package engine

import (
	"errors"
	"fmt"
)

// check returns the first invariant that does not hold, once Transmit is done.
func (a *Association) check() error {
	if err := errors.Join(a.checkBuffers(), a.checkFlight()); err != nil || a.state == Closed {
		return err
	}
	waiting := a.state.opening() || a.state == ShutdownSent || a.state == ShutdownAckSent
	switch deadline := a.deadline(); {
	case deadline != 0 && (a.wakeAt == 0 || a.wakeAt > deadline):
		return errors.New("a timer is not scheduled")
	case waiting != (a.resendAt != 0):
		return fmt.Errorf("T1 or T2 is wrong in state %d", a.state)
	case a.ack.due || (a.ack.packets > 0 && a.ack.at == 0):
		return errors.New("a SACK is owed and has no timer")
	case a.dataPath().state == PathUnconfirmed:
		return errors.New("data would go to an unconfirmed address")
	}
	timer := a.probeWindowAt != 0
	for _, p := range a.paths {
		timer = timer || p.t3 != 0
		switch {
		case a.ep.byPeer[a.key(p)] != a:
			return fmt.Errorf("%v is not in the index", p.addr)
		case p.flight > 0 && p.t3 == 0:
			return fmt.Errorf("data in flight to %v has no timer", p.addr)
		case p.cwnd <= 0 || p.mtu.current < minMTU4 || p.mtu.current > p.mtu.link:
			return fmt.Errorf("%v has cwnd %d and MTU %d", p.addr, p.cwnd, p.mtu.current)
		case a.state.sendsData() && a.ep.cfg.HeartbeatInterval > 0 && p.heartbeatAt == 0:
			return fmt.Errorf("%v has no heartbeat", p.addr)
		}
	}
	if !a.queue.empty() && !timer {
		return errors.New("queued data has no timer")
	}
	return nil
}

func (a *Association) checkFlight() error {
	f := &a.flight
	var charged, lost, acked int
	for _, p := range a.paths {
		bytes := 0
		for i := range f.chunks.Len() {
			if c := f.chunks.At(i); c.path == p && c.state == inFlight {
				bytes += c.size()
				charged += charge(len(c.payload))
			}
		}
		if bytes != p.flight {
			return fmt.Errorf("%v counts %d bytes in flight, and has %d", p.addr, p.flight, bytes)
		}
	}
	for i := range f.chunks.Len() {
		if c := f.chunks.At(i); c.lost() {
			lost++
		} else if c.state == gapAcked {
			acked++
		}
	}
	if charged != f.charged || lost != f.lost || acked != f.acked.len {
		return errors.New("the flight's totals are wrong")
	}
	return nil
}

func (a *Association) checkBuffers() error {
	cfg, r, box := &a.ep.cfg, &a.reassembly, &a.inbox
	if a.queue.bytes > cfg.SendBuffer && a.queue.messages.Len() > 1 {
		return fmt.Errorf("%d bytes in the send buffer", a.queue.bytes)
	}
	var used, held int
	count := func(p piece) {
		if p.buf != nil {
			used, held = used+int(p.charged), held+len(p.buf.B)
		}
	}
	count(r.open)
	for _, f := range r.fragments {
		count(f.piece)
	}
	for _, m := range r.waiting {
		count(m)
	}
	for i := range r.deferred.Len() {
		count(*r.deferred.At(i))
	}
	for i := range box.items.Len() {
		used, held = used+int(box.items.At(i).charged), held+len(box.items.At(i).B)
	}
	const largestChunks = 2 << 16
	switch {
	case used != box.used:
		return fmt.Errorf("the receive buffer counts %d bytes, and has %d", box.used, used)
	case held > 2*cfg.ReceiveBuffer+cfg.MaxMessageSize+largestChunks:
		return fmt.Errorf("%d bytes in the receive buffer", held)
	}
	return nil
}
