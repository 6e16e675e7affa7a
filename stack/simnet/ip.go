package simnet

import (
	"encoding/binary"
	"hash/crc32"
	"iter"
	"math/bits"
	"net/netip"
	"slices"
)

// As much of IP as the network itself needs: to switch, fragment and translate.

const (
	protoICMP     = 1
	protoUDP      = 17
	protoFragment = 44
	protoICMPv6   = 58
	protoSCTP     = 132

	ipv4Size = 20
	ipv6Size = 40
	udpSize  = 8
	icmpSize = 8
	sctpSize = 12

	flagDF = 0x4000
	flagMF = 0x2000
)

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// An ipHeader is a parsed header. It is zero for what is not IP.
type ipHeader struct {
	src, dst           netip.Addr
	protocol           uint8
	dontFragment, more bool
	offset             int
	payload            []byte
}

func parseIP(b []byte) (h ipHeader) {
	switch {
	case len(b) >= ipv4Size && b[0]>>4 == 4:
		size, flags := int(b[0]&15)*4, be.Uint16(b[6:])
		if size < ipv4Size || size > len(b) {
			return h
		}
		h.src, h.dst = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
		h.protocol, h.payload = b[9], b[size:]
		h.dontFragment, h.more, h.offset = flags&flagDF != 0, flags&flagMF != 0, int(flags<<3)
	case len(b) >= ipv6Size && b[0]>>4 == 6:
		h.src, h.dst = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
		h.protocol, h.payload = b[6], b[ipv6Size:]
		if f := h.payload; h.protocol == protoFragment && len(f) >= 8 {
			h.protocol, h.more, h.offset, h.payload = f[0], f[3]&1 != 0, int(be.Uint16(f[2:])&^7), f[8:]
		}
	}
	return h
}

func (h ipHeader) isFragment() bool { return h.more || h.offset != 0 }

func (h ipHeader) isICMPError() bool {
	if h.offset != 0 || len(h.payload) < icmpSize {
		return false
	}
	kind := h.payload[0]
	return h.protocol == protoICMPv6 && kind < 128 ||
		h.protocol == protoICMP && (kind == 3 || kind == 11 || kind == 12)
}

// NewPacket returns an IP packet for [Port.Send]. The payload starts at the
// transport header; its UDP length and UDP, SCTP or ICMP checksum are filled
// in. The addresses are of one family. IPv4 has DF set.
func NewPacket(src, dst netip.Addr, protocol uint8, payload []byte) []byte {
	const ttl = 64
	header := []byte{0x60, 0, 0, 0, 0, 0, protocol, ttl}
	if src.Is4() {
		header = []byte{0x45, 0, 0, 0, 0, 0, flagDF >> 8, 0, ttl, protocol, 0, 0}
	}
	b := slices.Concat(header, src.AsSlice(), dst.AsSlice(), payload)
	fixPacket(b)
	return b
}

func fixPacket(b []byte) {
	h := parseIP(b)
	switch {
	case h.src.Is4():
		be.PutUint16(b[2:], uint16(len(b)))
		putChecksum(b[:len(b)-len(h.payload)], 10, 0)
	case h.src.Is6():
		be.PutUint16(b[4:], uint16(len(b)-ipv6Size))
	}
	p := h.payload
	pseudo := sum(h.src.AsSlice()) + sum(h.dst.AsSlice()) + uint32(h.protocol) + uint32(len(p))
	switch {
	case h.isFragment():
	case h.protocol == protoSCTP && len(p) >= sctpSize:
		clear(p[8:sctpSize])
		binary.LittleEndian.PutUint32(p[8:], crc32.Checksum(p, castagnoli))
	case h.protocol == protoUDP && len(p) >= udpSize:
		be.PutUint16(p[4:], uint16(len(p)))
		if putChecksum(p, 6, pseudo); be.Uint16(p[6:]) == 0 {
			be.PutUint16(p[6:], 0xffff) // RFC 768: zero means no checksum
		}
	case h.protocol == protoICMP && len(p) >= icmpSize:
		putChecksum(p, 2, 0)
	case h.protocol == protoICMPv6 && len(p) >= icmpSize:
		putChecksum(p, 2, pseudo)
	}
}

// sum adds up 16-bit words, for the checksum of RFC 1071.
func sum(b []byte) (s uint32) {
	for ; len(b) >= 2; b = b[2:] {
		s += uint32(be.Uint16(b))
	}
	if len(b) == 1 {
		s += uint32(b[0]) << 8
	}
	return s
}

func putChecksum(b []byte, at int, pseudo uint32) {
	clear(b[at : at+2])
	s := sum(b) + pseudo
	for s > 0xffff {
		s = s>>16 + s&0xffff
	}
	be.PutUint16(b[at:], ^uint16(s))
}

// fragments cuts an IPv4 packet to fit mtu (RFC 791 §3.2).
func fragments(packet []byte, mtu int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		h := parseIP(packet)
		header := packet[:len(packet)-len(h.payload)]
		done := 0
		for part := range slices.Chunk(h.payload, (mtu-len(header))&^7) {
			piece := slices.Concat(header, part)
			flags := uint16((h.offset + done) / 8)
			if done += len(part); h.more || done < len(h.payload) {
				flags |= flagMF
			}
			be.PutUint16(piece[6:], flags)
			if fixPacket(piece); !yield(piece) {
				return
			}
		}
	}
}

// tooBig returns the ICMP error for packet (RFC 1191 §4, RFC 4443 §3.2). The
// hop has no address, so it uses the packet's destination.
func tooBig(packet []byte, mtu int) []byte {
	h := parseIP(packet)
	protocol, icmp, room := uint8(protoICMPv6), []byte{2, 0, 0, 0, 0, 0}, min(1280, mtu)-ipv6Size
	if h.src.Is4() {
		protocol, icmp, room = protoICMP, []byte{3, 4, 0, 0, 0, 0}, min(576, mtu)-ipv4Size
	}
	icmp = be.AppendUint16(icmp, uint16(mtu))
	return NewPacket(h.dst, h.src, protocol, append(icmp, packet[:min(len(packet), room-icmpSize)]...))
}

// intact reports whether the header checksum of an IPv4 packet is right.
func intact(packet []byte) bool {
	return sum(packet[:len(packet)-len(parseIP(packet).payload)])%0xffff == 0
}

// sctpFault returns the bits in which an SCTP packet's checksum is wrong.
func sctpFault(p []byte) uint32 {
	have := be.Uint32(p[8:])
	clear(p[8:sctpSize])
	want := bits.ReverseBytes32(crc32.Checksum(p, castagnoli))
	be.PutUint32(p[8:], have)
	return have ^ want
}
