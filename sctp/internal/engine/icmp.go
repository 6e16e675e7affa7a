package engine

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

var (
	errNoSCTP        = errors.New("ICMP says that the peer has no SCTP there")
	errRefusedByICMP = fmt.Errorf("%w: %w", ErrRefused, errNoSCTP)
)

// ICMP processes an error about a packet that we sent (§10).
func (e *Endpoint) ICMP(now Time, m *netio.ICMPError) {
	a := e.quoted(m)
	if a == nil {
		e.stats.ICMPIgnored++
		return
	}
	e.stats.ICMPAccepted++
	a.touch()
	p := a.pathTo(m.Remote.Addr())
	switch m.Kind {
	case netio.TooBig: // ICMP7
		probing := p.mtu.probeAt != 0
		lowered := p.mtu.tooBig(p.addr, m.MTU, now, e.cfg.ProbeMTU)
		if lowered {
			a.resendLargerThan(p, m.MTU)
		}
		if (lowered || probing) && p.mtu.probeAt == 0 && a.state.sendsData() {
			a.sendProbe(now, p)
		}
	case netio.HostUnreachable: // ICMP9; one error, however many packets bounce
		if p.errors == 0 && a.state.sendsData() {
			a.pathError(p)
			a.scheduleHeartbeat(now, p)
		}
	case netio.PortUnreachable: // ICMP3, except that RFC 6951 §5.5 maps it to ICMP8
		if m.Remote.Port() != 0 {
			a.protocolUnreachable(p)
		}
	case netio.ProtocolUnreachable:
		a.protocolUnreachable(p)
	}
}

// protocolUnreachable is ICMP8. An address that was never confirmed may be
// somebody else's, who must not be able to end the association.
func (a *Association) protocolUnreachable(p *path) {
	switch {
	case p.state == PathUnconfirmed:
	case a.state == ShutdownAckSent:
		a.close(nil) // the peer finished and left
	case a.state.opening():
		a.close(errRefusedByICMP)
	default:
		a.close(&Abort{Remote: true, Err: errNoSCTP})
	}
}

// quoted returns the association that sent the quoted packet (ICMP5, ICMP6).
func (e *Endpoint) quoted(m *netio.ICMPError) *Association {
	const throughTag, throughInitiateTag = 8, wire.HeaderLen + wire.ChunkHeaderLen + 4
	p := wire.Packet(m.Data)
	if len(p) < throughTag || p.SrcPort() != e.port {
		return nil
	}
	a := e.byPeer[netip.AddrPortFrom(m.Remote.Addr(), p.DstPort())]
	switch {
	case a == nil:
	case p.Tag() != 0:
		if p.Tag() == a.peerTag {
			return a
		}
	case a.state == CookieWait && len(p) >= throughInitiateTag:
		init := wire.Chunk(p.Body())
		if init.Type() == wire.TypeInit && wire.Tag(be.Uint32(init.Value())) == a.localTag {
			return a
		}
	}
	return nil
}
