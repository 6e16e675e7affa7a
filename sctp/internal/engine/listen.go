package engine

import (
	"math"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// receiveInit answers an INIT. It changes no association, and creates none (§5.1 B).
func (e *Endpoint) receiveInit(in *inbound) {
	c, ok := in.Init()
	if !ok {
		e.stats.Malformed++
		return
	}
	peer, refusal := e.readOffer(c, in.source())
	a := e.find(peer.addrs, in.SrcPort())
	switch {
	case a == nil && !e.listening:
		e.stray(in)
	case refusal != nil:
		e.refuse(in, peer.Tag, wire.TypeAbort, refusal)
	case a != nil:
		a.receiveInit(in, peer)
	case e.count >= e.cfg.MaxAssociations:
		e.refuseForLimit(in, peer.Tag)
	case e.mayReply(in, &e.initRate):
		e.sendInitAck(in, in.env, cookie{local: e.newOffer(), peer: peer})
	}
}

func (e *Endpoint) refuseForLimit(in *inbound, tag wire.Tag) {
	e.stats.AssociationLimit++
	e.refuse(in, tag, wire.TypeAbort, &Abort{Code: wire.CauseOutOfResource})
}

func (e *Endpoint) sendInitAck(in *inbound, env netio.Envelope, c cookie) {
	peer := c.peer
	c.created, c.peerPort = in.now, in.SrcPort()
	c.expires = in.now.Add(e.cfg.CookieLife + min(peer.extraLife, maxExtraLife))
	e.replies = e.appendCookie(e.replies[:0], &c)

	b := wire.BeginChunk(e.chunks[:0], wire.TypeInitAck, 0)
	b = e.appendOffer(b, &c.local, min(e.cfg.OutStreams, peer.InStreams), env.Remote.Addr(), peer.families)
	b = wire.AppendParam(b, wire.ParamCookie, e.replies)
	limit := len(b) + maxQuote // §12.4: reports are optional when they would make it large
	for _, p := range peer.unknown {
		if len(b)+len(p) <= limit {
			b = wire.AppendParam(b, wire.ParamUnrecognized, p)
		}
	}
	e.chunks = wire.EndChunk(b, 0)
	e.post(env, in.SrcPort(), peer.Tag, e.chunks)
}

// receiveCookie handles a packet whose COOKIE ECHO starts chunks. auth is the
// AUTH chunk in front of it, if there is one.
func (e *Endpoint) receiveCookie(in *inbound, auth wire.Chunk, chunks []byte) {
	echo, rest := wire.NextChunk(chunks)
	if echo == nil || (auth != nil && !auth.Valid()) {
		e.stats.Malformed++
		return
	}
	c, ok := e.openCookie(in.now, echo.Value(), in.source())
	if !ok || c.peerPort != in.SrcPort() || c.local.tag != in.Tag() { // §5.1.5 steps 1 to 3
		e.stats.BadCookies++
		return
	}
	a := e.find(c.peer.addrs, c.peerPort)
	if !e.authenticateCookie(in, auth != nil, a, &c) {
		return
	}
	// §5.2.4 step 3: the cookie that made an association never goes stale for it.
	own := a != nil && a.localTag == c.local.tag && a.peerTag == c.peer.Tag
	if in.now > c.expires && !own { // §5.1.5 step 4
		e.stats.StaleCookies++
		late := min(in.now.Sub(c.expires).Microseconds(), math.MaxUint32)
		e.refuse(in, c.peer.Tag, wire.TypeError, &Abort{Code: wire.CauseStaleCookie, Info: be.AppendUint32(nil, uint32(late))})
		return
	}
	if a == nil {
		a = e.accept(in, &c)
	} else if !a.receiveCookie(in, &c) {
		return
	}
	if a != nil {
		a.begin(in)
		a.replyCookieAck(in)
		a.process(in, rest)
	}
}

// accept builds an association from a valid cookie (§5.1.5 step 5), or returns nil.
func (e *Endpoint) accept(in *inbound, c *cookie) *Association {
	switch {
	case !e.listening || e.retired.has(c.local.tag):
		e.refuse(in, c.peer.Tag, wire.TypeAbort, &Abort{})
	case e.count >= e.cfg.MaxAssociations:
		e.refuseForLimit(in, c.peer.Tag)
	case e.backlog >= e.cfg.Backlog:
		e.stats.BacklogFull++ // no ABORT: there may be room when the peer retransmits
	default:
		a := e.newAssociation(c.peerPort)
		a.inBacklog = true
		e.backlog++
		a.adopt(in, c)
		a.establish(in.now, Up, nil)
		return a
	}
	return nil
}

// adopt takes the peer's addresses and the sequence state from a cookie.
func (a *Association) adopt(in *inbound, c *cookie) {
	a.setPaths(c.peer.addrs, in.env.Local.Addr())
	if p := a.pathTo(c.peer.addrs[0]); p.state == PathUnconfirmed {
		p.state = PathActive // §5.4 rule 2
	}
	for _, p := range a.paths {
		p.udpPort = in.env.Remote.Port()
	}
	a.startSession(&c.local, c.peer, c.created)
}

func (a *Association) replyCookieAck(in *inbound) {
	b := wire.AppendChunk(a.ep.chunks[:0], wire.TypeCookieAck, 0, nil)
	if in.path.state == PathUnconfirmed { // §5.4: only together with a nonce
		b = appendHeartbeat(b, in.now, in.path, 0)
	}
	a.reply(in, in.path, b)
}

// newAddrs returns those of addrs that the association does not have.
func (a *Association) newAddrs(addrs []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(addrs), func(addr netip.Addr) bool { return a.pathTo(addr) != nil })
}
