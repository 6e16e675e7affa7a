package sctpwire

import "iter"

// Chunks, parameters and error causes share one layout: two bytes of type,
// two of length, a value, and padding that the length leaves out.
const tlvHeaderLen = 4

// Padded rounds n up to a multiple of four.
func Padded(n int) int { return (n + 3) &^ 3 }

func pad(dst []byte) []byte { return append(dst, zeros[:-len(dst)&3]...) }

// nextTLV splits off the first item. If that is cut short it returns nil and b.
func nextTLV(b []byte) (item, rest []byte) {
	if len(b) < tlvHeaderLen {
		return nil, b
	}
	n := int(be.Uint16(b[2:]))
	if n < tlvHeaderLen || n > len(b) {
		return nil, b
	}
	return b[:n:n], b[min(Padded(n), len(b)):]
}

func tlvs[T ~[]byte](b []byte) iter.Seq[T] {
	return func(yield func(T) bool) {
		item, rest := nextTLV(b)
		for item != nil && yield(item) {
			item, rest = nextTLV(rest)
		}
	}
}

// wholeTLVs reports whether b holds whole items and nothing else.
func wholeTLVs(b []byte) bool {
	for len(b) > 0 {
		var item []byte
		if item, b = nextTLV(b); item == nil {
			return false
		}
	}
	return true
}

func appendTLV(dst []byte, typ uint16, value []byte) []byte {
	dst = be.AppendUint16(dst, typ)
	dst = be.AppendUint16(dst, uint16(tlvHeaderLen+len(value)))
	return append(dst, value...)
}

// An Action is what the top two bits of an unknown chunk or parameter type ask
// of its receiver (RFC 9260 §3.2, §3.2.1).
type Action uint8

// Skip reports whether processing goes on with the next item.
func (a Action) Skip() bool { return a&2 != 0 }

// Report reports whether the sender wants to be told.
func (a Action) Report() bool { return a&1 != 0 }
