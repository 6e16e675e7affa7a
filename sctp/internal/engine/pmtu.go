package engine

import (
	"net/netip"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Path MTU discovery (RFC 8899). All sizes are of IP packets.
const (
	minMTU4     = 576
	baseMTU4    = 1200
	minMTU6     = 1280
	maxOverhead = 40 + 8 // IPv6 and UDP

	maxProbes      = 3
	minProbeWait   = time.Second
	raiseInterval  = 10 * time.Minute
	searchStep     = 16 // a search ends when less than this is left to gain
	blackHoleAfter = 2  // timeouts
)

func minMTU(addr netip.Addr) int {
	if addr.Is4() {
		return minMTU4
	}
	return minMTU6
}

func baseMTU(addr netip.Addr) int { return max(baseMTU4, minMTU(addr)) }

// pathMTU is a binary search between a size that works and one that may.
type pathMTU struct {
	current int // the PLPMTU
	ceiling int // nothing larger is worth trying before raiseAt
	link    int

	probe   int // the size to try next, or being tried
	probes  int // how many of that size were lost
	probeAt Time
	raiseAt Time

	lostSize int // of a packet that timed out, when none as large has arrived since
	strikes  int
}

// reset starts from a size that nearly every path carries (RFC 8899 §5.1.2).
func (m *pathMTU) reset(addr netip.Addr, link int, probing bool) {
	link = max(link, minMTU4)
	*m = pathMTU{current: link, link: link}
	if probing {
		m.current = min(link, baseMTU(addr))
	}
	m.aim(link)
}

// aim starts a search. It tries the ceiling first, which is usually right.
func (m *pathMTU) aim(ceiling int) {
	m.ceiling, m.probe, m.probes, m.probeAt, m.raiseAt = ceiling, ceiling, 0, 0, 0
}

func (m *pathMTU) bisect() { m.probe, m.probes = (m.current+m.ceiling+1)/2, 0 }

func (m *pathMTU) searching() bool {
	return m.ceiling-m.current >= searchStep || (m.probe == m.ceiling && m.ceiling > m.current)
}

// delivered notes that a packet of the given size has arrived.
func (m *pathMTU) delivered(size int) {
	if size >= m.lostSize {
		m.lostSize, m.strikes = 0, 0
	}
}

// timedOut notes the largest packet lost to a timeout. If that keeps happening,
// the path may be a black hole for its size (RFC 8899 §4.3).
func (m *pathMTU) timedOut(addr netip.Addr, size int) {
	if size = min(size, m.current); size <= minMTU(addr) { // IP cut a larger one to that
		return
	}
	m.lostSize = max(m.lostSize, size)
	if m.strikes++; m.strikes < blackHoleAfter {
		return
	}
	m.aim(max(m.current, m.ceiling))
	if m.current = min(m.current, baseMTU(addr)); size <= m.current {
		m.current = min(m.current, minMTU(addr))
	}
	m.lostSize, m.strikes = 0, 0
}

// tooBig takes a validated ICMP report, which only a probe can confirm
// (RFC 8899 §4.6.2). It reports whether packets in flight are too large.
func (m *pathMTU) tooBig(addr netip.Addr, mtu int, now Time, probing bool) bool {
	mtu = max(mtu, minMTU(addr))
	if mtu >= max(m.current, m.ceiling) {
		return false
	}
	m.aim(mtu)
	m.raiseAt = now.Add(raiseInterval)
	if mtu >= m.current {
		return false
	}
	if m.current = mtu; probing {
		m.current = min(mtu, baseMTU(addr))
	}
	return true
}

// raiseMTU is called when there is data that larger packets would help, so an
// association that sends only small messages never probes (RFC 8899 §4.3).
func (a *Association) raiseMTU(now Time) {
	for _, p := range a.paths {
		m := &p.mtu
		if m.current == m.link || m.probeAt != 0 {
			continue
		}
		if m.raiseAt.fire(now) {
			m.aim(m.link)
			if !a.ep.cfg.ProbeMTU {
				m.current = m.link // RFC 1191 §6.3: ICMP will say if that is wrong
			}
		}
		a.sendProbe(now, p)
	}
}

// sendProbe goes on with p's search, by a padded HEARTBEAT (RFC 8899 §6.2.1.2).
func (a *Association) sendProbe(now Time, p *path) {
	m, e := &p.mtu, a.ep
	m.probeAt = 0
	if !m.searching() {
		m.raiseAt = earliest(m.raiseAt, now.Add(raiseInterval))
		return
	}
	if !e.cfg.ProbeMTU || !p.source.IsValid() || (p.state != PathActive && p != a.dataPath()) {
		return
	}
	m.probeAt = now.Add(max(p.rto.value, minProbeWait))
	b := appendHeartbeat(e.chunks[:0], now, p, m.probe)
	size := (m.probe-p.overhead)&^3 - wire.HeaderLen - a.auth.overheadFor(wire.TypeHeartbeat)
	e.chunks = wire.AppendPad(b, size-len(b))
	out := a.control(p, p.source, e.chunks)
	out.env.Fragment, out.env.PathMTU = false, 0
	e.outbox.Push(out)
}

func (a *Association) probeAnswered(now Time, p *path, size int) {
	if m := &p.mtu; size == m.probe && size > m.current {
		m.current = size
		m.delivered(size)
		m.bisect()
		a.sendProbe(now, p)
	}
}

// probeTimeout counts against the size, never against the path.
func (a *Association) probeTimeout(now Time, p *path) {
	if p.errors > 0 {
		return // the loss says nothing about size; more data will start it again
	}
	m := &p.mtu
	if m.probes++; m.probes == maxProbes {
		m.ceiling = m.probe - 1
		m.bisect()
	}
	a.sendProbe(now, p)
}
