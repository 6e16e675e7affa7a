package engine

import (
	"net/netip"
	"slices"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// This file is §5.2: handshake chunks for an association that already exists,
// because both sides dialled at once or the peer has restarted.

func (a *Association) receiveInit(in *inbound, peer *offer) {
	e := a.ep
	if !e.mayReply(in, &e.initRate) {
		return
	}
	switch a.state {
	case CookieWait:
		a.answerCrossedInit(in, peer)
		return
	case ShutdownAckSent: // §9.2: the SHUTDOWN COMPLETE was lost
		a.postChunk(a.dataPath(), wire.TypeShutdownAck)
		return
	}
	// §5.2.1, §5.2.2: else anyone who knows one address could divert the association.
	if added := a.newAddrs(peer.addrs); len(added) > 0 {
		why := &Abort{Code: wire.CauseRestartNewAddresses}
		for _, addr := range added {
			why.Info = wire.AppendAddr(why.Info, addr)
		}
		e.refuse(in, peer.Tag, wire.TypeAbort, why)
		return
	}
	if a.tieTags == 0 {
		a.tieTags = uint64(e.newTag())<<32 | uint64(e.newTag())
	}
	c := cookie{tieTags: a.tieTags, peer: peer}
	if a.state == CookieEchoed {
		c.local = a.opening.local // §5.2.1
	} else {
		c.local = e.newOffer() // §5.2.2
	}
	e.sendInitAck(in, in.env, c)
}

// answerCrossedInit repeats our own offer, to an address that both the
// application and the INIT have named (§5.2.1 rules 1 to 3).
func (a *Association) answerCrossedInit(in *inbound, peer *offer) {
	env := in.env
	if i := slices.IndexFunc(peer.addrs, func(addr netip.Addr) bool { return a.pathTo(addr) != nil }); i > 0 {
		peer.addrs[0], peer.addrs[i] = peer.addrs[i], peer.addrs[0]
		p := a.pathTo(peer.addrs[0])
		env = a.envelope(p, p.source)
	}
	a.ep.sendInitAck(in, env, cookie{local: a.opening.local, peer: peer})
}

// receiveCookie applies §5.2.4, and reports whether the cookie deserves a
// COOKIE ACK.
func (a *Association) receiveCookie(in *inbound, c *cookie) bool {
	action := classifyCookie(tagSet{a.localTag, a.peerTag, a.tieTags}, tagSet{c.local.tag, c.peer.Tag, c.tieTags})
	switch {
	case action == cookieDuplicate:
		if a.state == CookieEchoed {
			a.establish(in.now, Up, nil)
		}
	case action == cookieIgnored || a.sharesAddrs(c.peer.addrs):
		a.ep.stats.BadCookies++
		return false
	case a.state == ShutdownAckSent:
		a.postChunk(a.dataPath(), wire.TypeShutdownAck)
		a.ep.refuse(in, c.peer.Tag, wire.TypeError, &Abort{Code: wire.CauseCookieInShutdown})
		return false
	case a.state.opening():
		a.adopt(in, c)
		a.establish(in.now, Up, nil)
	case action == cookieCollision && c.created <= a.peerTagAt:
		a.ep.stats.BadCookies++ // from a life of the peer before the one that we know
		return false
	default:
		// Action B on an established association comes here too: a peer that
		// has changed its tag has lost its sequence state with it.
		a.restart(in, c)
	}
	return true
}

// sharesAddrs reports whether another association has any of addrs.
func (a *Association) sharesAddrs(addrs []netip.Addr) bool {
	return a.ep.find(a.newAddrs(addrs), a.peerPort) != nil
}

// restart is action A. Unread messages stay, in front of the notice; unsent
// ones were meant for the peer's past life, and go back to the application.
func (a *Association) restart(in *inbound, c *cookie) {
	undelivered := a.endSession()
	primary := a.primary.addr
	a.paths, a.primary = nil, nil
	a.adopt(in, c)
	if p := a.pathTo(primary); p != nil {
		a.primary = p
	}
	a.counters.Restarts++
	a.establish(in.now, Restart, undelivered)
	if a.closeWanted {
		a.state = ShutdownPending
	}
}
