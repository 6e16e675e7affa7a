package engine

import (
	"slices"

	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// This file is what the data sender does when it hears from the receiver, and
// when it does not.

// An ackTally is what one SACK says about one path.
type ackTally struct {
	bytes    int  // that were in flight
	any      bool // also set by chunks that were given up for lost
	oldest   bool // the earliest outstanding chunk is among them
	answered bool // one of them is known to have taken this path
}

func (a *Association) receiveSack(now Time, s wire.Sack) {
	if a.state.sendsData() { // §6
		a.receiveAck(now, s.CumTSN(), s)
	}
}

// receiveAck is §6.2.1 D. s is nil for the acknowledgement in a SHUTDOWN.
func (a *Association) receiveAck(now Time, cum wire.TSN, s wire.Sack) {
	f := &a.flight
	advance := cum.Sub(f.cum)
	if advance < 0 { // overtaken by a later one
		return
	}
	if advance > f.chunks.Len() || (s != nil && highestGap(s) > f.chunks.Len()-advance) { // §12.4
		a.abort(violation("SACK for a TSN that was never sent"))
		return
	}
	wasShut := a.windowShut()
	for range advance {
		c := f.chunks.At(0)
		if c.state != gapAcked {
			a.credit(now, c, true)
		}
		last := c.Flags.Has(wire.FlagEnd)
		if f.pop(); last {
			a.queue.release()
		}
	}
	f.forgetReports()
	if a.recovering && !cum.Before(a.recoverTo) {
		a.recovering = false
	}
	report := cum
	if s != nil {
		a.peerWindow, a.heardSack = window(s.Window()), true
		if report = a.receiveGaps(now, s); a.recovering && advance > 0 {
			report = cum.Add(highestGap(s)) // §7.2.4: every gap counts in Fast Recovery
		}
	}
	a.settlePaths(now)
	if report != cum {
		a.fastRetransmit(report)
	}
	a.repeatFailedRepairs()
	if wasShut && advance == 0 && !a.windowShut() {
		a.resendProbe()
	}
	a.queueShrank()
}

func highestGap(s wire.Sack) (end int) {
	for i := range s.Gaps() {
		end = max(end, int(s.Gap(i).End))
	}
	return end
}

// receiveGaps marks what the gap blocks newly acknowledge, and returns the
// highest such TSN, or the cumulative one. The work is in proportion to the news.
func (a *Association) receiveGaps(now Time, s wire.Sack) (newest wire.TSN) {
	f := &a.flight
	newest = f.cum
	done := 0 // blocks that overlap are read once
	for i := range s.Gaps() {
		g := s.Gap(i)
		start := max(int(g.Start), done+1)
		if start > int(g.End) {
			continue
		}
		done = int(g.End)
		end := f.cum.Add(done + 1)
		for t := f.acked.nextOut(f.cum.Add(start), end); t != end; t = f.acked.nextOut(t+1, end) {
			c, oldest := f.at(t), f.chunks.At(0)
			a.credit(now, c, oldest.path != c.path || oldest.state != inFlight)
			f.setState(c, gapAcked, c.path)
			newest = t
		}
	}
	return newest
}

// credit tallies a chunk that is acknowledged for the first time.
func (a *Association) credit(now Time, c *sentChunk, oldest bool) {
	p := c.path
	p.acked.any = true
	if c.state == inFlight {
		p.acked.bytes += c.size()
		p.acked.oldest = p.acked.oldest || oldest
	}
	if !c.moved { // RFC 7829 §3.2 rules 9 and 10
		p.acked.answered = true
		if p.mtu.strikes > 0 && !c.resent {
			p.mtu.delivered(int(c.packetSize))
		}
	}
	if c.TSN == p.timedTSN && p.timedAt != 0 {
		p.rto.measure(now.Sub(p.timedAt), &a.ep.cfg)
		p.timedAt = 0
	}
}

// settlePaths applies the tallies to windows, error counts and timers.
func (a *Association) settlePaths(now Time) {
	a.burst += a.ep.cfg.MaxBurst
	if a.flight.reneged() { // §6.3.2 R4; acknowledgements of later chunks must not put it off
		p := a.flight.chunks.At(0).path
		t3 := earliest(p.t3, now.Add(p.rto.value))
		defer func() { p.t3 = t3 }()
	}
	for _, p := range a.paths {
		tally := p.acked
		if !tally.any {
			continue
		}
		p.acked = ackTally{}
		a.errors, a.stalls = 0, 0 // §8.1
		if tally.answered || p.state == PathActive {
			a.pathAnswered(now, p)
		}
		p.acknowledged(tally.bytes, p.mss(), a.recovering)
		a.burst += tally.bytes / p.mss() // replacing what has left the network is no burst
		switch {
		case p.flight == 0: // §6.3.2 R2
			p.t3 = 0
			if a.Idle() {
				p.partialAcked = 0 // §7.2.2
			}
		case tally.oldest: // R3
			p.t3 = now.Add(p.rto.value)
		}
	}
}

// fastRetransmit counts a miss for each chunk before t, and marks those that
// have had three (§7.2.4).
func (a *Association) fastRetransmit(t wire.TSN) {
	f := &a.flight
	var halved []*path
	from, to := f.report(t)
	for t := f.acked.nextOut(from, to); t != to; t = f.acked.nextOut(t+1, to) {
		c := f.at(t)
		if c.state != inFlight || c.resent { // step 5
			continue
		}
		f.setState(c, missing, c.path)
		a.counters.FastRetransmits++
		if !a.recovering && !slices.Contains(halved, c.path) { // step 2
			c.path.lost(c.path.mss())
			halved = append(halved, c.path)
		}
	}
	if len(halved) > 0 { // steps 3 and 6
		a.recovering, a.recoverTo, a.resendNow = true, f.next()-1, true
	}
}

// repeatFailedRepairs departs from §7.2.4 step 5, which leaves a lost fast
// retransmission to T3 and the association stalled until then. That loss is in
// a later window than the first, so it halves cwnd again.
func (a *Association) repeatFailedRepairs() {
	f := &a.flight
	for c, first := f.nextFailedRepair(), true; c != nil; c, first = f.nextFailedRepair(), false {
		f.setState(c, missing, c.path)
		a.counters.FastRetransmits++
		if first && !a.resendNow {
			c.path.lost(c.path.mss())
			a.recovering, a.recoverTo, a.resendNow = true, f.next()-1, true
		}
	}
}

// windowShut reports whether the peer has said that it has no room for the
// oldest outstanding chunk, which makes that chunk a zero window probe.
func (a *Association) windowShut() bool {
	f := &a.flight
	return f.chunks.Len() > 0 && f.acked.len == 0 && a.peerWindow < len(f.chunks.At(0).payload)
}

// resendProbe repeats a probe that the peer dropped, now that it has room,
// instead of waiting out a timer that may have backed off to a minute.
func (a *Association) resendProbe() {
	if c := a.flight.chunks.At(0); c.state == inFlight && a.flight.acked.len == 0 {
		a.flight.setState(c, missing, c.path)
	}
}

// resendLargerThan repeats the chunks on p that an ICMP error has shown to be
// lost. That is not congestion.
func (a *Association) resendLargerThan(p *path, mtu int) {
	for i := range a.flight.chunks.Len() {
		if c := a.flight.chunks.At(i); c.state == inFlight && c.path == p && int(c.packetSize) > mtu {
			a.flight.setState(c, missing, p)
		}
	}
}

// dataTimeout is T3's expiry (§6.3.3).
func (a *Association) dataTimeout(now Time, p *path) {
	f := &a.flight
	// §6.1 A: a peer that answers probes is alive, however long its window stays shut.
	probing, reneged := a.windowShut() && a.heardSack, f.reneged()
	state, count, largest := timedOut, 0, 0
	if probing {
		state = missing
	}
	for i := range f.chunks.Len() {
		if c := f.chunks.At(i); (c.state == inFlight && c.path == p) || (c.state == gapAcked && reneged) {
			f.setState(c, state, c.path)
			count, largest = count+1, max(largest, int(c.packetSize))
		}
	}
	if count == 0 {
		return // all had been marked already
	}
	a.heardSack, a.resendNow, f.repairs = false, true, ring.Ring[repair]{}
	if probing {
		a.errors, p.errors = 0, 0
		p.rto.backOff(&a.ep.cfg)
		return
	}
	a.counters.Timeouts++
	a.stalls++
	if !a.countError() {
		return
	}
	a.recovering = false
	p.timeout(p.mss())
	if a.ep.cfg.ProbeMTU {
		p.mtu.timedOut(p.addr, largest)
	}
	a.pathTimeout(p)
	a.scheduleHeartbeat(now, p)
}
