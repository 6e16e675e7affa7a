// Package ip reads and writes IPv4, IPv6, UDP and ICMP headers in place.
package ip

import (
	"encoding/binary"
	"net/netip"
)

var be = binary.BigEndian

// Protocol numbers.
const (
	ICMPv4   = 1
	TCP      = 6
	UDP      = 17
	fragment = 44
	ICMPv6   = 58
	SCTP     = 132
)

// Lengths of headers without options.
const (
	V4Len       = 20
	V6Len       = 40
	UDPLen      = 8
	TCPLen      = 20
	SCTPLen     = 12
	icmpLen     = 8
	fragmentLen = 8
)

// The least MTU of a link (RFC 791, RFC 8200 §5).
const (
	MinMTU4 = 68
	MinMTU6 = 1280
)

const (
	hopLimit = 64

	flagDF     = 0x4000
	flagMF     = 0x2000
	offsetMask = 0x1fff
)

// HeaderLen returns the length of the IP header in a packet to or from addr.
func HeaderLen(addr netip.Addr) int {
	if addr.Is4() {
		return V4Len
	}
	return V6Len
}

// MaxPayload returns the most that a packet to or from addr can carry.
func MaxPayload(addr netip.Addr) int {
	if addr.Is4() {
		return 0xffff - V4Len
	}
	return 0xffff
}

// A Header is the fields of an IP header that matter to an end host.
type Header struct {
	Src, Dst netip.Addr
	ID       uint32
	Protocol uint8
	TOS      uint8
	DF       bool // IPv4 only
}

// Put writes h at the start of packet, whose length it takes as the packet's.
func (h *Header) Put(packet []byte) {
	if h.Dst.Is4() {
		var flags uint16
		if h.DF {
			flags = flagDF
		}
		h.put4(packet, flags)
		return
	}
	b := packet[:V6Len]
	be.PutUint32(b, 6<<28|uint32(h.TOS)<<20)
	be.PutUint16(b[4:], uint16(len(packet)-V6Len))
	b[6], b[7] = h.Protocol, hopLimit
	*(*[16]byte)(b[8:]), *(*[16]byte)(b[24:]) = h.Src.As16(), h.Dst.As16()
}

func (h *Header) put4(packet []byte, flagsAndOffset uint16) {
	b := packet[:V4Len]
	b[0], b[1] = 4<<4|V4Len/4, h.TOS
	be.PutUint16(b[2:], uint16(len(packet)))
	be.PutUint16(b[4:], uint16(h.ID))
	be.PutUint16(b[6:], flagsAndOffset)
	b[8], b[9] = hopLimit, h.Protocol
	*(*[4]byte)(b[12:]), *(*[4]byte)(b[16:]) = h.Src.As4(), h.Dst.As4()
	SetHeaderChecksum(b)
}

// SetHeaderChecksum computes the checksum of the IPv4 header h.
func SetHeaderChecksum(h []byte) {
	be.PutUint16(h[10:], 0)
	be.PutUint16(h[10:], ^Sum(h, 0))
}

// PutUDP writes the UDP header that follows the IP header in packet.
func PutUDP(packet []byte, start int, src, dst uint16) {
	b := packet[start:]
	be.PutUint16(b, src)
	be.PutUint16(b[2:], dst)
	be.PutUint16(b[4:], uint16(len(b)))
	SetChecksum(packet, start, UDP)
}

// Ports returns the ports at the start of a UDP, TCP or SCTP header.
func Ports(b []byte) (src, dst uint16) { return be.Uint16(b), be.Uint16(b[2:]) }

// A Packet is a view of an IP packet. Of the IPv6 extension headers it looks
// only past a Fragment header that comes first; any other is its Protocol.
type Packet struct {
	Header
	Options bool // the IPv4 header has some
	More    bool
	Offset  int
	Data    []byte // all of it, without the link's padding
	Payload []byte
}

// IsFragment reports whether p is part of a datagram.
func (p *Packet) IsFragment() bool { return p.More || p.Offset != 0 }

// Parse points p at b, and reports whether b is a valid packet.
func (p *Packet) Parse(b []byte) bool {
	n, ok := p.parseStart(b)
	return ok && n <= len(b) && (b[0]>>4 == 6 || Sum(b[:b[0]&0xf*4], 0) == 0xffff)
}

// parseStart reads a packet that may be cut short, and returns its full length.
func (p *Packet) parseStart(b []byte) (total int, ok bool) {
	var start int
	switch {
	case len(b) >= V4Len && b[0]>>4 == 4:
		start, total = int(b[0]&0xf)*4, int(be.Uint16(b[2:]))
		if start < V4Len {
			return 0, false
		}
		flags := be.Uint16(b[6:])
		p.Src, p.Dst = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
		p.ID, p.Protocol, p.TOS, p.DF = uint32(be.Uint16(b[4:])), b[9], b[1], flags&flagDF != 0
		p.Options, p.More, p.Offset = start > V4Len, flags&flagMF != 0, int(flags&offsetMask)*8
	case len(b) >= V6Len && b[0]>>4 == 6:
		start, total = V6Len, V6Len+int(be.Uint16(b[4:]))
		p.Src, p.Dst = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
		p.ID, p.Protocol, p.TOS, p.DF = 0, b[6], uint8(be.Uint16(b)>>4), false
		p.Options, p.More, p.Offset = false, false, 0
		if p.Protocol == fragment {
			if start += fragmentLen; start > len(b) {
				return 0, false
			}
			f := b[V6Len:]
			p.Protocol, p.ID = f[0], be.Uint32(f[4:])
			p.More, p.Offset = f[3]&1 != 0, int(be.Uint16(f[2:])&^7)
		}
	default:
		return 0, false
	}
	end := min(total, len(b))
	if start > end {
		return 0, false
	}
	p.Data, p.Payload = b[:end], b[start:end]
	return total, true
}

// UDPSegment returns the UDP header and data of p, or nil if the length in
// that header is wrong.
func (p *Packet) UDPSegment() []byte {
	if len(p.Payload) < UDPLen {
		return nil
	}
	n := int(be.Uint16(p.Payload[4:]))
	if n < UDPLen || n > len(p.Payload) {
		return nil
	}
	return p.Payload[:n]
}

// UDPChecksumOK reports whether segment, from UDPSegment, arrived intact.
func (p *Packet) UDPChecksumOK(segment []byte) bool {
	if be.Uint16(segment[UDPChecksumAt:]) == 0 {
		return p.Dst.Is4() // RFC 8200 §8.1: IPv6 may not leave it out
	}
	return Sum(segment, PseudoSum(p.Data, UDP, len(segment))) == 0xffff
}

// IsUnicast reports whether addr can be one end of a conversation.
func IsUnicast(addr netip.Addr) bool {
	if addr.Is4() {
		b := addr.As4()
		return b[0]&0xf0 != 0xe0 && b != [4]byte{} && b != [4]byte{255, 255, 255, 255}
	}
	return addr.Is6() && !addr.Is4In6() && !addr.IsMulticast() && !addr.IsUnspecified()
}
