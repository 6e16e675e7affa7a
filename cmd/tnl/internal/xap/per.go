package xap

import "math/bits"

// A writer encodes in aligned PER (X.691), as far as these messages need it.
type writer struct {
	b    []byte
	free int // bits in the last byte
}

func (w *writer) bits(n int, v uint64) {
	for n--; n >= 0; n-- {
		if w.free == 0 {
			w.b, w.free = append(w.b, 0), 8
		}
		w.free--
		w.b[len(w.b)-1] |= byte(v>>n&1) << w.free
	}
}

// aligned writes a field that starts on an octet.
func (w *writer) aligned(n int, v uint64) {
	w.free = 0
	w.bits(n, v)
}

func (w *writer) octets(b []byte) { w.b, w.free = append(w.b, b...), 0 }

// sequence starts an extensible SEQUENCE, given which optional fields it has.
func (w *writer) sequence(present ...bool) {
	w.bits(1, 0)
	for _, p := range present {
		if p {
			w.bits(1, 1)
		} else {
			w.bits(1, 0)
		}
	}
}

// root writes an extensible CHOICE, ENUMERATED or INTEGER that is n bits wide.
func (w *writer) root(n int, v uint64) { w.bits(1+n, v) }

// large writes an INTEGER whose range is over 65,536; n bits give its length.
func (w *writer) large(n int, v uint64) {
	size := max((bits.Len64(v)+7)/8, 1)
	w.bits(n, uint64(size-1))
	w.aligned(8*size, v)
}

// open writes an unbounded OCTET STRING or an open type, of under 16,384 bytes.
func (w *writer) open(b []byte) {
	if len(b) < 0x80 {
		w.aligned(8, uint64(len(b)))
	} else {
		w.aligned(16, 0x8000|uint64(len(b)))
	}
	w.octets(b)
}

func encode(f func(*writer)) []byte {
	var w writer
	f(&w)
	return w.b
}

// A reader is the reverse of a writer. Past the end it gives zeros, and is short.
type reader struct {
	b     []byte
	at    int // in bits
	short bool
}

func (r *reader) bits(n int) (v uint64) {
	if r.short = r.short || r.at+n > 8*len(r.b); r.short {
		return 0
	}
	for ; n > 0; n, r.at = n-1, r.at+1 {
		v = v<<1 | uint64(r.b[r.at/8]>>(7-r.at%8)&1)
	}
	return v
}

func (r *reader) aligned(n int) uint64 {
	r.at = (r.at + 7) &^ 7
	return r.bits(n)
}

func (r *reader) octets(n int) []byte {
	start := (r.at + 7) / 8
	if r.short = r.short || start+n > len(r.b); r.short {
		return nil
	}
	r.at = 8 * (start + n)
	return r.b[start : start+n]
}

func (r *reader) large(n int) uint64 { return r.aligned(8 * int(r.bits(n)+1)) }

func (r *reader) open() []byte {
	n := r.aligned(8)
	if n >= 0x80 {
		n = n&0x3f<<8 | r.bits(8)
	}
	return r.octets(int(n))
}
