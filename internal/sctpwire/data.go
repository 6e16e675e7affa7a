package sctpwire

// DataHeaderLen is the size of a DATA chunk before its payload.
const DataHeaderLen = 16

// A DataHeader is the fixed part of a DATA chunk (RFC 9260 §3.3.1).
type DataHeader struct {
	TSN    TSN
	PPID   PPID
	Stream StreamID
	SSN    SSN
	Flags  Flags
}

// Data is a view of a DATA chunk.
type Data Chunk

// Header returns the fixed fields.
func (d Data) Header() DataHeader {
	_ = d[DataHeaderLen-1]
	return DataHeader{
		Flags:  Flags(d[1]),
		TSN:    TSN(be.Uint32(d[4:])),
		Stream: StreamID(be.Uint16(d[8:])),
		SSN:    SSN(be.Uint16(d[10:])),
		PPID:   PPID(be.Uint32(d[12:])),
	}
}

// Payload returns the user data.
func (d Data) Payload() []byte { return d[DataHeaderLen:] }

// DataLen returns the size on the wire of a DATA chunk with n bytes of payload.
func DataLen(n int) int { return DataHeaderLen + Padded(n) }

// AppendData appends a DATA chunk.
func AppendData(dst []byte, h DataHeader, payload []byte) []byte {
	dst = be.AppendUint32(dst, uint32(TypeData)<<24|uint32(h.Flags)<<16|uint32(DataHeaderLen+len(payload)))
	dst = be.AppendUint32(dst, uint32(h.TSN))
	dst = be.AppendUint32(dst, uint32(h.Stream)<<16|uint32(h.SSN))
	dst = be.AppendUint32(dst, uint32(h.PPID))
	return pad(append(dst, payload...))
}

// SackHeaderLen is the size of a SACK with no gaps or duplicates.
const SackHeaderLen = 16

// A Gap is a run of received TSNs, as offsets from the cumulative one.
type Gap struct{ Start, End uint16 }

// Sack is a view of a SACK chunk (RFC 9260 §3.3.4).
type Sack Chunk

// CumTSN returns the Cumulative TSN Ack.
func (s Sack) CumTSN() TSN { return Chunk(s).CumTSN() }

// Window returns a_rwnd.
func (s Sack) Window() uint32 { return be.Uint32(s[8:]) }

// Gaps returns the number of Gap Ack Blocks.
func (s Sack) Gaps() int { return int(be.Uint16(s[12:])) }

// Duplicates returns the number of duplicate TSNs.
func (s Sack) Duplicates() int { return int(be.Uint16(s[14:])) }

// Gap returns block i.
func (s Sack) Gap(i int) Gap {
	b := s[SackHeaderLen+4*i:]
	return Gap{be.Uint16(b), be.Uint16(b[2:])}
}

// Duplicate returns duplicate i.
func (s Sack) Duplicate(i int) TSN { return TSN(be.Uint32(s[SackHeaderLen+4*(s.Gaps()+i):])) }

// AppendSack appends a SACK.
func AppendSack(dst []byte, cum TSN, window uint32, gaps []Gap, duplicates []TSN) []byte {
	b := BeginChunk(dst, TypeSack, 0)
	b = be.AppendUint32(b, uint32(cum))
	b = be.AppendUint32(b, window)
	b = be.AppendUint16(b, uint16(len(gaps)))
	b = be.AppendUint16(b, uint16(len(duplicates)))
	for _, g := range gaps {
		b = be.AppendUint16(be.AppendUint16(b, g.Start), g.End)
	}
	for _, t := range duplicates {
		b = be.AppendUint32(b, uint32(t))
	}
	return EndChunk(b, len(dst))
}
