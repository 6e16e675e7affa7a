package gtpu

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
)

// A probe drives a supervisor with a timer and the socket: for as long as a
// path needs it, or for one call of Echo. It needs Endpoint.mu.
type probe struct {
	ep      *Endpoint
	key     Path
	core    supervisor
	timer   stack.Timer
	seq     uint16
	stopped bool

	path *path        // when it supervises
	done chan<- error // when it serves Echo
}

func (e *Endpoint) startProbe(key Path, supervised *path, done chan<- error) *probe {
	p := &probe{
		ep: e, key: key, path: supervised, done: done,
		core: supervisor{interval: e.cfg.EchoInterval, t3: e.cfg.T3Response, n3: e.cfg.N3Requests},
	}
	p.timer = e.clock.AfterFunc(0, p.expire)
	return p
}

// stop ends the probe for good, and gives a caller of Echo its result.
func (p *probe) stop(err error) {
	if p.stopped {
		return
	}
	p.stopped = true
	p.timer.Stop()
	p.forget()
	if p.done != nil {
		p.done <- err
	}
}

func (p *probe) forget() {
	if p.ep.requests[p.seq] == p {
		delete(p.ep.requests, p.seq)
	}
}

// number gives the probe a sequence number that no outstanding request has
// (TS 29.281 §11), if one is free.
func (p *probe) number() bool {
	e := p.ep
	if len(e.requests) > 0xffff {
		return false
	}
	for e.requests[e.nextSeq] != nil {
		e.nextSeq++
	}
	p.seq = e.nextSeq
	e.nextSeq++
	e.requests[p.seq] = p
	return true
}

func (p *probe) expire() {
	e := p.ep
	e.mu.Lock()
	was := p.core.state
	send := p.advance(e.now())
	seq, state := p.seq, p.core.state
	e.mu.Unlock()

	p.report(was, state)
	if !send {
		return
	}
	err := e.signal(e.envelope(p.key, qos.Class{}),
		wire.Message{Type: wire.EchoRequest, Seq: wire.Some(seq)}, wire.Elements{RecoveryTime: e.recovery})
	if err != nil && p.done != nil { // to supervision it is one more lost attempt
		e.mu.Lock()
		defer e.mu.Unlock()
		p.stop(err)
	}
}

// advance does what is due, and reports whether to send the request.
func (p *probe) advance(now time.Duration) (send bool) {
	e := p.ep
	if e.closed {
		p.stop(net.ErrClosed)
	}
	if p.stopped {
		return false
	}
	if p.core.attempts == 0 && now >= p.core.deadline {
		if p.path != nil && p.path.supervised == 0 {
			p.stop(nil)
			p.path.probe = nil
			e.review(p.path)
			return false
		}
		if !p.number() {
			p.timer.Reset(p.core.t3)
			return false
		}
	}
	step := p.core.expire(now)
	p.timer.Reset(p.core.deadline - now)
	if step == echoFailed {
		p.forget()
		if p.done != nil {
			p.stop(fmt.Errorf("gtpu: %w from %v after %d attempts", ErrNoResponse, p.key.Remote, p.core.n3))
		}
	}
	return step == echoNew || step == echoRepeat
}

func (p *probe) report(was, state PathState) {
	if p.path != nil && state != was {
		p.ep.emit(PathChange{p.key, state})
	}
}

// handleEchoResponse reports whether the response answers an outstanding
// request. Duplicates and strays do not (TS 29.281 §11).
func (e *Endpoint) handleEchoResponse(from netip.Addr, seq uint16) bool {
	e.mu.Lock()
	p := e.requests[seq]
	if p == nil || p.key.Remote != from {
		e.mu.Unlock()
		return false
	}
	was, now := p.core.state, e.now()
	p.core.answered(now)
	p.forget()
	if p.done != nil {
		p.stop(nil)
	} else {
		p.timer.Reset(p.core.deadline - now)
	}
	e.mu.Unlock()
	p.report(was, PathUp)
	return true
}

// Echo sends an Echo Request on a path, with the attempts that [Config] allows,
// and returns the round-trip time. Without a local address the path gets the
// endpoint's best.
//
// It is a diagnostic, apart from supervision: it raises no event, and keeping
// to [MinEchoInterval] is up to the caller.
func (e *Endpoint) Echo(ctx context.Context, path Path) (time.Duration, error) {
	remote := path.Remote.Unmap()
	local, err := e.localFor(Addr{IP: path.Local}, remote)
	if err != nil {
		return 0, err
	}
	source, err := e.source(local.IP, remote)
	if err != nil {
		return 0, err
	}
	done := make(chan error, 1)
	e.mu.Lock()
	p := e.startProbe(Path{source, remote}, nil, done)
	if e.closed {
		p.stop(net.ErrClosed)
	}
	e.mu.Unlock()
	select {
	case err := <-done:
		return p.core.rtt, err
	case <-ctx.Done():
		e.mu.Lock()
		defer e.mu.Unlock()
		p.stop(nil)
		return 0, ctx.Err()
	}
}
