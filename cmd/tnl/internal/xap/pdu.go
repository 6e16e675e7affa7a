// Package xap writes a few fixed shapes of X2AP (TS 36.423) and XnAP
// (TS 38.423) for simulations, and reads those same shapes. It is not a codec
// for what other nodes send.
package xap

// A Kind is a message type: the outcome in the high byte, and the procedure
// code in the low one.
type Kind uint16

const successful Kind = 1 << 8

type criticality uint8

const (
	reject criticality = iota
	ignore
)

// plmn is 001/01, which is for tests.
var plmn = []byte{0x00, 0xf1, 0x10}

type ieID uint16

type ie struct {
	id          ieID
	criticality criticality
	value       func(*writer)
}

func (w *writer) ie(e ie) {
	w.aligned(16, uint64(e.id))
	w.bits(2, uint64(e.criticality))
	w.open(encode(e.value))
}

func (r *reader) ie() (ieID, []byte) {
	id := ieID(r.aligned(16))
	r.bits(2)
	return id, r.open()
}

// listOf writes a list of up to 256 containers, with one in it.
func listOf(item ie) func(*writer) {
	return func(w *writer) {
		w.aligned(8, 0)
		w.ie(item)
	}
}

// pdu returns a message, whose frame is the same in both protocols.
func pdu(kind Kind, c criticality, ies ...ie) []byte {
	var w writer
	w.root(2, uint64(kind>>8))
	w.aligned(8, uint64(kind&0xff))
	w.bits(2, uint64(c))
	w.open(encode(func(w *writer) {
		w.sequence()
		w.aligned(16, uint64(len(ies)))
		for _, e := range ies {
			w.ie(e)
		}
	}))
	return w.b
}

// parse calls field with each element of a message, and reports whether all
// that was read of them was there.
func parse(b []byte, field func(ieID, *reader)) (Kind, bool) {
	r := &reader{b: b}
	kind := Kind(r.bits(3))<<8 | Kind(r.aligned(8))
	r.bits(2)
	r = &reader{b: r.open()}
	r.bits(1)
	for n := r.aligned(16); n > 0 && !r.short; n-- {
		id, value := r.ie()
		inner := &reader{b: value}
		field(id, inner)
		r.short = r.short || inner.short
	}
	return kind, !r.short
}
