package engine

import (
	"slices"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Shutdown closes the association once all that is queued is acknowledged
// (§9.2). An unfinished handshake is aborted.
func (a *Association) Shutdown() {
	a.closeWanted = true
	switch a.state {
	case CookieWait, CookieEchoed:
		a.Abort(nil)
	case Established:
		a.state = ShutdownPending
		a.touch()
		a.announce()
	}
}

// Abort closes the association at once, and tells the peer why (§9.1).
func (a *Association) Abort(reason []byte) {
	if a.state != Closed {
		a.abort(&Abort{Code: wire.CauseUserAbort, Info: reason[:min(len(reason), maxQuote)]})
	}
}

func (a *Association) abort(why *Abort) {
	if a.state != CookieWait { // in which the peer has nothing to forget
		p := a.dataPath()
		a.post(p, p.source, wire.AppendCauseChunk(a.ep.chunks[:0], wire.TypeAbort, 0, why.Code, why.Info))
	}
	a.close(why)
}

func (a *Association) receiveAbort(c wire.Chunk) {
	why := &Abort{Remote: true}
	for cause := range c.Causes() {
		why.Code, why.Info = cause.Code(), quote(cause.Info())
		break
	}
	if a.state.opening() {
		why.Err = ErrRefused
	}
	a.close(why)
}

func (a *Association) receiveError(in *inbound, c wire.Chunk) {
	for cause := range c.Causes() {
		switch {
		case cause.Code() != wire.CauseStaleCookie:
			if !a.state.opening() {
				a.notify(&Notice{Kind: PeerError, Code: cause.Code(), Info: quote(cause.Info())})
			}
		case a.state == CookieEchoed: // §5.2.6: in any other state it is old news
			a.receiveStaleCookie(in.now, cause.Info())
			return
		}
	}
}

func quote(b []byte) []byte { return slices.Clone(b[:min(len(b), maxQuote)]) }

// advanceShutdown takes the step that waits for the send queue to drain.
func (a *Association) advanceShutdown(now Time) {
	if !a.queue.empty() {
		return
	}
	switch a.state {
	case ShutdownPending:
		// T5 is 5 × RTO.Max, but tight retransmission timers are no reason to
		// give the peer less time to drain.
		a.guardAt = now.Add(5 * max(a.ep.cfg.RTOMax, time.Minute))
		a.enterShutdownState(ShutdownSent)
	case ShutdownReceived:
		a.enterShutdownState(ShutdownAckSent)
	default:
		return
	}
	p := a.dataPath()
	a.post(p, p.source, a.shutdownChunk(now, p))
}

func (a *Association) enterShutdownState(s State) {
	a.state, a.errors = s, 0
	for _, p := range a.paths {
		p.heartbeatAt, p.mtu.probeAt = 0, 0 // §8.3
	}
}

// shutdownChunk returns the SHUTDOWN or SHUTDOWN ACK that the state calls for,
// and restarts T2 for sending it on p.
func (a *Association) shutdownChunk(now Time, p *path) []byte {
	a.resendAt, a.resendPath = now.Add(p.rto.value), p
	if a.state == ShutdownAckSent {
		return wire.AppendChunk(a.ep.chunks[:0], wire.TypeShutdownAck, 0, nil)
	}
	a.ack.at, a.ack.packets = 0, 0 // it acknowledges what a delayed SACK would
	return wire.AppendShutdown(a.ep.chunks[:0], a.arrivals.cum)
}

// shutdownTimeout is T2's expiry.
func (a *Association) shutdownTimeout(now Time) {
	if a.countError() {
		a.pathTimeout(a.resendPath)
		p := a.alternatePath(a.resendPath)
		a.post(p, p.source, a.shutdownChunk(now, p))
	}
}

func (a *Association) replyShutdown(in *inbound) {
	p := a.replyPath(in)
	a.reply(in, p, a.shutdownChunk(in.now, p))
}

func (a *Association) receiveShutdown(in *inbound, c wire.Chunk) {
	if a.state.opening() {
		return
	}
	if a.state == Established {
		a.notify(&Notice{Kind: PeerShutdown})
	}
	if a.state.sendsData() {
		a.state = ShutdownReceived
		a.announce()
		a.receiveAck(in.now, c.CumTSN(), nil)
		if a.state == Closed || !a.queue.empty() {
			return
		}
	}
	if a.state != ShutdownAckSent {
		a.enterShutdownState(ShutdownAckSent)
	}
	a.replyShutdown(in)
}

func (a *Association) receiveShutdownAck(in *inbound) {
	if a.state == ShutdownSent || a.state == ShutdownAckSent {
		p := a.replyPath(in)
		a.post(p, in.localFor(p), wire.AppendChunk(a.ep.chunks[:0], wire.TypeShutdownComplete, 0, nil))
		a.close(nil)
	}
}

func (a *Association) receiveShutdownComplete(in *inbound) {
	if len(in.Body()) > wire.ChunkHeaderLen { // §6.10: it travels alone
		a.ep.stats.Malformed++
	} else if a.state == ShutdownAckSent { // §8.5.1 C
		a.close(nil)
	}
}
