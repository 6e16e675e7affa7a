package ip

import (
	"net/netip"

	"github.com/tnlstack/tnl/internal/netio"
)

// ICMPKind classifies an ICMP message by its type and code. It returns zero
// for those that no protocol acts on.
func ICMPKind(v4 bool, typ, code uint8) netio.ICMPKind {
	switch {
	case v4 && typ == 3 && code == 2, !v4 && typ == 4 && code == 1:
		return netio.ProtocolUnreachable
	case v4 && typ == 3 && code == 3, !v4 && typ == 1 && code == 4:
		return netio.PortUnreachable
	case v4 && typ == 3 && code == 4, !v4 && typ == 2:
		return netio.TooBig
	case v4 && typ == 3, !v4 && typ == 1:
		return netio.HostUnreachable
	}
	return 0
}

// An ICMPError is a view of an ICMP error message.
type ICMPError struct {
	Kind  netio.ICMPKind
	MTU   int
	Quote Packet // usually cut short
}

// Parse points e at the payload of p, and reports whether that is an intact
// error which quotes at least 8 bytes from the start of a datagram.
func (e *ICMPError) Parse(p *Packet) bool {
	b, v4 := p.Payload, p.Dst.Is4()
	var pseudo uint16
	switch {
	case len(b) < icmpLen:
		return false
	case v4 && p.Protocol == ICMPv4:
		e.MTU = int(be.Uint16(b[6:]))
	case !v4 && p.Protocol == ICMPv6:
		e.MTU = int(min(be.Uint32(b[4:]), 0xffff))
		pseudo = PseudoSum(p.Data, ICMPv6, len(b))
	default:
		return false
	}
	if e.Kind = ICMPKind(v4, b[0], b[1]); e.Kind == 0 || Sum(b, pseudo) != 0xffff {
		return false
	}
	if e.Kind != netio.TooBig {
		e.MTU = 0
	}
	_, ok := e.Quote.parseStart(b[icmpLen:])
	return ok && e.Quote.Offset == 0 && e.Quote.Src.Is4() == v4 && len(e.Quote.Payload) >= 8
}

// Report returns an error about UDP or SCTP as its sender's Handler takes it,
// and says which socket that is. UDP from encapPort, unless zero, holds SCTP.
func (e *ICMPError) Report(encapPort uint16) (_ netio.ICMPError, protocol netio.Protocol, port uint16) {
	q := &e.Quote
	protocol, data := netio.Protocol(q.Protocol), q.Payload
	var from, to uint16
	if protocol == netio.UDP {
		from, to = Ports(data)
		port, data = from, data[UDPLen:]
		if from == encapPort && from != 0 && len(data) >= 4 {
			protocol = netio.SCTP // RFC 6951 §5.5
		}
	}
	if protocol == netio.SCTP {
		port, _ = Ports(data)
	}
	env := netio.Envelope{Local: netip.AddrPortFrom(q.Src, from), Remote: netip.AddrPortFrom(q.Dst, to), TOS: q.TOS}
	return netio.ICMPError{Datagram: netio.Datagram{Envelope: env, Data: data}, Kind: e.Kind, MTU: e.MTU}, protocol, port
}
