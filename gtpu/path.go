package gtpu

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
)

// A Path is a pair of addresses that tunnels send between.
type Path struct {
	Local  netip.Addr
	Remote netip.Addr
}

// String returns the path as in "192.0.2.1 to 192.0.2.2".
func (p Path) String() string { return fmt.Sprintf("%v to %v", p.Local, p.Remote) }

// A PathState is what supervision last found.
type PathState uint8

// A path is unknown until an Echo Request on it has been answered or has failed.
const (
	PathUnknown PathState = iota
	PathUp
	PathDown
)

// String returns "unknown", "up" or "down".
func (s PathState) String() string {
	switch s {
	case PathUp:
		return "up"
	case PathDown:
		return "down"
	}
	return "unknown"
}

// A PathStatus describes a path that has tunnels.
type PathStatus struct {
	Path
	State   PathState
	RTT     time.Duration // of the last Echo that was answered
	Tunnels int
}

// A path is shared by the tunnels that send on it. All but Path needs Endpoint.mu.
type path struct {
	Path
	tunnels    map[TEID]*Tunnel // by remote TEID, each the head of a list
	count      int
	supervised int    // how many of them carry more than forwarded data
	probe      *probe // while it is supervised, and until the next request is due

	mtu      int           // from ICMP
	mtuUntil time.Duration // when mtu is forgotten
	recovery uint32        // the peer's last Recovery Time Stamp, or zero
}

func (e *Endpoint) findPath(key Path) *path {
	for _, p := range e.paths[key.Remote] {
		if p.Path == key {
			return p
		}
	}
	return nil
}

// path finds or makes a path. The caller joins a tunnel to it.
func (e *Endpoint) path(key Path) *path {
	p := e.findPath(key)
	if p == nil {
		p = &path{Path: key, tunnels: make(map[TEID]*Tunnel)}
		e.paths[key.Remote] = append(e.paths[key.Remote], p)
	}
	return p
}

func (p *path) join(t *Tunnel, s *state) {
	if t.next = p.tunnels[s.remoteTEID]; t.next != nil {
		t.next.prev = t
	}
	p.tunnels[s.remoteTEID] = t
	p.count++
	if !s.forwarding { // TS 29.281 §7.2.1
		p.supervised++
	}
}

func (p *path) leave(t *Tunnel, s *state) {
	if t.next != nil {
		t.next.prev = t.prev
	}
	switch {
	case t.prev != nil:
		t.prev.next = t.next
	case t.next != nil:
		p.tunnels[s.remoteTEID] = t.next
	default:
		delete(p.tunnels, s.remoteTEID)
	}
	t.prev, t.next = nil, nil
	p.count--
	if !s.forwarding {
		p.supervised--
	}
}

// review starts the supervision that p needs, or forgets p if nothing needs it.
// A probe outlives the last tunnel, so that the next one cannot break the 60 s rule.
func (e *Endpoint) review(p *path) {
	switch {
	case p.probe != nil:
	case p.supervised > 0 && e.cfg.EchoInterval > 0 && !e.closed:
		p.probe = e.startProbe(p.Path, p, nil)
	case p.count == 0:
		e.paths[p.Remote] = slices.DeleteFunc(e.paths[p.Remote], func(q *path) bool { return q == p })
		if len(e.paths[p.Remote]) == 0 {
			delete(e.paths, p.Remote)
		}
	}
}

// Paths returns the paths that have tunnels, sorted by remote address.
func (e *Endpoint) Paths() []PathStatus {
	e.mu.Lock()
	defer e.mu.Unlock()
	var list []PathStatus
	for _, paths := range e.paths {
		for _, p := range paths {
			status := PathStatus{Path: p.Path, Tunnels: p.count}
			if p.probe != nil {
				status.State, status.RTT = p.probe.core.state, p.probe.core.rtt
			}
			if p.count > 0 {
				list = append(list, status)
			}
		}
	}
	slices.SortFunc(list, func(a, b PathStatus) int {
		return cmp.Or(a.Remote.Compare(b.Remote), a.Local.Compare(b.Local))
	})
	return list
}

// ntpToUnix is the seconds from 1900 to 1970.
const ntpToUnix = 2208988800

func (e *Endpoint) noteRecovery(key Path, stamp uint32) {
	e.mu.Lock()
	restarted := false
	// The stamp wraps in 2036, and an old message may come late.
	if p := e.findPath(key); p != nil && (p.recovery == 0 || int32(stamp-p.recovery) > 0) {
		restarted, p.recovery = p.recovery != 0, stamp
	}
	e.mu.Unlock()
	if restarted {
		e.emit(PeerRestart{key, time.Unix(int64(stamp-ntpToUnix), 0).UTC()})
	}
}

const (
	udpHeaderLen = 8
	assumedMTU   = 1500
	mtuLifetime  = 10 * time.Minute // RFC 8201 §4
)

// ipOverhead is the size of the IP and UDP headers.
func ipOverhead(ip netip.Addr) int {
	if ip.Is4() {
		return 20 + udpHeaderLen
	}
	return 40 + udpHeaderLen
}

// room returns the largest UDP payload that crosses p in one piece.
func (e *Endpoint) room(p *path) int {
	route := netio.Route{MTU: assumedMTU, Overhead: ipOverhead(p.Remote)}
	for _, r := range slices.Backward(e.socket.Routes(nil, p.Remote)) {
		if route.Source != p.Local {
			route = r
		}
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.now() < p.mtuUntil {
		route.MTU = min(route.MTU, p.mtu)
	}
	return min(route.MTU-route.Overhead, maxDatagram(p.Remote))
}

// HandleICMP learns path MTUs. Anyone can forge an error, so whether a path
// is up is left to Echo.
func (r *receiver) HandleICMP(icmp netio.ICMPError) {
	e := (*Endpoint)(r)
	e.counters.icmpErrors.Add(1)
	floor := 1280
	if icmp.Remote.Addr().Is4() {
		floor = 576
	}
	if icmp.Kind != netio.TooBig || icmp.MTU < floor {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if p, now := e.findPath(pathOf(&icmp.Envelope)), e.now(); p != nil && (now >= p.mtuUntil || icmp.MTU < p.mtu) {
		p.mtu, p.mtuUntil = icmp.MTU, now+mtuLifetime
	}
}
