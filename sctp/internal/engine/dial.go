package engine

import (
	"net/netip"
	"slices"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A handshake is what the side that sent INIT keeps until it is established.
type handshake struct {
	local     localOffer
	echo      []byte // the COOKIE ECHO, with any ERROR bundled
	sentAt    Time
	attempts  int // retransmissions of the current chunk
	stale     int // times that a stale cookie made us start over
	extraLife time.Duration
}

// Connect starts an association with the peer that has the given addresses.
// The first is its primary.
func (e *Endpoint) Connect(now Time, addrs []netip.Addr, port uint16) (*Association, error) {
	switch {
	case e.find(addrs, port) != nil:
		return nil, ErrExists
	case e.count >= e.cfg.MaxAssociations:
		return nil, ErrLimit
	case !slices.ContainsFunc(addrs, func(addr netip.Addr) bool { return len(e.routesTo(addr)) > 0 }):
		return nil, ErrNoRoute
	}
	a := e.newAssociation(port)
	a.opening = new(handshake)
	a.setPaths(addrs, netip.Addr{})
	for _, p := range a.paths {
		p.state = PathActive // §5.4 rule 1
		if !p.source.IsValid() {
			p.state, p.errors = PathPotentiallyFailed, 1
		}
	}
	a.startHandshake(now)
	return a, nil
}

func (a *Association) startHandshake(now Time) {
	h := a.opening
	h.local, h.attempts = a.ep.newOffer(), 0
	a.state, a.session = CookieWait, session{localTag: h.local.tag}
	a.sendHandshake(now, a.dataPath())
}

// sendHandshake sends INIT or COOKIE ECHO, and starts T1 (§5.1 A, C).
func (a *Association) sendHandshake(now Time, p *path) {
	a.touch()
	a.opening.sentAt = now
	a.resendAt, a.resendPath = now.Add(p.rto.value), p
	if a.state == CookieEchoed {
		a.post(p, p.source, a.opening.echo)
		return
	}
	e := a.ep
	b := wire.BeginChunk(e.chunks[:0], wire.TypeInit, 0)
	// Supported Address Types is optional, and pion/sctp drops an INIT that has
	// it. Addresses of a family that we lack are ignored instead (§5.1.2).
	b = e.appendOffer(b, &a.opening.local, e.cfg.OutStreams, p.addr, ipv4|ipv6)
	if extra := a.opening.extraLife; extra > 0 {
		b = wire.AppendParam(b, wire.ParamCookiePreservative, be.AppendUint32(nil, uint32(extra.Milliseconds())))
	}
	e.chunks = wire.EndChunk(b, 0)
	a.post(p, p.source, e.chunks)
}

// handshakeTimeout is T1's expiry: try again, on another address (§5.1).
func (a *Association) handshakeTimeout(now Time) {
	if a.opening.attempts++; a.opening.attempts > a.ep.cfg.MaxInitRetransmits {
		a.close(ErrTimeout)
		return
	}
	a.pathTimeout(a.resendPath)
	a.sendHandshake(now, a.alternatePath(a.resendPath))
}

// handshakeAnswered credits the path that INIT or COOKIE ECHO last took.
func (a *Association) handshakeAnswered(in *inbound) {
	if p := in.path; p == a.resendPath {
		if a.opening.attempts == 0 { // §6.3.1 C5
			p.rto.measure(in.now.Sub(a.opening.sentAt), &a.ep.cfg)
		}
		a.pathAnswered(in.now, p)
	}
}

func (e *Endpoint) receiveInitAck(in *inbound) {
	c, rest := wire.NextChunk(in.Body())
	if !c.Valid() || len(rest) > 0 { // §6.10: it travels alone
		e.stats.Malformed++
		return
	}
	peer, refusal := e.readOffer(wire.Init(c), in.source())
	var a *Association
	var other bool
	for _, addr := range peer.addrs { // §5.1.2 D
		switch found := e.byPeer[netip.AddrPortFrom(addr, in.SrcPort())]; {
		case found == nil:
		case found.localTag == in.Tag():
			a = found
		default:
			other = true
		}
	}
	switch {
	case a == nil && other:
		e.stats.BadTag++
	case a == nil:
		e.stray(in)
	case a.state != CookieWait: // §5.2.3
	case other: // going on would look to the peer like a restart of that one
		a.close(ErrExists)
	default:
		a.receiveInitAck(in, peer, refusal)
	}
}

func (a *Association) receiveInitAck(in *inbound, peer *offer, refusal *Abort) {
	if refusal == nil && len(peer.cookie) == 0 {
		refusal = missingParam(wire.ParamCookie)
	}
	if refusal != nil {
		a.refuseInitAck(in, peer.Tag, refusal)
		return
	}
	a.setPaths(peer.addrs, in.env.Local.Addr())
	a.begin(in)
	a.handshakeAnswered(in)
	a.startSession(&a.opening.local, peer, in.now)

	echo := wire.AppendChunk(nil, wire.TypeCookieEcho, 0, peer.cookie)
	var unknown []byte
	for _, p := range peer.unknown {
		if len(unknown)+len(p) <= maxQuote {
			unknown = wire.AppendParam(unknown, p.Type(), p.Value())
		}
	}
	if unknown != nil { // §3.2.2
		echo = wire.AppendCauseChunk(echo, wire.TypeError, 0, wire.CauseUnrecognizedParams, unknown)
	}
	a.state, a.opening.echo, a.opening.attempts = CookieEchoed, echo, 0
	a.sendHandshake(in.now, a.replyPath(in))
}

func missingParam(t wire.ParamType) *Abort {
	return &Abort{Code: wire.CauseMissingParam, Info: be.AppendUint16(be.AppendUint32(nil, 1), uint16(t))}
}

// refuseInitAck ends a handshake whose INIT ACK we cannot accept (§5.1).
func (a *Association) refuseInitAck(in *inbound, tag wire.Tag, why *Abort) {
	var flags wire.Flags
	if tag == 0 { // §3.3.3
		tag, flags = in.Tag(), wire.FlagReflected
	}
	a.ep.post(in.env, a.peerPort, tag, wire.AppendCauseChunk(nil, wire.TypeAbort, flags, why.Code, why.Info))
	a.close(why)
}

func (a *Association) receiveCookieAck(in *inbound) {
	if a.state == CookieEchoed { // §5.2.5
		a.handshakeAnswered(in)
		a.establish(in.now, Up, nil)
	}
}

// receiveStaleCookie starts over, asking for a cookie that lasts (§5.2.6,
// option 3). The cause says by how many microseconds this one was late.
func (a *Association) receiveStaleCookie(now Time, info []byte) {
	h := a.opening
	if h.stale++; h.stale > a.ep.cfg.MaxInitRetransmits {
		a.close(&Abort{Code: wire.CauseStaleCookie, Remote: true, Err: ErrRefused})
		return
	}
	margin := time.Second
	if len(info) >= 4 && be.Uint32(info) != 0 {
		margin = min(margin, time.Duration(be.Uint32(info))*time.Microsecond)
	}
	h.extraLife = now.Sub(h.sentAt) + margin + time.Millisecond
	a.startHandshake(now)
}

// startSession sets the sequence state from the two offers. The peer's came at heard.
func (a *Association) startSession(local *localOffer, peer *offer, heard Time) {
	cfg := &a.ep.cfg
	a.session = session{
		localTag:   local.tag,
		peerTag:    peer.Tag,
		peerTagAt:  heard,
		outStreams: min(cfg.OutStreams, peer.InStreams), // §5.1.1
		inStreams:  min(cfg.InStreams, peer.OutStreams),
		auth:       cfg.Auth.start(&local.random, &peer.auth),
		flight:     newFlight(local.tsn),
		sender:     sender{peerWindow: window(peer.Window), peerBuffer: window(peer.Window)},
		arrivals:   arrivals{cum: peer.TSN - 1, highest: peer.TSN - 1},
		ack:        ackState{offered: cfg.ReceiveBuffer},
	}
}

// establish enters ESTABLISHED and tells the application.
func (a *Association) establish(now Time, kind NoticeKind, undelivered []Undelivered) {
	a.state, a.opening, a.resendAt = Established, nil, 0
	a.notify(&Notice{Kind: kind, OutStreams: a.outStreams, InStreams: a.inStreams, Undelivered: undelivered})
	for _, p := range a.paths {
		if p.state != PathActive && p.state != PathUnconfirmed {
			a.notifyPath(p)
		}
		a.scheduleHeartbeat(now, p)
	}
}
