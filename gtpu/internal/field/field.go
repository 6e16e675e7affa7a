// Package field reads and writes the big-endian fields of the frames that
// ride in GTP-U extension headers. The first failure sticks, so a codec lists
// its fields in wire order and checks once.
package field

// An Unsigned is any type that a field holds.
type Unsigned interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64
}

// An Optional has the shape of wire.Opt.
type Optional[T Unsigned] interface {
	~struct {
		Value T
		Valid bool
	}
}

type optional[T Unsigned] struct {
	Value T
	Valid bool
}

// Flag returns mask if set is true.
func Flag(set bool, mask uint8) uint8 {
	if set {
		return mask
	}
	return 0
}

// A Reader consumes a frame.
type Reader struct {
	Rest  []byte
	Short bool // the frame ended before a field did
}

// Bytes returns the next n octets, or nil if there are fewer.
func (r *Reader) Bytes(n int) []byte {
	if n > len(r.Rest) {
		r.Rest, r.Short = nil, true
		return nil
	}
	b := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return b
}

// Get returns a field of the given width. It takes whole octets and ignores
// the spare bits in front.
func Get[T Unsigned](r *Reader, bits int) T {
	var v uint64
	for _, b := range r.Bytes((bits + 7) / 8) {
		v = v<<8 | uint64(b)
	}
	return T(v & (1<<bits - 1))
}

// GetIf sets o to the next field if flag is not zero, and clears it otherwise.
func GetIf[O Optional[T], T Unsigned](r *Reader, o *O, flag uint8, bits int) {
	var v optional[T]
	if flag != 0 {
		v = optional[T]{Get[T](r, bits), true}
	}
	*o = O(v)
}

// MaxFrame is the most that an extension header holds.
const MaxFrame = 255*4 - 2

// A Writer appends a frame.
type Writer struct {
	B     []byte
	start int
	bad   string
}

// NewWriter starts a frame at the end of dst.
func NewWriter(dst []byte) Writer { return Writer{B: dst, start: len(dst)} }

// Check fails the frame, blaming the named field, unless ok is true.
func (w *Writer) Check(name string, ok bool) {
	if !ok && w.bad == "" {
		w.bad = name
	}
}

// Put appends a field of the given width, in whole octets.
func Put[T Unsigned](w *Writer, name string, v T, bits int) {
	w.Check(name, uint64(v)>>bits == 0)
	for shift := (bits - 1) &^ 7; shift >= 0; shift -= 8 {
		w.B = append(w.B, byte(uint64(v)>>shift))
	}
}

// PutIf appends o if it is valid.
func PutIf[O Optional[T], T Unsigned](w *Writer, name string, o O, bits int) {
	if v := optional[T](o); v.Valid {
		Put(w, name, v.Value, bits)
	}
}

// Finish pads the frame to 4n-2 octets. If a field did not fit, it returns
// the buffer as it was and the name of that field.
func (w *Writer) Finish() (b []byte, bad string) {
	for (len(w.B)-w.start)%4 != 2 {
		w.B = append(w.B, 0)
	}
	w.Check("frame length", len(w.B)-w.start <= MaxFrame)
	if w.bad != "" {
		return w.B[:w.start], w.bad
	}
	return w.B, ""
}
