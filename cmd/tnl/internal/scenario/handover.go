package scenario

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
)

var (
	eventHandover       = newEventKind("handover")
	eventHandoverFailed = newEventKind("handover_failed")
	eventEndMarker      = newEventKind("end_marker")
	eventMarkerLost     = newEventKind("marker_lost")
)

// A handover moves an E-RAB to another eNB over X2 (TS 36.300 §10.1.2.1.1).
// Its methods are the user plane's steps, in their order. What one returns is
// what X2AP or S1AP would carry to the node of the next.
type handover struct {
	erab           *erabTraffic
	source, target *cell
	to             host
	incoming       *gtpu.Handover
	outgoing       gtpu.Forwarding
}

// newHandover begins a handover to an eNB. The caller ends it with release.
func (t *erabTraffic) newHandover(to host) (*handover, error) {
	switch {
	case t.moving != nil:
		return nil, errors.New("the last handover is not over")
	case to.Node == t.serving.Node:
		return nil, fmt.Errorf("%s serves the UE already", to.Name())
	}
	t.moving = &handover{erab: t, source: t.serving, to: to}
	return t.moving, nil
}

// prepare is the target taking a HANDOVER REQUEST. It returns the forwarding
// ends for the acknowledgement.
func (h *handover) prepare() (ends gtpu.ForwardingAddrs, err error) {
	t := h.erab
	x2, err := h.x2Addr()
	if err != nil {
		return ends, err
	}
	if h.target, err = t.newCell(h.to); err != nil {
		return ends, err
	}
	if h.incoming, err = h.target.s1.ExpectForwarding(gtpu.HandoverConfig{Downlink: x2}); err != nil {
		return ends, err
	}
	h.target.endpoint.listeners = append(h.target.endpoint.listeners, h.noteEnd)
	t.log(eventHandover, h.to.Node, "admits the UE, and takes forwarded data on %v", h.incoming.Addrs().Downlink)
	return h.incoming.Addrs(), nil
}

// x2Addr returns the target's address for forwarded data: on a link that only
// the eNBs share if there is one, and otherwise on the gateway's.
func (h *handover) x2Addr() (netip.Addr, error) {
	r, direct := h.erab.run, host{Node: h.to.Node}
	for _, addr := range h.to.addrs {
		if r.subnets[place{h.to.Node, addr}].Port(h.erab.gateway.Node) == nil {
			direct.addrs = append(direct.addrs, addr)
		}
	}
	direct.addrs = append(direct.addrs, h.to.addrs...)
	_, addr, err := r.route(h.source.host, direct)
	return addr, err
}

func (h *handover) noteEnd(e gtpu.Event) {
	end, ok := e.(gtpu.HandoverEnd)
	if !ok || end.Tunnel != h.target.s1 {
		return
	}
	h.erab.held += end.Held
	if end.Err != nil {
		h.erab.log(eventMarkerLost, h.to.Node, "%v: %d fresh packets go on", end.Err, end.Held)
		return
	}
	h.erab.log(eventEndMarker, h.to.Node, "End Marker after %d forwarded packets: the %d fresh ones that waited go on",
		h.incoming.Downlink.Stats().PacketsReceived-1, end.Held)
}

// forward is the source taking the acknowledgement: it sends the UE away and
// starts to forward. It also gives the target the next PDCP number, as the SN
// STATUS TRANSFER does, and returns that number.
func (h *handover) forward(ends gtpu.ForwardingAddrs) (next wire.PDCPSN, err error) {
	var backlog []gtpu.Packet
	for _, s := range h.source.unacked {
		backlog = append(backlog, gtpu.Packet{Payload: s.packet, Extensions: wire.Extensions(nil).AppendLongPDCPNumber(s.sn)})
	}
	if h.outgoing, err = h.source.s1.Forward(ends, backlog...); err != nil {
		return 0, err
	}
	h.source.attached, h.target.nextSN = false, h.source.nextSN
	h.erab.log(eventHandover, h.source.Node, "sends the UE to %s, and forwards %d unacknowledged packets with their PDCP numbers", h.to.Name(), len(backlog))
	return h.source.nextSN, nil
}

// attach is the UE arriving at the target. It returns the end for the PATH
// SWITCH REQUEST.
func (h *handover) attach() gtpu.Addr {
	h.erab.log(eventHandover, h.to.Node, "has the UE, with %d packets waiting for it", len(h.target.unacked))
	h.erab.serving, h.target.attached = h.target, true
	h.target.transmit()
	return h.target.s1.Local()
}

// switchPath is the gateway moving the downlink.
func (h *handover) switchPath(end gtpu.Addr) error {
	if err := h.erab.downlink.Switch(end); err != nil {
		return err
	}
	h.erab.handovers++
	h.erab.log(eventHandover, h.erab.gateway.Node, "switches the path to %s, after an End Marker to %s", h.to.Name(), h.source.Name())
	return nil
}

// release is the UE CONTEXT RELEASE. It also ends a handover that failed at
// any step, and then the UE stays where it is.
func (h *handover) release() {
	t := h.erab
	if h.outgoing.Downlink != nil {
		t.forwarded += int(h.outgoing.Downlink.Stats().BytesSent) / int(t.Size)
	}
	h.outgoing.Close()
	if h.incoming != nil {
		h.incoming.Close()
	}
	for _, c := range []*cell{h.source, h.target} {
		if c != nil && c != t.serving {
			c.s1.Close()
			t.log(eventHandover, c.Node, "releases the bearer")
		}
	}
	t.moving = nil
}

// fail puts the cause on the timeline, and releases.
func (h *handover) fail(err error) {
	h.erab.run.log(eventHandoverFailed, nil, "the handover of %v to %s fails: %v", h.erab.Name, h.to.Name(), err)
	h.release()
}

// handoverAction runs a handover: over an X2 interface, or with fixed delays in
// the place of signalling.
type handoverAction struct {
	Traffic      name          `yaml:"handover"`
	To           name          `yaml:"to,required"`
	Over         name          `yaml:"over"`
	Signalling   time.Duration `yaml:"signalling"`
	Interruption time.Duration `yaml:"interruption"`
}

func newHandoverAction() *handoverAction {
	return &handoverAction{Signalling: 10 * time.Millisecond, Interruption: 30 * time.Millisecond}
}

// releaseAfter leaves time for the End Marker, or for the wait for it to end.
const releaseAfter = 500 * time.Millisecond

func (a *handoverAction) prepare(r *run) (func(), error) {
	t, err := trafficNamed[*erabTraffic](r, a.Traffic, "erab")
	if err != nil {
		return nil, err
	}
	to, err := r.host(a.To, t.Links)
	if err != nil {
		return nil, err
	}
	var x2 *x2Traffic
	if a.Over.given() {
		if x2, err = trafficNamed[*x2Traffic](r, a.Over, "x2"); err != nil {
			return nil, err
		}
		if x2.endAt(to.Node) == nil {
			return nil, a.Over.value.Errorf("traffic %q does not reach node %q", a.Over, a.To)
		}
	}
	_, _, err = r.route(t.gateway, to)
	return func() {
		h, err := t.newHandover(to)
		if err != nil {
			r.log(eventHandoverFailed, nil, "no handover of %v to %v: %v", a.Traffic, a.To, err)
			return
		}
		t.log(eventHandover, h.source.Node, "asks %v to take the UE", a.To)
		if x2 != nil {
			x2.begin(h, a)
		} else {
			a.run(r, h)
		}
	}, err
}

func (a *handoverAction) run(r *run, h *handover) {
	var (
		ends gtpu.ForwardingAddrs
		s1   gtpu.Addr
	)
	type step struct {
		after time.Duration
		do    func() error
	}
	var next func(steps ...step)
	next = func(steps ...step) {
		if len(steps) == 0 {
			r.net.AfterFunc(releaseAfter, h.release)
			return
		}
		r.net.AfterFunc(steps[0].after, func() {
			if err := steps[0].do(); err != nil {
				h.fail(err)
			} else {
				next(steps[1:]...)
			}
		})
	}
	next(
		step{a.Signalling, func() (err error) { ends, err = h.prepare(); return err }},
		step{a.Signalling, func() error { _, err := h.forward(ends); return err }},
		step{a.Interruption, func() error { s1 = h.attach(); return nil }},
		step{a.Signalling, func() error { return h.switchPath(s1) }},
	)
}
