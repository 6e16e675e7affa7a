package gtpu

import (
	"net/netip"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack/qos"
)

// supported is what a Supported Extension Headers Notification lists.
var supported = func() (list []wire.ExtensionType) {
	for t := range 256 {
		if t := wire.ExtensionType(t); t.Known() {
			list = append(list, t)
		}
	}
	return list
}()

// envelope addresses a datagram to the GTP-U port at the far end of p.
func (e *Endpoint) envelope(p Path, class qos.Class) netio.Envelope {
	return netio.Envelope{
		Local:    netip.AddrPortFrom(p.Local, e.cfg.Port),
		Remote:   netip.AddrPortFrom(p.Remote, e.cfg.Port),
		TOS:      uint8(e.cfg.QoS.DSCP(class)) << 2,
		Fragment: true, // TS 36.414 §5.3
	}
}

func pathOf(env *netio.Envelope) Path { return Path{env.Local.Addr(), env.Remote.Addr()} }

// signal sends one signalling message.
func (e *Endpoint) signal(env netio.Envelope, m wire.Message, elements wire.Elements) error {
	var scratch [48]byte
	payload, err := elements.Append(scratch[:0])
	if err != nil {
		return err
	}
	m.Payload = payload
	b := batch{ep: e}
	if data, err := m.Append(b.reserve()); err != nil {
		b.err = err
	} else {
		b.out.Commit(env, data)
	}
	return b.flush()
}

// Each class of reply has its own budget, so that a flood of one starves no other.
const (
	echoToStranger = iota
	errorToStranger
	errorToPeer
	replyClasses
)

// mayReply reports whether a message of type t may be sent to a sender now.
func (e *Endpoint) mayReply(t wire.MessageType, to netip.Addr) bool {
	if !isUnicast(to) {
		return false
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	class := errorToStranger
	switch peer := len(e.paths[to]) > 0; {
	case peer && t == wire.EchoResponse:
		return true
	case peer:
		class = errorToPeer
	case t == wire.EchoResponse:
		class = echoToStranger
	}
	if !e.limits[class].Allow(e.now()) {
		e.counters.suppressed.Add(1)
		return false
	}
	return true
}

// reply answers the datagram in env from the address that it was sent to, and
// reports whether the rate limit let it.
func (e *Endpoint) reply(env *netio.Envelope, m wire.Message, elements wire.Elements) bool {
	if !e.mayReply(m.Type, env.Remote.Addr()) {
		return false
	}
	// TS 29.281 §4.4.2: only an Echo Response goes to the sender's own port.
	back := e.envelope(pathOf(env), qos.Class{})
	if m.Type == wire.EchoResponse {
		back.Remote = env.Remote
	}
	m.Seq.Valid = true              // §5.1
	_ = e.signal(back, m, elements) // counted; the peer will ask again
	return true
}

func (e *Endpoint) sendErrorIndication(env *netio.Envelope, teid TEID) {
	var scratch [4]byte
	e.reply(env,
		wire.Message{Type: wire.ErrorIndication, Extensions: wire.Extensions(scratch[:0]).AppendUDPPort(env.Remote.Port())},
		wire.Elements{TEID: wire.Some(teid), Peer: env.Local.Addr(), RecoveryTime: e.recovery})
}

// refuseExtension drops a message. TS 29.281 §5.2.1: the sender of a G-PDU or
// a request is told, and it is logged, here at the same limited rate.
func (e *Endpoint) refuseExtension(env *netio.Envelope, t wire.MessageType, kind wire.ExtensionType) {
	e.counters.unknownExtension.Add(1)
	if t != wire.GPDU && t != wire.EchoRequest {
		return
	}
	if e.reply(env, wire.Message{Type: wire.SupportedExtensions}, wire.Elements{Supported: supported}) {
		e.cfg.Logger.Warn("dropped a GTP-U message with an unknown extension header", "from", env.Remote, "message", t, "extension", kind)
	}
}

// handleSignal takes every message but G-PDUs and End Markers.
func (e *Endpoint) handleSignal(env *netio.Envelope, m *wire.Message) {
	if kind, ok := firstRefused(m.Extensions, false); ok {
		e.refuseExtension(env, m.Type, kind)
		return
	}
	var elements wire.Elements
	err := elements.Parse(m.Payload)
	expected := true
	switch {
	case m.Type == wire.EchoRequest: // §7.2.1: always answered; it needs no element
		e.reply(env, wire.Message{Type: wire.EchoResponse, Seq: m.Seq}, wire.Elements{Recovery: true, RecoveryTime: e.recovery})
	case err != nil || !elements.Complete(m.Type):
		e.counters.malformed.Add(1)
		return
	case m.Type == wire.EchoResponse:
		expected = m.Seq.Valid && e.handleEchoResponse(env.Remote.Addr(), m.Seq.Value)
	case m.Type == wire.ErrorIndication:
		expected = e.handleErrorIndication(env, Addr{elements.Peer.Unmap(), elements.TEID.Value})
	case m.Type == wire.SupportedExtensions:
		if expected = e.isPeer(env.Remote.Addr()); expected {
			e.emit(ExtensionRefused{env.Remote.Addr(), elements.Supported})
		}
	case m.Type == wire.TunnelStatus:
		e.handleTunnelStatus(env, m.TEID, elements.Status.Value)
	default:
		expected = false
	}
	if !expected {
		e.counters.unexpected.Add(1)
	} else if elements.RecoveryTime.Valid {
		e.noteRecovery(pathOf(env), elements.RecoveryTime.Value)
	}
}

func (e *Endpoint) isPeer(ip netip.Addr) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.paths[ip]) > 0
}

// handleErrorIndication tells the tunnels that send to remote, and reports
// whether there are any. The message may come from any address of the peer
// (§4.4.3.4), so only its elements name the tunnel.
func (e *Endpoint) handleErrorIndication(env *netio.Envelope, remote Addr) bool {
	var concerned []*Tunnel
	e.mu.Lock()
	for _, p := range e.paths[remote.IP] {
		for t := p.tunnels[remote.TEID]; t != nil; t = t.next {
			if env.Remote.Addr() == remote.IP || t.admit(t.state.Load(), env) {
				concerned = append(concerned, t)
			}
		}
	}
	e.mu.Unlock()
	for _, t := range concerned {
		t.counters.errorIndications.Add(1)
		e.emit(ErrorIndication{t, remote})
	}
	return len(concerned) > 0
}

func (e *Endpoint) handleTunnelStatus(env *netio.Envelope, teid TEID, status wire.Status) {
	t := e.tunnels.find(Addr{env.Local.Addr(), teid})
	if t == nil {
		e.counters.unknownTEID.Add(1)
	} else if s := t.state.Load(); s != nil && t.admit(s, env) {
		e.emit(TunnelStatus{t, status})
	}
}
