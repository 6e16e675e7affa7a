package nodetest

import (
	"encoding/binary"
	"net/netip"

	"github.com/tnlstack/tnl/internal/ip"
)

// ICMP returns a packet with an ICMP message, whose word after the checksum is rest.
func ICMP(src, dst netip.Addr, typ, code uint8, rest uint32, body []byte) []byte {
	h, start := ip.Header{Src: src, Dst: dst, Protocol: ip.ICMPv4}, ip.HeaderLen(dst)
	if dst.Is6() {
		h.Protocol = ip.ICMPv6
	}
	b := append(make([]byte, start), typ, code, 0, 0)
	b = append(binary.BigEndian.AppendUint32(b, rest), body...)
	h.Put(b)
	SetICMPChecksum(b, b[start:])
	return b
}

// TooBig returns the packet in which a router reports its MTU.
func TooBig(src, dst netip.Addr, mtu uint32, quote []byte) []byte {
	if dst.Is4() {
		return ICMP(src, dst, 3, 4, mtu, quote)
	}
	return ICMP(src, dst, 2, 0, mtu, quote)
}

// SetICMPChecksum computes the checksum of the message in packet.
func SetICMPChecksum(packet, message []byte) {
	var pseudo uint16
	if packet[0]>>4 == 6 {
		pseudo = ip.PseudoSum(packet, ip.ICMPv6, len(message))
	}
	message[2], message[3] = 0, 0
	binary.BigEndian.PutUint16(message[2:], ^ip.Sum(message, pseudo))
}
