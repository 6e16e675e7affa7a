package engine

import (
	"net/netip"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Our Heartbeat Info is the address (16 bytes), its nonce (8), the time (8)
// and the packet's size if it probes the MTU (4).
const heartbeatInfoLen = 36

// A peer that answers heartbeats and not DATA may only be sending its SACKs the
// wrong way for a while. It gets this many more times the usual number of
// timeouts, after which the application had better be told.
const stallFactor = 3

func appendHeartbeat(dst []byte, now Time, p *path, probeSize int) []byte {
	var info [heartbeatInfoLen]byte
	addr := p.addr.As16()
	copy(info[:], addr[:])
	be.PutUint64(info[16:], p.nonce)
	be.PutUint64(info[24:], uint64(now))
	be.PutUint32(info[32:], uint32(probeSize))
	b := wire.BeginChunk(dst, wire.TypeHeartbeat, 0)
	return wire.EndChunk(wire.AppendParam(b, wire.ParamHeartbeatInfo, info[:]), len(dst))
}

// scheduleHeartbeat sets the time of p's next HEARTBEAT.
func (a *Association) scheduleHeartbeat(now Time, p *path) {
	cfg := &a.ep.cfg
	p.heartbeatAt, p.heartbeatSent = 0, false
	switch {
	case !a.state.sendsData(): // §8.3
	case p.state == PathUnconfirmed && p.errors <= cfg.PathMaxRetransmits: // §5.4: once per RTO
		p.heartbeatAt = now
	case cfg.HeartbeatInterval == 0:
	case p.state == PathPotentiallyFailed: // RFC 7829 §3.2 rules 5 and 6: once per RTO
		p.heartbeatAt = now
	default: // §8.3: the interval and the RTO, give or take half the RTO
		jitter := time.Duration(a.ep.rand.Uint64() % uint64(p.rto.value))
		p.heartbeatAt = now.Add(cfg.HeartbeatInterval + p.rto.value/2 + jitter)
	}
}

func (a *Association) heartbeatTimeout(now Time, p *path) {
	switch {
	case p.t3 != 0: // T3 watches the path (RFC 7829 §3.2 rule 6)
		p.heartbeatAt, p.heartbeatSent = now.Add(p.rto.value), false
	case p.heartbeatSent:
		// §8.1: only the path in use speaks for the association.
		if p == a.dataPath() && !a.countError() {
			return
		}
		a.pathTimeout(p)
		a.scheduleHeartbeat(now, p)
	case p.state == PathActive && p.lastSent != 0 && now.Sub(p.lastSent) < a.ep.cfg.HeartbeatInterval:
		a.scheduleHeartbeat(p.lastSent, p) // §8.3: not idle
	case p.state == PathUnconfirmed && now < a.verifyAt: // §5.4: HB.Max.Burst is one
		p.heartbeatAt = a.verifyAt
	default:
		if p.state == PathUnconfirmed {
			a.verifyAt = now.Add(a.ep.cfg.RTOInitial)
		}
		p.decay(now, p.rto.value, p.mss())
		p.heartbeatAt, p.heartbeatSent = now.Add(p.rto.value), true
		a.ep.chunks = appendHeartbeat(a.ep.chunks[:0], now, p, 0)
		a.post(p, p.source, a.ep.chunks)
	}
}

// receiveHeartbeat echoes the chunk to its source, confirmed or not (§3.3.6).
func (a *Association) receiveHeartbeat(in *inbound, c wire.Chunk) {
	if a.state != CookieWait {
		a.ep.chunks = wire.AppendChunk(a.ep.chunks[:0], wire.TypeHeartbeatAck, 0, c.Value())
		a.reply(in, in.path, a.ep.chunks)
	}
}

func (a *Association) receiveHeartbeatAck(now Time, c wire.Chunk) {
	const paramHeaderLen = 4
	if !a.state.sendsData() || len(c.Value()) < paramHeaderLen+heartbeatInfoLen {
		return
	}
	info := c.Value()[paramHeaderLen:]
	addr, nonce, sent := netip.AddrFrom16([16]byte(info)).Unmap(), be.Uint64(info[16:]), Time(be.Uint64(info[24:]))
	for _, p := range a.paths {
		if p.addr.WithZone("") != addr || p.nonce != nonce || sent <= 0 || sent > now { // §5.4
			continue
		}
		if p.state == PathUnconfirmed {
			a.verifyNext(now)
		}
		if a.stalls <= stallFactor*a.ep.cfg.MaxRetransmits || a.Idle() { // §8.1
			a.errors = 0
		}
		p.rto.measure(now.Sub(sent), &a.ep.cfg)
		a.pathAnswered(now, p)
		a.ep.timers.remove(a) // or an idle association would wake twice for each heartbeat
		if size := be.Uint32(info[32:]); size != 0 {
			a.probeAnswered(now, p, int(size))
		}
	}
}

// verifyNext lets another unconfirmed address be probed, now that the probe in
// flight has come back.
func (a *Association) verifyNext(now Time) {
	for _, p := range a.paths {
		if p.state == PathUnconfirmed && !p.heartbeatSent && p.heartbeatAt == a.verifyAt {
			p.heartbeatAt = now
		}
	}
	a.verifyAt = 0
}
