package ran

import (
	"github.com/tnlstack/tnl/gtpu/internal/field"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// lteBits returns the widths of the X2-U and PDCP sequence numbers.
func lteBits(extended bool) (seq, sn int) {
	if extended {
		return 24, 18
	}
	return 16, 15
}

func isLTEUserData(first byte) bool {
	return first>>4 == typeUserData || first>>4 == typeLTEUserDataExtended
}

// LTEUserData is a DL USER DATA frame of TS 36.425. Its layout is unverified.
type LTEUserData struct {
	Extended bool // the form for 18-bit PDCP sequence numbers
	Seq      Seq
}

// Container returns [wire.ExtRAN].
func (*LTEUserData) Container() wire.ExtensionType { return wire.ExtRAN }

// Parse sets f from the content of a container.
func (f *LTEUserData) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a := field.Get[uint8](&r, 8)
	if !isLTEUserData(a) {
		return errType
	}
	f.Extended = a>>4 == typeLTEUserDataExtended
	bits, _ := lteBits(f.Extended)
	f.Seq = field.Get[Seq](&r, bits)
	return parsed(&r)
}

// Append implements [wire.Frame].
func (f *LTEUserData) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.B = append(w.B, field.Flag(f.Extended, typeLTEUserDataExtended<<4))
	bits, _ := lteBits(f.Extended)
	field.Put(&w, "Seq", f.Seq, bits)
	return finish(&w)
}

// LTEStatus is a DL DATA DELIVERY STATUS frame of TS 36.425. Its layout is
// unverified.
type LTEStatus struct {
	Extended  bool   // the form for 18-bit PDCP sequence numbers
	Delivered PDCPSN // the highest delivered in sequence
	Buffer    uint32 // desired buffer size for the E-RAB, in bytes
	UEBuffer  uint32 // least desired buffer size for all of the UE's E-RABs
	Lost      []Range[Seq]
	Final     bool // this is the last report
}

// Container returns [wire.ExtRAN].
func (*LTEStatus) Container() wire.ExtensionType { return wire.ExtRAN }

// Parse sets f from the content of a container, reusing its slice.
func (f *LTEStatus) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a := field.Get[uint8](&r, 8)
	if a>>4 != typeStatus && a>>4 != typeLTEStatusExtended {
		return errType
	}
	f.Extended, f.Final = a>>4 == typeLTEStatusExtended, a&0x02 != 0
	seqBits, snBits := lteBits(f.Extended)
	f.Delivered = field.Get[PDCPSN](&r, snBits)
	f.Buffer, f.UEBuffer = field.Get[uint32](&r, 32), field.Get[uint32](&r, 32)
	f.Lost = getRanges(&r, f.Lost, a&0x01, seqBits)
	return parsed(&r)
}

// Append implements [wire.Frame].
func (f *LTEStatus) Append(dst []byte) ([]byte, error) {
	var pduType byte = typeStatus
	if f.Extended {
		pduType = typeLTEStatusExtended
	}
	seqBits, snBits := lteBits(f.Extended)
	w := field.NewWriter(dst)
	w.B = append(w.B, pduType<<4|field.Flag(f.Final, 0x02)|field.Flag(len(f.Lost) > 0, 0x01))
	field.Put(&w, "Delivered", f.Delivered, snBits)
	field.Put(&w, "Buffer", f.Buffer, 32)
	field.Put(&w, "UEBuffer", f.UEBuffer, 32)
	putRanges(&w, "Lost", f.Lost, maxList, seqBits)
	return finish(&w)
}
