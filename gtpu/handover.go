package gtpu

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

// ForwardingAddrs are the ends that the target of a handover signals to the
// source for one E-RAB. A stream that is not forwarded has a zero Addr.
type ForwardingAddrs struct {
	Downlink, Uplink Addr
}

// A Forwarding is the forwarding tunnels of one E-RAB at one node: zero or one
// for each direction (TS 36.424 §5.1).
type Forwarding struct {
	Downlink, Uplink *Tunnel // nil for a stream that is not forwarded
}

// Close closes both tunnels.
func (f Forwarding) Close() error {
	for _, t := range []*Tunnel{f.Downlink, f.Uplink} {
		if t != nil {
			t.Close()
		}
	}
	return nil
}

// streams are the forwarding tunnels that an E-RAB has had most lately. After
// two handovers in quick succession a node is target and source at once.
type streams struct {
	outgoing, incoming Forwarding
}

// adopt makes f the bearer's forwarding tunnels, as a source or as a target,
// unless it already has an open one for the same direction.
func (t *Tunnel) adopt(f Forwarding, incoming bool) error {
	t.ep.mu.Lock()
	defer t.ep.mu.Unlock()
	if t.state.Load() == nil {
		return net.ErrClosed
	}
	t.streams = cmp.Or(t.streams, new(streams))
	have := &t.streams.outgoing
	if incoming {
		have = &t.streams.incoming
	}
	clash := func(old, added *Tunnel) bool { return added != nil && old != nil && old.state.Load() != nil }
	if clash(have.Downlink, f.Downlink) || clash(have.Uplink, f.Uplink) {
		return fmt.Errorf("gtpu: tunnel %v already has that forwarding stream: close it first", t.local)
	}
	*have = Forwarding{cmp.Or(f.Downlink, have.Downlink), cmp.Or(f.Uplink, have.Uplink)}
	return nil
}

// Forward starts forwarding at the source of a handover; t is the E-RAB's
// tunnel from the gateway. It opens a tunnel, with t's class and QFI, to each
// end that the target signalled.
//
// On the downlink go first the backlog (what the UE has not acknowledged, with
// PDCP numbers), then t's unread packets, then all that still arrives on t, up
// to and including the End Marker. Forward does not wait for a Handler that is
// running: that one sends its packets on the Downlink tunnel itself. What
// goes on the Uplink tunnel is up to the caller.
//
// The Downlink tunnel is t's Relay from then on. If the handover is cancelled,
// give t its Handler back with [Tunnel.Update].
func (t *Tunnel) Forward(to ForwardingAddrs, backlog ...Packet) (f Forwarding, err error) {
	s := t.state.Load()
	switch {
	case s == nil:
		return f, net.ErrClosed
	case to.Downlink == Addr{} && len(backlog) > 0:
		return f, errors.New("gtpu: there is a backlog, but the target takes no downlink forwarding: leave it out")
	}
	open := func(remote Addr) (tunnel *Tunnel) {
		if remote != (Addr{}) && err == nil {
			tunnel, err = t.ep.Add(TunnelConfig{Remote: remote, Class: s.class, Direction: s.direction, QFI: s.qfi, Forwarding: true})
		}
		return tunnel
	}
	f = Forwarding{open(to.Downlink), open(to.Uplink)}
	if err == nil {
		err = t.adopt(f, false)
	}
	if err == nil && f.Downlink != nil {
		err = t.startRelay(f.Downlink, backlog, func(c *TunnelConfig) { c.Handler, c.Relay = nil, f.Downlink })
	}
	if err != nil {
		f.Close()
		return Forwarding{}, err
	}
	return f, nil
}

// HandoverConfig says what the target of a handover accepts for one E-RAB.
type HandoverConfig struct {
	// Downlink and Uplink are the local addresses of the two forwarding
	// tunnels. A stream without one is not forwarded.
	Downlink, Uplink netip.Addr
	// Senders, if any, are the only addresses that may forward.
	Senders []netip.Prefix
	// UplinkHandler takes forwarded uplink packets. Without it they wait to be
	// read from the Uplink tunnel.
	UplinkHandler Handler
	// Buffer caps the memory, in bytes, of the fresh packets that wait for the
	// End Marker. Default 4 MiB. A tunnel that is read has this much room on
	// top of its own Buffer, until its reader has caught up.
	Buffer int
	// Timeout is how long they wait once forwarded packets have stopped coming.
	// Default 200 ms.
	Timeout time.Duration
}

// A Handover is the target's side of forwarding for one E-RAB.
type Handover struct {
	Forwarding
	bearer *Tunnel

	mu       sync.Mutex
	core     merger
	timer    stack.Timer
	armed    bool
	draining bool // somebody is delivering core.ready, with mu released
	finished bool // the bearer no longer passes through here
	closed   bool
}

// ExpectForwarding prepares the target of a handover; t is the E-RAB's new
// tunnel from the gateway. It opens the forwarding tunnels.
//
// Forwarded downlink packets come out of t, with their PDCP numbers, ahead of
// the fresh ones that arrive on t itself. Those wait until the End Marker
// comes, the buffer fills or the timeout passes. They are then delivered, not
// dropped, and a [HandoverEnd] event follows. The marker itself is not delivered.
func (t *Tunnel) ExpectForwarding(cfg HandoverConfig) (_ *Handover, err error) {
	if cfg.Buffer < 0 || cfg.Timeout < 0 {
		return nil, errors.New("gtpu: a handover's buffer or timeout is negative: use 0 for the default")
	}
	h := &Handover{bearer: t, core: merger{limit: cmp.Or(cfg.Buffer, 4<<20), timeout: cmp.Or(cfg.Timeout, 200*time.Millisecond)}}
	open := func(ip netip.Addr, handler Handler) (tunnel *Tunnel) {
		if ip.IsValid() && err == nil {
			tunnel, err = t.ep.Add(TunnelConfig{Local: Addr{IP: ip}, Senders: cfg.Senders, Forwarding: true, Handler: handler})
		}
		return tunnel
	}
	h.Forwarding = Forwarding{open(cfg.Downlink, h.forwarded), open(cfg.Uplink, cfg.UplinkHandler)}
	if err == nil {
		err = t.adopt(h.Forwarding, true)
	}
	if err == nil && h.Downlink != nil && !t.handover.CompareAndSwap(nil, h) {
		err = fmt.Errorf("gtpu: tunnel %v is still delivering the packets of its last handover: try again", t.local)
	}
	if err != nil {
		h.Forwarding.Close()
		return nil, err
	}
	return h, nil
}

// Addrs returns the ends to signal to the source.
func (h *Handover) Addrs() (a ForwardingAddrs) {
	if h.Downlink != nil {
		a.Downlink = h.Downlink.local
	}
	if h.Uplink != nil {
		a.Uplink = h.Uplink.local
	}
	return a
}

// Close closes the forwarding tunnels, and delivers any fresh packets that
// still wait. The E-RAB's own tunnel stays.
func (h *Handover) Close() error {
	h.Forwarding.Close()
	h.mu.Lock()
	h.closed = true
	h.core.end(nil)
	h.drainAndUnlock()
	return nil
}

func (h *Handover) forwarded(_ *Tunnel, packets []Packet) {
	h.mu.Lock()
	h.offer(packets, h.core.forwarded)
	h.drainAndUnlock()
}

// fresh takes packets that arrived on the bearer, unless the handover is over.
func (h *Handover) fresh(packets []Packet) bool {
	h.mu.Lock()
	if h.finished {
		h.mu.Unlock()
		return false
	}
	h.offer(packets, h.core.fresh)
	h.drainAndUnlock()
	return true
}

func (h *Handover) offer(packets []Packet, take func(time.Duration, *Packet) bool) {
	now := h.bearer.ep.now()
	for i := range packets {
		if !take(now, &packets[i]) {
			h.bearer.drop(1)
		}
	}
	h.arm(now)
}

// arm starts the timer if it is not running. The deadline only moves later,
// so an early wake-up arms it again.
func (h *Handover) arm(now time.Duration) {
	if h.core.waiting() && !h.armed {
		h.armed = true
		h.timer = h.bearer.ep.clock.AfterFunc(h.core.deadline-now, h.expire)
	}
}

func (h *Handover) expire() {
	h.mu.Lock()
	now := h.bearer.ep.now()
	h.armed = false
	h.core.expire(now)
	h.arm(now)
	h.drainAndUnlock()
}

// drainAndUnlock delivers what is ready. One caller at a time does so, which
// keeps the order, and without the lock, so that a handler may call back.
func (h *Handover) drainAndUnlock() {
	if h.draining {
		h.mu.Unlock()
		return
	}
	h.draining = true
	for h.core.ready.len() > 0 {
		var array [netio.BatchSize]kept
		some := array[:min(len(array), h.core.ready.len())]
		for i := range some {
			some[i] = h.core.ready.pop()
		}
		h.mu.Unlock()
		h.deliver(some)
		h.mu.Lock()
	}
	h.draining = false
	report := h.core.ended && !h.finished && !h.closed
	end := HandoverEnd{h.bearer, h.core.waited, h.core.cause}
	if h.core.ended && !h.finished {
		h.finished = true
		h.bearer.handover.CompareAndSwap(h, nil)
		if h.armed {
			h.timer.Stop()
		}
	}
	h.mu.Unlock()
	if report {
		h.bearer.ep.emit(end)
	}
}

// deliver delivers and releases up to a batch of packets. All that was held
// goes at once, faster than any reader, so it takes its room along.
func (h *Handover) deliver(some []kept) {
	d := newDispatcher()
	packets := d.run[:len(some)]
	for i, k := range some {
		packets[i] = k.Packet
	}
	d.dirty = len(packets)
	d.deliver(h.bearer, h.core.limit, packets)
	d.release()
	for _, k := range some {
		k.release()
	}
}
