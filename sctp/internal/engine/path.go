package engine

import (
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A PathState is how far a peer address can be trusted to work.
type PathState uint8

// The states, best first (§5.4, §8.2, RFC 7829).
const (
	PathActive PathState = iota
	PathPotentiallyFailed
	PathInactive
	PathUnconfirmed
)

// A path is one address of the peer, and all that is known about the way
// there (§14.3).
type path struct {
	addr     netip.Addr
	source   netip.Addr // invalid while there is no route
	udpPort  uint16     // RFC 6951
	state    PathState
	errors   int
	overhead int // IP and UDP headers

	rto rto
	mtu pathMTU
	congestion

	t3       Time
	timedTSN wire.TSN // the chunk whose round trip is being measured,
	timedAt  Time     // unless this is zero

	nonce         uint64
	heartbeatAt   Time // the next HEARTBEAT, or the end of the wait for its ACK
	heartbeatSent bool

	acked ackTally // by the SACK in hand

	packetsSent, timeouts uint64
}

// room returns the size of the largest SCTP packet that fits the path.
func (p *path) room() int { return (p.mtu.current - p.overhead) &^ 3 }

// mss returns the PMDCS: the largest DATA chunk, header included.
func (p *path) mss() int { return p.room() - wire.HeaderLen }

func (a *Association) pathTo(addr netip.Addr) *path {
	for _, p := range a.paths {
		if p.addr == addr {
			return p
		}
	}
	return nil
}

// setPaths makes addrs the peer's addresses, keeping what is known of those
// that it had. If the first is new, local is its source address.
func (a *Association) setPaths(addrs []netip.Addr, local netip.Addr) {
	a.paths = slices.DeleteFunc(a.paths, func(p *path) bool {
		gone := !slices.Contains(addrs, p.addr)
		if gone {
			delete(a.ep.byPeer, a.key(p))
		}
		return gone
	})
	for _, addr := range addrs {
		if a.pathTo(addr) == nil {
			a.addPath(addr, local)
		}
		local = netip.Addr{}
	}
	if !slices.Contains(a.paths, a.primary) {
		a.primary = a.paths[0]
	}
}

func (a *Association) addPath(addr, source netip.Addr) {
	e := a.ep
	p := &path{addr: addr, state: PathUnconfirmed, nonce: e.rand.Uint64(), rto: rto{value: e.cfg.RTOInitial}}
	if len(a.paths) > 0 {
		p.udpPort = a.paths[0].udpPort
	}
	routes := e.routesTo(addr)
	i := slices.IndexFunc(routes, func(r netio.Route) bool { return r.Source == source })
	if i < 0 {
		// §6.4.1: paths that share a source would fail together.
		i = max(0, slices.IndexFunc(routes, func(r netio.Route) bool { return !a.usesSource(r.Source) }))
	}
	if len(routes) > 0 {
		p.setRoute(routes[i], &e.cfg)
	} else {
		p.setRoute(netio.Route{Source: source, MTU: baseMTU(addr), Overhead: maxOverhead}, &e.cfg)
	}
	a.paths = append(a.paths, p)
	e.byPeer[a.key(p)] = a
}

func (a *Association) usesSource(source netip.Addr) bool {
	return slices.ContainsFunc(a.paths, func(p *path) bool { return p.source == source })
}

// routesTo returns the routes whose source we have told such a peer about.
func (e *Endpoint) routesTo(addr netip.Addr) []netio.Route {
	e.routes = e.binding.Routes(e.routes[:0], addr)
	if len(e.routes) == 0 {
		return nil
	}
	best := e.routes[0]
	if listed := slices.DeleteFunc(e.routes, func(r netio.Route) bool { return !sameScope(r.Source, addr) }); len(listed) > 0 {
		return listed
	}
	return append(e.routes[:0], best)
}

// setRoute forgets what was learnt on the previous route (§7.2.5.2).
func (p *path) setRoute(r netio.Route, cfg *Config) {
	p.source, p.overhead = r.Source, r.Overhead
	p.mtu.reset(p.addr, min(r.MTU, cfg.MaxMTU), cfg.ProbeMTU)
	p.resetWindow(p.mss(), p.addr.Is4())
}

// nextSource moves p to the next source address, since the fault may be at our
// end of it (§6.4.1).
func (a *Association) nextSource(p *path) {
	routes := a.ep.routesTo(p.addr)
	i := slices.IndexFunc(routes, func(r netio.Route) bool { return r.Source == p.source })
	if len(routes) > 1 || (len(routes) == 1 && i < 0) {
		old := p.mtu
		p.setRoute(routes[(i+1)%len(routes)], &a.ep.cfg)
		if a.ep.cfg.ProbeMTU { // the timeouts may as well be a black hole that both routes share
			p.mtu.current = min(p.mtu.current, old.current)
			p.mtu.lostSize, p.mtu.strikes = old.lostSize, old.strikes
		}
	}
}

// dataPath returns where new data goes: the primary whenever it works (§6.4).
func (a *Association) dataPath() *path {
	if a.primary.state == PathActive {
		return a.primary
	}
	return a.alternatePath(a.primary)
}

// alternatePath returns the best path, which is from only if no other is as
// good (§6.4.1; RFC 7829 §3.2 rules 3 and 4, §4.1).
func (a *Association) alternatePath(from *path) *path {
	start := slices.Index(a.paths, from) + 1
	var best *path
	for i := range a.paths {
		p := a.paths[(start+i)%len(a.paths)]
		if best == nil || p.state < best.state || (p.state == best.state && p.state != PathActive && p.errors < best.errors) {
			best = p
		}
	}
	return best
}

// pathTimeout backs p off (§6.3.3 E2) and counts an error on it.
func (a *Association) pathTimeout(p *path) {
	p.timeouts++
	p.rto.backOff(&a.ep.cfg)
	a.pathError(p)
	// One loss is no reason to leave a good pair if there is another to try.
	if p.errors > 1 || len(a.paths) == 1 {
		a.nextSource(p)
	}
}

// pathError is §8.2 and RFC 7829 §3.2 rules 2 and 8. The count goes on past the
// limit, so that paths take turns when all are inactive (RFC 7829 §4.1).
func (a *Association) pathError(p *path) {
	p.errors++
	switch cfg := &a.ep.cfg; {
	case p.state == PathUnconfirmed:
	case p.errors > cfg.PathMaxRetransmits:
		a.setPathState(p, PathInactive)
	case p.errors > cfg.FailoverThreshold:
		a.setPathState(p, PathPotentiallyFailed)
	}
}

// pathAnswered notes proof that p works.
func (a *Association) pathAnswered(now Time, p *path) {
	p.errors = 0
	if p.state != PathActive || p.heartbeatSent {
		a.setPathState(p, PathActive)
		a.scheduleHeartbeat(now, p)
	}
}

func (a *Association) setPathState(p *path, s PathState) {
	if p.state != s {
		p.state = s
		if !a.state.opening() {
			a.notifyPath(p)
		}
	}
}

func (a *Association) notifyPath(p *path) {
	a.notify(&Notice{Kind: PathChange, Addr: p.addr, State: p.state})
}

// SetPrimary chooses the address that data goes to whenever it is active.
func (a *Association) SetPrimary(addr netip.Addr) error {
	p := a.pathTo(addr)
	if p == nil {
		return ErrUnknownPath
	}
	a.primary = p
	a.burst += a.ep.cfg.MaxBurst
	a.touch()
	return nil
}
