package simnet

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/sctpwire"
)

// The network switches, fragments and translates packets that a hook or a bit
// flip may have damaged, so it reads them more leniently than a host does.

const (
	protoFragment = 44
	icmpSize      = 8

	flagDF = 0x4000
	flagMF = 0x2000
)

var be = binary.BigEndian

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
	case len(b) >= ip.V4Len && b[0]>>4 == 4:
		size, flags := int(b[0]&15)*4, be.Uint16(b[6:])
		if size < ip.V4Len || size > len(b) {
			return h
		}
		h.src, h.dst = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
		h.protocol, h.payload = b[9], b[size:]
		h.dontFragment, h.more, h.offset = flags&flagDF != 0, flags&flagMF != 0, int(flags<<3)
	case len(b) >= ip.V6Len && b[0]>>4 == 6:
		h.src, h.dst = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
		h.protocol, h.payload = b[6], b[ip.V6Len:]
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
	return h.protocol == ip.ICMPv6 && kind < 128 ||
		h.protocol == ip.ICMPv4 && (kind == 3 || kind == 11 || kind == 12)
}

// NewPacket returns an IP packet for [Port.Send]. The payload starts at the
// transport header; its UDP length and UDP, SCTP or ICMP checksum are filled
// in. The addresses are of one family. IPv4 has DF set.
func NewPacket(src, dst netip.Addr, protocol uint8, payload []byte) []byte {
	b := append(make([]byte, ip.HeaderLen(src), ip.HeaderLen(src)+len(payload)), payload...)
	h := ip.Header{Src: src, Dst: dst, Protocol: protocol, DF: true}
	h.Put(b)
	fixPacket(b)
	return b
}

func fixPacket(b []byte) {
	h := parseIP(b)
	switch {
	case h.src.Is4():
		be.PutUint16(b[2:], uint16(len(b)))
		ip.SetHeaderChecksum(b[:len(b)-len(h.payload)])
	case h.src.Is6():
		be.PutUint16(b[4:], uint16(len(b)-ip.V6Len))
	}
	p := h.payload
	switch {
	case h.isFragment():
	case h.protocol == ip.SCTP && len(p) >= ip.SCTPLen:
		clear(p[8:ip.SCTPLen])
		sctpwire.Seal(p)
	case h.protocol == ip.UDP && len(p) >= ip.UDPLen:
		be.PutUint16(p[4:], uint16(len(p)))
		ip.SetChecksum(b, len(b)-len(p), ip.UDP)
	case h.protocol == ip.ICMPv4 && len(p) >= icmpSize:
		clear(p[2:4])
		be.PutUint16(p[2:], ^ip.Sum(p, 0))
	case h.protocol == ip.ICMPv6 && len(p) >= icmpSize:
		clear(p[2:4])
		be.PutUint16(p[2:], ^ip.Sum(p, ip.PseudoSum(b, ip.ICMPv6, len(p))))
	}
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
	protocol, icmp, room := uint8(ip.ICMPv6), []byte{2, 0, 0, 0, 0, 0}, min(1280, mtu)-ip.V6Len
	if h.src.Is4() {
		protocol, icmp, room = ip.ICMPv4, []byte{3, 4, 0, 0, 0, 0}, min(576, mtu)-ip.V4Len
	}
	icmp = be.AppendUint16(icmp, uint16(mtu))
	return NewPacket(h.dst, h.src, protocol, append(icmp, packet[:min(len(packet), room-icmpSize)]...))
}

// intact reports whether the header checksum of an IPv4 packet is right.
func intact(packet []byte) bool {
	return ip.Sum(packet[:len(packet)-len(parseIP(packet).payload)], 0) == 0xffff
}

// sctpFault returns the bits in which an SCTP packet's checksum is wrong.
func sctpFault(p []byte) uint32 {
	have := be.Uint32(p[8:])
	clear(p[8:ip.SCTPLen])
	want := be.Uint32(sctpwire.Seal(p)[8:])
	be.PutUint32(p[8:], have)
	return have ^ want
}
