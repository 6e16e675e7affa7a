// Package sctpwire is the SCTP wire format (RFC 9260 §3).
//
// Parsing yields views that borrow the packet, and encoding appends to the
// caller's slice, so neither allocates. Every Append function pads what it
// writes, and expects dst to start at the packet's first byte.
package sctpwire

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"iter"
)

// HeaderLen is the size of the common header.
const HeaderLen = 12

var (
	be         = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	zeros      [64]byte
)

// Reasons for which Parse refuses a packet.
var (
	ErrMalformed = errors.New("malformed SCTP packet")
	ErrChecksum  = errors.New("wrong SCTP checksum")
)

// A Packet is a common header and the chunks that follow it.
type Packet []byte

// Parse checks the checksum, the ports and the first chunk's length.
func Parse(b []byte) (Packet, error) {
	if len(b) < HeaderLen+tlvHeaderLen {
		return nil, ErrMalformed
	}
	if binary.LittleEndian.Uint32(b[8:]) != checksum(b) {
		return nil, ErrChecksum
	}
	p := Packet(b)
	// RFC 9260 §3.1: port 0 is never used.
	if p.SrcPort() == 0 || p.DstPort() == 0 || p.First() == nil {
		return nil, ErrMalformed
	}
	return p, nil
}

// SrcPort returns the sender's port.
func (p Packet) SrcPort() uint16 { return be.Uint16(p) }

// DstPort returns the receiver's port.
func (p Packet) DstPort() uint16 { return be.Uint16(p[2:]) }

// Tag returns the verification tag.
func (p Packet) Tag() Tag { return Tag(be.Uint32(p[4:])) }

// Body returns what follows the common header.
func (p Packet) Body() []byte { return p[HeaderLen:] }

// First returns the first chunk, or nil if it is cut short.
func (p Packet) First() Chunk {
	c, _ := NextChunk(p.Body())
	return c
}

// Chunks yields each chunk up to the first that is cut short.
func (p Packet) Chunks() iter.Seq[Chunk] { return tlvs[Chunk](p.Body()) }

// AppendHeader starts a packet. [Seal] finishes it.
func AppendHeader(dst []byte, srcPort, dstPort uint16, tag Tag) []byte {
	dst = be.AppendUint16(dst, srcPort)
	dst = be.AppendUint16(dst, dstPort)
	dst = be.AppendUint32(dst, uint32(tag))
	return be.AppendUint32(dst, 0)
}

// Seal fills in the checksum of a finished packet, and returns the packet.
func Seal(b []byte) []byte {
	clear(b[8:HeaderLen])
	// RFC 9260 Appendix A: the one field whose low byte goes first.
	binary.LittleEndian.PutUint32(b[8:], crc32.Checksum(b, castagnoli))
	return b
}

// checksum reads the checksum field as zero, without writing to the packet.
func checksum(b []byte) uint32 {
	sum := crc32.Update(0, castagnoli, b[:8])
	sum = crc32.Update(sum, castagnoli, zeros[:4])
	return crc32.Update(sum, castagnoli, b[HeaderLen:])
}
