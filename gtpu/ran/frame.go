// Package ran is the user plane of split bearers: the frames of 3GPP TS 38.425
// (EN-DC, Xn-U and F1-U) and of TS 36.425 (LTE dual connectivity), and their
// flow control at both ends.
//
// A frame rides in a container among a G-PDU's extension headers. Add one with
// [wire.Extensions.AppendFrame], and read one with [Parse], or without
// allocation with [wire.Extensions.Find] and the frame's own Parse method.
//
// A [Host] is the flow control of the node that has PDCP, and a [Peer] that of
// the node with the radio. They do no I/O: they read and write the extension
// headers of packets that the caller moves through a tunnel.
//
// The layout of the TS 36.425 frames, [LTEUserData] and [LTEStatus], has not
// been checked against the specification's text or any other implementation;
// no independent check of it is known. Test it against your peer first.
package ran

import (
	"fmt"

	"github.com/tnlstack/tnl/gtpu/internal/field"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// A PDCPSN is a PDCP sequence number.
type PDCPSN = wire.PDCPSN

// A Seq numbers the DL USER DATA frames of a bearer: an NR-U or an X2-U
// sequence number. It has 24 bits, or 16 in LTE's short frames.
type Seq uint32

// A Range is the sequence numbers from First to Last, inclusive.
type Range[T Seq | PDCPSN] struct {
	First, Last T
}

// PDU types, in the high nibble of a frame's first octet.
const (
	typeUserData            = 0
	typeStatus              = 1
	typeNRAssistance        = 2
	typeLTEStatusExtended   = 2
	typeLTEUserDataExtended = 3
)

// Limits on the lists of a frame (TS 38.425 §5.5.3).
const (
	maxBlocks     = 244
	maxLostRanges = 161
	maxList       = 255
)

var (
	errType  = fmt.Errorf("%w: RAN container holds another PDU type", wire.ErrMalformed)
	errShort = fmt.Errorf("%w: RAN frame is cut short", wire.ErrMalformed)
)

// Parse returns the frame in the first NR RAN Container of a chain, or else in
// its first RAN Container, or nil if it has neither.
func Parse(e wire.Extensions) (wire.Frame, error) {
	var f interface {
		wire.Frame
		Parse(content []byte) error
	}
	nr, lte := e.Find(wire.ExtNRRAN), e.Find(wire.ExtRAN)
	switch {
	case nr != nil && nr[0]>>4 == typeUserData:
		f = new(NRUserData)
	case nr != nil && nr[0]>>4 == typeStatus:
		f = new(NRStatus)
	case nr != nil:
		f = new(NRAssistance)
	case lte == nil:
		return nil, nil
	case isLTEUserData(lte[0]):
		f = new(LTEUserData)
	default:
		f = new(LTEStatus)
	}
	if err := f.Parse(e.Find(f.Container())); err != nil {
		return nil, err
	}
	return f, nil
}

// count reads the length of a list that is present if flag is not zero.
func count(r *field.Reader, flag uint8) int {
	if flag == 0 {
		return 0
	}
	return int(field.Get[uint8](r, 8))
}

// putCount writes the length of a list, unless it is empty.
func putCount(w *field.Writer, name string, n, limit int) {
	if n > 0 {
		w.Check(name, n <= limit)
		w.B = append(w.B, byte(n))
	}
}

func getRanges[T Seq | PDCPSN](r *field.Reader, ranges []Range[T], flag uint8, bits int) []Range[T] {
	ranges = ranges[:0]
	for range count(r, flag) {
		ranges = append(ranges, Range[T]{field.Get[T](r, bits), field.Get[T](r, bits)})
	}
	return ranges
}

func putRanges[T Seq | PDCPSN](w *field.Writer, name string, ranges []Range[T], limit, bits int) {
	putCount(w, name, len(ranges), limit)
	for _, r := range ranges {
		field.Put(w, name, r.First, bits)
		field.Put(w, name, r.Last, bits)
	}
}

func parsed(r *field.Reader) error {
	if r.Short {
		return errShort
	}
	return nil
}

func finish(w *field.Writer) ([]byte, error) {
	b, bad := w.Finish()
	if bad != "" {
		return b, fmt.Errorf("ran: %s is %w", bad, wire.ErrRange)
	}
	return b, nil
}
