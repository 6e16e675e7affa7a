package ip

import (
	"encoding/binary"
	"math/bits"
)

// Sum adds b to the one's complement sum initial (RFC 1071).
func Sum(b []byte, initial uint16) uint16 {
	// The sum is the same in either byte order, but for a swap at the end.
	le := binary.LittleEndian
	s, c := uint64(bits.ReverseBytes16(initial)), uint64(0)
	for ; len(b) >= 64; b = b[64:] {
		s, c = bits.Add64(s, le.Uint64(b), 0)
		s, c = bits.Add64(s, le.Uint64(b[8:]), c)
		s, c = bits.Add64(s, le.Uint64(b[16:]), c)
		s, c = bits.Add64(s, le.Uint64(b[24:]), c)
		s, c = bits.Add64(s, le.Uint64(b[32:]), c)
		s, c = bits.Add64(s, le.Uint64(b[40:]), c)
		s, c = bits.Add64(s, le.Uint64(b[48:]), c)
		s, c = bits.Add64(s, le.Uint64(b[56:]), c)
		s, _ = bits.Add64(s, 0, c)
	}
	s = s>>32 + s&0xffffffff
	for ; len(b) >= 4; b = b[4:] {
		s += uint64(le.Uint32(b))
	}
	for i, v := range b {
		s += uint64(v) << (8 * i)
	}
	return bits.ReverseBytes16(fold(s))
}

func fold(s uint64) uint16 {
	s = s>>32 + s&0xffffffff
	s = s>>16 + s&0xffff
	s = s>>16 + s&0xffff
	return uint16(s>>16 + s)
}

// PseudoSum returns the sum of the pseudo-header for n bytes of protocol in
// the packet that starts with the IP header h.
func PseudoSum(h []byte, protocol uint8, n int) uint16 {
	rest := fold(uint64(protocol) + uint64(n))
	if h[0]>>4 == 4 {
		return Sum(h[12:20], rest)
	}
	return Sum(h[8:40], rest)
}

// Where the checksum is in a transport header.
const (
	UDPChecksumAt = 6
	TCPChecksumAt = 16
)

// SetChecksum computes the checksum of the TCP or UDP segment that starts at
// offset start of packet.
func SetChecksum(packet []byte, start int, protocol uint8) {
	segment, at := packet[start:], UDPChecksumAt
	if protocol == TCP {
		at = TCPChecksumAt
	}
	be.PutUint16(segment[at:], 0)
	sum := ^Sum(segment, PseudoSum(packet, protocol, len(segment)))
	if sum == 0 && protocol == UDP {
		sum = 0xffff // RFC 768: zero means that there is none
	}
	be.PutUint16(segment[at:], sum)
}

// FinishChecksum computes the TCP or UDP checksum that an offload left out.
// It leaves any other packet alone.
func FinishChecksum(packet []byte) {
	var p Packet
	if !p.Parse(packet) || p.IsFragment() {
		return
	}
	if p.Protocol == UDP && len(p.Payload) >= UDPLen || p.Protocol == TCP && len(p.Payload) >= TCPLen {
		SetChecksum(p.Data, len(p.Data)-len(p.Payload), p.Protocol)
	}
}
