package sctpwire

import (
	"iter"
	"net/netip"
)

const initHeaderLen = 20

// An InitHeader is the fixed part of INIT and INIT ACK (RFC 9260 §3.3.2).
type InitHeader struct {
	Tag                   Tag
	Window                uint32
	OutStreams, InStreams uint16
	TSN                   TSN
}

// InitHeaderSize is the encoded size of an InitHeader.
const InitHeaderSize = initHeaderLen - ChunkHeaderLen

// ParseInitHeader decodes the first InitHeaderSize bytes of b.
func ParseInitHeader(b []byte) InitHeader {
	return InitHeader{
		Tag:        Tag(be.Uint32(b)),
		Window:     be.Uint32(b[4:]),
		OutStreams: be.Uint16(b[8:]),
		InStreams:  be.Uint16(b[10:]),
		TSN:        TSN(be.Uint32(b[12:])),
	}
}

// Append encodes h, as it follows [BeginChunk].
func (h InitHeader) Append(dst []byte) []byte {
	dst = be.AppendUint32(dst, uint32(h.Tag))
	dst = be.AppendUint32(dst, h.Window)
	dst = be.AppendUint16(dst, h.OutStreams)
	dst = be.AppendUint16(dst, h.InStreams)
	return be.AppendUint32(dst, uint32(h.TSN))
}

// Init is a view of an INIT or INIT ACK chunk.
type Init Chunk

// Header returns the fixed fields.
func (c Init) Header() InitHeader { return ParseInitHeader(Chunk(c).Value()) }

// Params yields the parameters.
func (c Init) Params() iter.Seq[Param] { return Params(c[initHeaderLen:]) }

// A ParamType is a parameter's type.
type ParamType uint16

// The parameters of RFC 9260 and RFC 4895, and the list of extensions from
// RFC 5061 §4.2.7.
const (
	ParamHeartbeatInfo      ParamType = 1
	ParamIPv4               ParamType = 5
	ParamIPv6               ParamType = 6
	ParamCookie             ParamType = 7
	ParamUnrecognized       ParamType = 8
	ParamCookiePreservative ParamType = 9
	ParamHostName           ParamType = 11
	ParamAddressTypes       ParamType = 12
	ParamRandom             ParamType = 0x8002
	ParamChunks             ParamType = 0x8003
	ParamHMACs              ParamType = 0x8004
	ParamExtensions         ParamType = 0x8008
)

// Action says what to do if the type is unknown.
func (t ParamType) Action() Action { return Action(t >> 14) }

// A Param is a parameter's header and value, without padding.
type Param []byte

// Params yields the parameters in b, up to the first that is cut short.
func Params(b []byte) iter.Seq[Param] { return tlvs[Param](b) }

// Type returns the parameter's type.
func (p Param) Type() ParamType { return ParamType(be.Uint16(p)) }

// Value returns what follows the header.
func (p Param) Value() []byte { return p[tlvHeaderLen:] }

// Addr returns the address in an IPv4 or IPv6 parameter of the right length.
func (p Param) Addr() (netip.Addr, bool) {
	addr, ok := netip.AddrFromSlice(p.Value())
	return addr, ok && addrParam(addr) == p.Type()
}

func addrParam(addr netip.Addr) ParamType {
	if addr.Is4() {
		return ParamIPv4
	}
	return ParamIPv6
}

// AppendParam appends a parameter. It pads the one before and not this one,
// since a chunk's length leaves out its last parameter's padding (§3.2).
func AppendParam(dst []byte, t ParamType, value []byte) []byte {
	return appendTLV(pad(dst), uint16(t), value)
}

// AppendAddr appends an IPv4 or IPv6 parameter.
func AppendAddr(dst []byte, addr netip.Addr) []byte {
	b := addr.As16()
	return AppendParam(dst, addrParam(addr), b[16-addr.BitLen()/8:])
}
