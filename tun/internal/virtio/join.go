package virtio

import (
	"bytes"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
)

const (
	// MaxSegments is the most packets in a Train: Linux's UDP_MAX_SEGMENTS.
	MaxSegments = 64
	// MaxHeaders is the longest that a Train's headers can be.
	MaxHeaders = ip.V6Len + 60

	maxPacket = 1<<16 - 1
)

// A Train is consecutive packets of one flow that the kernel can take as one,
// and cut up again into the same.
type Train struct {
	Header
	Count int
	total int
	push  bool
}

// NextTrain returns the longest train at the start of packets. With a Count of
// one, the first packet goes as it is. Packets are never reordered to make a
// longer one.
func NextTrain(packets []stack.Packet, tcp, udp bool) Train {
	single := Train{Count: 1}
	if len(packets) < 2 {
		return single
	}
	first := packets[0].Data
	t := Train{Count: 1, total: len(first)}
	if !t.describe(first) || t.GSO == UDP && !udp || t.GSO != UDP && !tcp {
		return single
	}
	for _, p := range packets[1:min(len(packets), MaxSegments)] {
		// The kernel will trust the checksums, so a wrong one must travel alone.
		if !t.follows(first, p.Data) || !t.intact(p) || t.Count == 1 && !t.intact(packets[0]) {
			break
		}
		t.Count++
		t.total += len(p.Data) - int(t.HeadersLen)
		t.push = t.GSO != UDP && p.Data[t.ChecksumStart+tcpFlags]&psh != 0
		if t.push || len(p.Data) < len(first) {
			break
		}
	}
	if t.Count == 1 {
		return single
	}
	return t
}

// describe fills in the Header, and reports whether b can lead a train.
func (t *Train) describe(b []byte) bool {
	var start int
	var protocol uint8
	switch {
	case len(b) > ip.V4Len && b[0] == 0x45 && be.Uint16(b[6:])&0x3fff == 0:
		start, protocol, t.GSO = ip.V4Len, b[9], TCP4
	case len(b) > ip.V6Len && b[0]>>4 == 6:
		start, protocol, t.GSO = ip.V6Len, b[6], TCP6
	default:
		return false
	}
	var end int
	switch {
	case protocol == ip.UDP:
		t.GSO, t.ChecksumOffset, end = UDP, ip.UDPChecksumAt, start+ip.UDPLen
	case protocol == ip.TCP && len(b) > start+ip.TCPLen && b[start+tcpFlags] == ack && b[start+tcpLen]>>4 >= ip.TCPLen/4:
		t.ChecksumOffset, end = ip.TCPChecksumAt, start+int(b[start+tcpLen]>>4)*4
	default:
		return false
	}
	t.Flags, t.ChecksumStart, t.HeadersLen, t.SegmentSize = NeedsChecksum, uint16(start), uint16(end), uint16(len(b)-end)
	return end < len(b)
}

// follows reports whether b is what the kernel would make next from first.
func (t *Train) follows(first, b []byte) bool {
	start, end := int(t.ChecksumStart), int(t.HeadersLen)
	if len(b) <= end || len(b) > len(first) || t.total+len(b)-end > maxPacket {
		return false
	}
	same := func(from, to int) bool { return bytes.Equal(first[from:to], b[from:to]) }
	if start == ip.V4Len {
		// With DF set the identifier means nothing (RFC 6864 §4.1).
		df := first[6]&0x40 != 0
		if !same(0, 2) || !same(6, 10) || !same(12, start+4) || !df && be.Uint16(b[4:]) != be.Uint16(first[4:])+uint16(t.Count) {
			return false
		}
	} else if !same(0, 4) || !same(6, start+4) {
		return false
	}
	if t.GSO == UDP {
		return true
	}
	return be.Uint32(b[start+tcpSeq:]) == be.Uint32(first[start+tcpSeq:])+uint32(t.total-end) &&
		b[start+tcpFlags]&^psh == ack && same(start+tcpAck, start+tcpFlags) &&
		same(start+tcpFlags+1, start+ip.TCPChecksumAt) && same(start+ip.TCPChecksumAt+2, end)
}

// intact reports whether a packet's lengths and checksums are right.
func (t *Train) intact(p stack.Packet) bool {
	b, start := p.Data, int(t.ChecksumStart)
	if start == ip.V4Len && (int(be.Uint16(b[2:])) != len(b) || ip.Sum(b[:start], 0) != 0xffff) ||
		start == ip.V6Len && int(be.Uint16(b[4:])) != len(b)-start ||
		t.GSO == UDP && int(be.Uint16(b[start+4:])) != len(b)-start {
		return false
	}
	return p.Verified || ip.Sum(b[start:], ip.PseudoSum(b, t.protocol(), len(b)-start)) == 0xffff
}

func (t *Train) protocol() uint8 {
	if t.GSO == UDP {
		return ip.UDP
	}
	return ip.TCP
}

// AppendHeaders appends the IP and transport headers of the joined packet,
// given the first of the train. The rest of it is the data of each in turn.
func (t *Train) AppendHeaders(dst, first []byte) []byte {
	dst = append(dst, first[:t.HeadersLen]...)
	h := dst[len(dst)-int(t.HeadersLen):]
	setLength(h, t.total, 0)
	transport, n := h[t.ChecksumStart:], t.total-int(t.ChecksumStart)
	if t.GSO == UDP {
		be.PutUint16(transport[4:], uint16(n))
	} else if t.push {
		transport[tcpFlags] |= psh
	}
	be.PutUint16(transport[t.ChecksumOffset:], ip.PseudoSum(h, t.protocol(), n))
	return dst
}
