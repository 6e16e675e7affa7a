package gtpu

import (
	"sync"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/netio"
)

// A receiver is an Endpoint as its socket sees it.
type receiver Endpoint

// A dispatcher sorts one received batch. Neighbouring packets of one tunnel
// form a run, which is counted and delivered as one. All that is relayed
// leaves in one batch, unless a handler or an event comes between: user code
// never runs under the sending lock.
type dispatcher struct {
	tunnel *Tunnel // of the run
	state  *state
	run    []Packet
	dirty  int   // how much of the run's array points into borrowed buffers
	relays batch // holds its endpoint's sending lock while it has one
}

var dispatchers = sync.Pool{New: func() any {
	return &dispatcher{run: make([]Packet, 0, netio.BatchSize)}
}}

func newDispatcher() *dispatcher { return dispatchers.Get().(*dispatcher) }

func (d *dispatcher) release() {
	d.flush()
	clear(d.run[:d.dirty])
	d.dirty = 0
	dispatchers.Put(d)
}

func (r *receiver) HandleDatagrams(datagrams []netio.Datagram) {
	e := (*Endpoint)(r)
	if !e.bound.Load() {
		return
	}
	e.counters.received.Add(uint64(len(datagrams)))
	d := newDispatcher()
	var m wire.Message
	for i := range datagrams {
		env := &datagrams[i].Envelope
		switch {
		case m.Parse(datagrams[i].Data) != nil:
			e.counters.malformed.Add(1)
		case m.Type == wire.GPDU || m.Type == wire.EndMarker:
			d.accept(e, env, &m)
		default:
			d.flush()
			e.handleSignal(env, &m)
		}
	}
	d.release()
}

// accept adds a G-PDU or an End Marker to its tunnel's run.
func (d *dispatcher) accept(e *Endpoint, env *netio.Envelope, m *wire.Message) {
	local := Addr{env.Local.Addr(), m.TEID}
	if d.tunnel == nil || d.tunnel.local != local || len(d.run) == cap(d.run) {
		d.endRun()
		if t := e.tunnels.find(local); t != nil {
			if s := t.state.Load(); s != nil {
				d.tunnel, d.state = t, s
			}
		}
	}
	if d.tunnel == nil {
		e.counters.unknownTEID.Add(1)
		// TS 29.281 §7.3.1, §7.3.2: neither TEID 0 nor an End Marker is answered.
		if m.TEID != 0 && m.Type == wire.GPDU {
			e.sendErrorIndication(env, m.TEID)
		}
		return
	}
	if !d.tunnel.admit(d.state, env) {
		return
	}
	if len(m.Extensions) > 0 {
		if kind, ok := firstRefused(m.Extensions, d.state.relay != nil); ok {
			d.flush()
			e.refuseExtension(env, m.Type, kind)
			return
		}
	}
	p := Packet{Payload: m.Payload, Extensions: m.Extensions, Seq: m.Seq, NPDU: m.NPDU, From: env.Remote}
	if m.Type == wire.EndMarker {
		p.EndMarker, p.Payload = true, nil
	}
	d.run = append(d.run, p)
}

// admit reports whether the tunnel takes messages from that sender.
func (t *Tunnel) admit(s *state, env *netio.Envelope) bool {
	if s.accepts(env.Remote.Addr()) {
		return true
	}
	t.counters.refused.Add(1)
	t.ep.counters.refused.Add(1)
	return false
}

// firstRefused finds a header that must be understood and is not (TS 29.281 §5.2.1).
func firstRefused(chain wire.Extensions, relay bool) (wire.ExtensionType, bool) {
	for kind := range chain.All() {
		if !kind.Known() && (kind.RequiredAtRelay() || !relay && kind.RequiredAtEndpoint()) {
			return kind, true
		}
	}
	return 0, false
}

func (d *dispatcher) endRun() {
	t, run := d.tunnel, d.run
	d.tunnel, d.state, d.run, d.dirty = nil, nil, run[:0], max(d.dirty, len(run))
	if len(run) == 0 {
		return
	}
	bytes := 0
	for i := range run {
		bytes += len(run[i].Payload)
	}
	t.counters.received.Add(uint64(len(run)))
	t.counters.receivedBytes.Add(uint64(bytes))
	if h := t.handover.Load(); h != nil {
		d.flushRelays()
		if h.fresh(run) {
			return
		}
	}
	d.deliver(t, 0, run)
}

// deliver hands packets to whatever consumes the tunnel. If that is a reader,
// its buffer gets extra bytes of room.
func (d *dispatcher) deliver(t *Tunnel, extra int, packets []Packet) {
	for {
		switch s := t.state.Load(); {
		case s == nil:
			t.drop(len(packets))
		case s.relay != nil:
			if d.relays.ep != s.relay.ep {
				d.flushRelays()
				d.relays.ep = s.relay.ep
				d.relays.ep.sending.RLock()
			}
			d.relays.relay(t, s.relay, packets)
		case s.handler != nil:
			d.flushRelays()
			s.handler(t, packets)
		case !t.enqueue(s, extra, packets):
			continue // the tunnel changed meanwhile
		}
		return
	}
}

func (d *dispatcher) flushRelays() {
	if d.relays.ep != nil {
		_ = d.relays.flush() // counted; there is no caller to tell
		d.relays.ep.sending.RUnlock()
		d.relays = batch{}
	}
}

// flush finishes all that has been accepted so far.
func (d *dispatcher) flush() {
	d.endRun()
	d.flushRelays()
}
