package sctpwire

import (
	"fmt"
	"iter"
)

// A ChunkType is a chunk's first byte.
type ChunkType uint8

// The chunk types of RFC 9260, RFC 4895 (AUTH) and RFC 4820 (PAD).
const (
	TypeData             ChunkType = 0
	TypeInit             ChunkType = 1
	TypeInitAck          ChunkType = 2
	TypeSack             ChunkType = 3
	TypeHeartbeat        ChunkType = 4
	TypeHeartbeatAck     ChunkType = 5
	TypeAbort            ChunkType = 6
	TypeShutdown         ChunkType = 7
	TypeShutdownAck      ChunkType = 8
	TypeError            ChunkType = 9
	TypeCookieEcho       ChunkType = 10
	TypeCookieAck        ChunkType = 11
	TypeShutdownComplete ChunkType = 14
	TypeAuth             ChunkType = 15
	TypePad              ChunkType = 0x84
)

var chunkNames = map[ChunkType]string{
	TypeData: "DATA", TypeInit: "INIT", TypeInitAck: "INIT ACK", TypeSack: "SACK",
	TypeHeartbeat: "HEARTBEAT", TypeHeartbeatAck: "HEARTBEAT ACK", TypeAbort: "ABORT",
	TypeShutdown: "SHUTDOWN", TypeShutdownAck: "SHUTDOWN ACK", TypeError: "ERROR",
	TypeCookieEcho: "COOKIE ECHO", TypeCookieAck: "COOKIE ACK",
	TypeShutdownComplete: "SHUTDOWN COMPLETE", TypeAuth: "AUTH", TypePad: "PAD",
}

func (t ChunkType) String() string {
	if name, ok := chunkNames[t]; ok {
		return name
	}
	return fmt.Sprintf("chunk %#02x", uint8(t))
}

// Action says what to do if the type is unknown.
func (t ChunkType) Action() Action { return Action(t >> 6) }

// Flags are a chunk's second byte.
type Flags uint8

// The flags of DATA.
const (
	FlagEnd       Flags = 1 << iota // E: a message's last fragment
	FlagBegin                       // B: its first
	FlagUnordered                   // U
	FlagImmediate                   // I: acknowledge without delay
)

// FlagReflected is the T bit of ABORT and SHUTDOWN COMPLETE: the packet
// carries the tag that its sender received, not the one that it should send.
const FlagReflected Flags = 1

// Has reports whether all of g are set.
func (f Flags) Has(g Flags) bool { return f&g == g }

// ChunkHeaderLen is the size of a chunk with no value.
const ChunkHeaderLen = tlvHeaderLen

// A Chunk is a header and a value, without padding.
type Chunk []byte

// NextChunk splits off the first chunk. If that is cut short it returns nil and b.
func NextChunk(b []byte) (c Chunk, rest []byte) { return nextTLV(b) }

// Type returns the chunk's type.
func (c Chunk) Type() ChunkType { return ChunkType(c[0]) }

// Flags returns the chunk's flags.
func (c Chunk) Flags() Flags { return Flags(c[1]) }

// Value returns what follows the header.
func (c Chunk) Value() []byte { return c[ChunkHeaderLen:] }

// Params yields the parameters of a HEARTBEAT or HEARTBEAT ACK.
func (c Chunk) Params() iter.Seq[Param] { return Params(c.Value()) }

// Causes yields the causes of an ABORT or ERROR.
func (c Chunk) Causes() iter.Seq[Cause] { return tlvs[Cause](c.Value()) }

// Valid reports whether the chunk is as long as its type demands. The typed
// views (Data, Init, Sack, Auth, CumTSN) may be used only after it holds.
func (c Chunk) Valid() bool {
	switch c.Type() {
	case TypeData:
		return len(c) >= DataHeaderLen
	case TypeSack:
		return len(c) >= SackHeaderLen && len(c) >= SackHeaderLen+4*(Sack(c).Gaps()+Sack(c).Duplicates())
	case TypeInit, TypeInitAck:
		return len(c) >= initHeaderLen && wholeTLVs(c[initHeaderLen:])
	case TypeHeartbeat, TypeHeartbeatAck:
		return len(c) > ChunkHeaderLen && wholeTLVs(c.Value())
	case TypeAbort, TypeError:
		return wholeTLVs(c.Value())
	case TypeShutdown:
		return len(c) >= ChunkHeaderLen+4
	case TypeAuth:
		return len(c) >= AuthHeaderLen
	}
	return true
}

// CumTSN returns the Cumulative TSN Ack of a SACK or SHUTDOWN.
func (c Chunk) CumTSN() TSN { return TSN(be.Uint32(c.Value())) }

// AppendChunk appends a chunk with the given value.
func AppendChunk(dst []byte, t ChunkType, f Flags, value []byte) []byte {
	return pad(appendTLV(dst, uint16(t)<<8|uint16(f), value))
}

// BeginChunk appends a header whose length [EndChunk] fills in.
func BeginChunk(dst []byte, t ChunkType, f Flags) []byte { return append(dst, byte(t), byte(f), 0, 0) }

// EndChunk finishes the chunk that began at dst[start].
func EndChunk(dst []byte, start int) []byte {
	be.PutUint16(dst[start+2:], uint16(len(dst)-start))
	return pad(dst)
}

// AppendShutdown appends a SHUTDOWN.
func AppendShutdown(dst []byte, cum TSN) []byte {
	return EndChunk(be.AppendUint32(BeginChunk(dst, TypeShutdown, 0), uint32(cum)), len(dst))
}

// AppendPad appends a PAD chunk of n bytes in all, a multiple of four.
func AppendPad(dst []byte, n int) []byte {
	return EndChunk(append(BeginChunk(dst, TypePad, 0), make([]byte, n-ChunkHeaderLen)...), len(dst))
}

// AuthHeaderLen is the size of an AUTH chunk before its HMAC.
const AuthHeaderLen = 8

// Auth is a view of an AUTH chunk (RFC 4895 §5.1).
type Auth Chunk

// Key returns the shared key identifier.
func (a Auth) Key() KeyID { return KeyID(be.Uint16(a[4:])) }

// Algorithm returns the HMAC identifier.
func (a Auth) Algorithm() HMACID { return HMACID(be.Uint16(a[6:])) }

// MAC returns the HMAC field.
func (a Auth) MAC() []byte { return a[AuthHeaderLen:] }

// AppendAuth appends an AUTH chunk whose HMAC is size zero bytes.
func AppendAuth(dst []byte, key KeyID, alg HMACID, size int) []byte {
	b := BeginChunk(dst, TypeAuth, 0)
	b = be.AppendUint16(b, uint16(key))
	b = be.AppendUint16(b, uint16(alg))
	return EndChunk(append(b, zeros[:size]...), len(dst))
}
