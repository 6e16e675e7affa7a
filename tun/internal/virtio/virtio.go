// Package virtio splits and joins the large packets that cross a Linux TUN
// device behind a virtio-net header.
package virtio

import (
	"encoding/binary"

	"github.com/tnlstack/tnl/internal/ip"
)

var be = binary.BigEndian

// HeaderLen is the length of an encoded Header.
const HeaderLen = 10

// Bits of Header.Flags.
const (
	NeedsChecksum = 1
	DataValid     = 2
)

// A GSO says what a large packet is to be cut into.
type GSO uint8

// The values of Header.GSO.
const (
	None GSO = 0
	TCP4 GSO = 1
	TCP6 GSO = 4
	UDP  GSO = 5
)

// A Header is struct virtio_net_hdr.
type Header struct {
	Flags          uint8
	GSO            GSO
	HeadersLen     uint16 // IP and transport
	SegmentSize    uint16
	ChecksumStart  uint16
	ChecksumOffset uint16
}

// ParseHeader reads the first HeaderLen bytes of b.
func ParseHeader(b []byte) Header {
	const ecn = 0x80
	ne := binary.NativeEndian
	return Header{b[0], GSO(b[1] &^ ecn), ne.Uint16(b[2:]), ne.Uint16(b[4:]), ne.Uint16(b[6:]), ne.Uint16(b[8:])}
}

// Put writes h to the first HeaderLen bytes of b.
func (h Header) Put(b []byte) {
	b[0], b[1] = h.Flags, uint8(h.GSO)
	for i, v := range [...]uint16{h.HeadersLen, h.SegmentSize, h.ChecksumStart, h.ChecksumOffset} {
		binary.NativeEndian.PutUint16(b[2+2*i:], v)
	}
}

// FinishChecksum computes the checksum that h says is missing from a packet
// that needs no cutting. It reports false if h does not fit the packet.
func (h Header) FinishChecksum(packet []byte) bool {
	if h.Flags&NeedsChecksum == 0 {
		return true
	}
	at := int(h.ChecksumStart) + int(h.ChecksumOffset)
	if at+2 > len(packet) {
		return false
	}
	sum := ^ip.Sum(packet[h.ChecksumStart:], 0) // the field holds the pseudo-header's sum
	if sum == 0 && h.ChecksumOffset == ip.UDPChecksumAt {
		sum = 0xffff
	}
	be.PutUint16(packet[at:], sum)
	return true
}

// Offsets and flags in a TCP header.
const (
	tcpSeq   = 4
	tcpAck   = 8
	tcpLen   = 12
	tcpFlags = 13

	fin = 0x01
	psh = 0x08
	ack = 0x10
	cwr = 0x80
)

// setLength writes the length n into the IP header h, and for IPv4 adds step to
// the identifier.
func setLength(h []byte, n int, step uint16) {
	if h[0]>>4 == 6 {
		be.PutUint16(h[4:], uint16(n-ip.V6Len))
		return
	}
	be.PutUint16(h[2:], uint16(n))
	be.PutUint16(h[4:], be.Uint16(h[4:])+step)
	ip.SetHeaderChecksum(h[:h[0]&0xf*4])
}

// A Splitter cuts one large packet into those that it stands for.
type Splitter struct {
	// Lazy leaves the checksums of UDP segments unfinished, for a reader that
	// will not look at them.
	Lazy bool

	headers, data []byte
	start, size   int // of the transport header; of a segment's data
	protocol      uint8
	n             int // segments made
}

// Reset starts on a packet, and reports false if h does not fit it.
func (s *Splitter) Reset(h Header, packet []byte) bool {
	*s = Splitter{Lazy: s.Lazy, start: int(h.ChecksumStart), size: int(h.SegmentSize)}
	if s.size == 0 || s.start < ip.V4Len || s.start+ip.UDPLen > len(packet) {
		return false
	}
	v4 := packet[0]>>4 == 4 && int(packet[0]&0xf)*4 == s.start
	v6 := packet[0]>>4 == 6 && s.start >= ip.V6Len
	end := s.start
	switch {
	case h.GSO == UDP && (v4 || v6):
		s.protocol, end = ip.UDP, end+ip.UDPLen
	case (h.GSO == TCP4 && v4 || h.GSO == TCP6 && v6) && end+ip.TCPLen <= len(packet):
		// HeadersLen is only a hint, and is wrong for a forwarded packet.
		s.protocol, end = ip.TCP, end+int(packet[end+tcpLen]>>4)*4
		if end < s.start+ip.TCPLen {
			return false
		}
	default:
		return false
	}
	if end >= len(packet) {
		return false
	}
	s.headers, s.data = packet[:end], packet[end:]
	return true
}

// NextLen returns the length of the next packet, or zero after the last.
func (s *Splitter) NextLen() int {
	if len(s.data) == 0 {
		return 0
	}
	return len(s.headers) + min(s.size, len(s.data))
}

// Next fills packet, of length NextLen, with the next packet, checksums and all.
func (s *Splitter) Next(packet []byte) {
	s.data = s.data[copy(packet[copy(packet, s.headers):], s.data):]
	setLength(packet, len(packet), uint16(s.n))
	if t := packet[s.start:]; s.protocol == ip.UDP {
		be.PutUint16(t[4:], uint16(len(t)))
	} else {
		be.PutUint32(t[tcpSeq:], be.Uint32(t[tcpSeq:])+uint32(s.n*s.size))
		if s.n > 0 {
			t[tcpFlags] &^= cwr
		}
		if len(s.data) > 0 {
			t[tcpFlags] &^= fin | psh
		}
	}
	if !s.Lazy || s.protocol != ip.UDP {
		ip.SetChecksum(packet, s.start, s.protocol)
	}
	s.n++
}
