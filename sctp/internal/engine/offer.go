package engine

import (
	"net/netip"
	"slices"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// minWindow is the least a_rwnd that a handshake may offer (§3.3.2).
const minWindow = 1500

// An offer is what one side says about itself in an INIT or INIT ACK. Its byte
// slices borrow from the packet or cookie that it was read from.
type offer struct {
	wire.InitHeader
	addrs []netip.Addr // the packet's source first
	auth  authParams

	cookie    []byte
	extraLife time.Duration // from a Cookie Preservative
	families  families      // those that the peer can use
	unknown   []wire.Param  // to be reported
}

// families is a set of IP versions.
type families uint8

const (
	ipv4 families = 1 << iota
	ipv6
)

func familyOf(addr netip.Addr) families {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

// Unicast reports whether addr can be an end of an association.
func Unicast(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() || addr.IsLoopback() || addr.IsLinkLocalUnicast()
}

// sameScope reports whether addr means the same thing to both ends of an
// association that was opened with peer. A link-local address never does.
func sameScope(addr, peer netip.Addr) bool {
	if peer.IsLoopback() {
		return addr.IsLoopback()
	}
	return addr.IsGlobalUnicast() && peer.IsGlobalUnicast() && !addr.Is4In6()
}

// readOffer parses a valid chunk into e.peer, and returns why it must be
// refused, if it must.
func (e *Endpoint) readOffer(c wire.Init, source netip.Addr) (*offer, *Abort) {
	o := &e.peer
	*o = offer{InitHeader: c.Header(), addrs: append(o.addrs[:0], source), unknown: o.unknown[:0]}
	used, declared := familyOf(source), ipv4|ipv6
	var refusal *Abort
params:
	for p := range c.Params() {
		switch p.Type() {
		case wire.ParamIPv4, wire.ParamIPv6:
			if addr, ok := p.Addr(); ok {
				used |= familyOf(addr)
				e.addPeerAddr(o, addr)
			} else {
				refusal = violation("address parameter of the wrong length")
			}
		case wire.ParamHostName: // §5.1.2 B
			refusal = &Abort{Code: wire.CauseUnresolvableAddress, Info: slices.Clone(p[:min(len(p), maxQuote)])}
		case wire.ParamAddressTypes:
			declared = declaredFamilies(p.Value())
		case wire.ParamCookie:
			o.cookie = p.Value()
		case wire.ParamCookiePreservative:
			if len(p.Value()) == 4 {
				o.extraLife = time.Duration(be.Uint32(p.Value())) * time.Millisecond
			}
		case wire.ParamRandom, wire.ParamChunks, wire.ParamHMACs:
			o.auth.set(p)
		case wire.ParamUnrecognized, wire.ParamExtensions:
		default: // §3.2.1
			if p.Type().Action().Report() {
				o.unknown = append(o.unknown, p)
			}
			if !p.Type().Action().Skip() {
				break params
			}
		}
	}
	o.families = declared | used // §5.1.2: a family in use is supported, listed or not
	if o.Tag == 0 || o.Window < minWindow || o.OutStreams == 0 || o.InStreams == 0 {
		return o, &Abort{Code: wire.CauseInvalidParam} // §3.3.2, §3.3.3
	}
	if refusal == nil {
		refusal = e.cfg.Auth.check(&o.auth)
	}
	return o, refusal
}

func declaredFamilies(types []byte) (f families) {
	for ; len(types) >= 2; types = types[2:] {
		switch wire.ParamType(be.Uint16(types)) {
		case wire.ParamIPv4:
			f |= ipv4
		case wire.ParamIPv6:
			f |= ipv6
		}
	}
	return f
}

// addPeerAddr keeps a listed address if we could ever send to it (§5.1.2).
func (e *Endpoint) addPeerAddr(o *offer, addr netip.Addr) {
	switch {
	case !sameScope(addr, o.addrs[0]), slices.Contains(o.addrs, addr), e.families(o.addrs[0])&familyOf(addr) == 0:
	case len(o.addrs) == e.cfg.MaxPeerAddrs:
		e.stats.AddrsIgnored++
	default:
		o.addrs = append(o.addrs, addr)
	}
}

// families returns the IP versions that we can offer to peer.
func (e *Endpoint) families(peer netip.Addr) families {
	f := familyOf(peer)
	for _, addr := range e.binding.Addrs() {
		if sameScope(addr, peer) {
			f |= familyOf(addr)
		}
	}
	return f
}

// A localOffer is the part of our own offer that differs between handshakes.
type localOffer struct {
	tag    wire.Tag
	tsn    wire.TSN
	random [randomLen]byte // RFC 4895 §6.1
}

func (e *Endpoint) newOffer() localOffer {
	o := localOffer{tag: e.newTag(), tsn: wire.TSN(e.rand.Uint64() >> 32)}
	if e.cfg.Auth != nil {
		e.randomize(o.random[:])
	}
	return o
}

// appendOffer appends what INIT and INIT ACK have in common.
func (e *Endpoint) appendOffer(dst []byte, o *localOffer, outStreams uint16, peer netip.Addr, usable families) []byte {
	dst = wire.InitHeader{
		Tag: o.tag, TSN: o.tsn, Window: uint32(e.cfg.ReceiveBuffer),
		OutStreams: outStreams, InStreams: e.cfg.InStreams,
	}.Append(dst)
	bare, listed := len(dst), 0
	for _, addr := range e.binding.Addrs() {
		if sameScope(addr, peer) && usable&familyOf(addr) != 0 {
			dst = wire.AppendAddr(dst, addr)
			listed++
		}
	}
	if listed == 1 {
		dst = dst[:bare] // §5.1.2 A: the source address says it, and survives a NAT
	}
	return e.cfg.Auth.appendParams(dst, &o.random)
}
