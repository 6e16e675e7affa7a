package wire

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/tnlstack/tnl/gtpu/internal/field"
)

// An ExtensionType names an extension header. Its top two bits say what a
// node that does not know it must do.
type ExtensionType uint8

// The user plane's extension headers (TS 29.281 §5.2.2).
const (
	ExtLongPDCPNumber ExtensionType = 0x03
	ExtPDUSet         ExtensionType = 0x04 // PDU Set Information Container
	ExtServiceClass   ExtensionType = 0x20
	ExtUDPPort        ExtensionType = 0x40
	ExtRAN            ExtensionType = 0x81 // holds a TS 36.425 frame
	ExtXwRAN          ExtensionType = 0x83 // holds a TS 36.465 frame
	ExtNRRAN          ExtensionType = 0x84 // holds a TS 38.425 frame
	ExtPDUSession     ExtensionType = 0x85 // holds a TS 38.415 frame
	ExtPDCPNumber     ExtensionType = 0xc0

	// Earlier releases used these values. They are accepted, never sent.
	extOldLongPDCPNumber ExtensionType = 0x82
	extOldPDUSet         ExtensionType = 0x86
)

// String returns the type in hexadecimal, as in "0x85".
func (t ExtensionType) String() string { return fmt.Sprintf("0x%02x", uint8(t)) }

// Current returns the value to send for t. It differs from t for the two
// headers that were renumbered: 0x82 is now 0x03, and 0x86 is now 0x04.
func (t ExtensionType) Current() ExtensionType {
	switch t {
	case extOldLongPDCPNumber:
		return ExtLongPDCPNumber
	case extOldPDUSet:
		return ExtPDUSet
	}
	return t
}

// Known reports whether t is, or was, one of this package's constants.
func (t ExtensionType) Known() bool {
	switch t.Current() {
	case ExtLongPDCPNumber, ExtPDUSet, ExtServiceClass, ExtUDPPort, ExtRAN, ExtXwRAN, ExtNRRAN, ExtPDUSession, ExtPDCPNumber:
		return true
	}
	return false
}

// RequiredAtEndpoint reports whether the end of a tunnel must refuse the
// message if it does not know t (TS 29.281 §5.2.1).
func (t ExtensionType) RequiredAtEndpoint() bool { return t>>6 >= 0b10 }

// RequiredAtRelay reports whether an intermediate node must refuse the
// message if it does not know t.
func (t ExtensionType) RequiredAtRelay() bool { return t>>6 == 0b11 }

// StrippedAtRelay reports whether an intermediate node must remove the header
// if it does not know t.
func (t ExtensionType) StrippedAtRelay() bool { return t>>6 == 0b01 }

// Extensions is a chain of extension headers as it lies in a message, from the
// first type octet up to the zero that ends it. So each header is its type,
// its length and its content, and two chains can be joined with append.
// The zero value is an empty chain.
type Extensions []byte

// extensionLen returns the size of the first header in b, or zero if it is broken.
func extensionLen(b []byte) int {
	if len(b) < 4 || b[0] == 0 || int(b[1])*4 > len(b) {
		return 0
	}
	return int(b[1]) * 4
}

// Valid reports whether e is a whole chain. One that came from [Message.Parse]
// or from the methods of this type always is.
func (e Extensions) Valid() bool {
	for n := extensionLen(e); n > 0; n = extensionLen(e) {
		e = e[n:]
	}
	return len(e) == 0
}

// All yields each header's type and content, padding included, in order.
func (e Extensions) All() iter.Seq2[ExtensionType, []byte] {
	return func(yield func(ExtensionType, []byte) bool) {
		rest := e
		for n := extensionLen(rest); n > 0 && yield(ExtensionType(rest[0]), rest[2:n:n]); n = extensionLen(rest) {
			rest = rest[n:]
		}
	}
}

// Find returns the content of the first header of type t, under its current
// or its old number, or nil. Content is never shorter than two octets.
func (e Extensions) Find(t ExtensionType) []byte {
	for have, content := range e.All() {
		if have.Current() == t.Current() {
			return content
		}
	}
	return nil
}

// Append adds a header, padding its content with zeros to 4n-2 octets. The
// content is at most 1,018 octets. After an error it returns e.
func (e Extensions) Append(t ExtensionType, content []byte) (Extensions, error) {
	if t == 0 {
		return e, outOfRange("extension type 0")
	}
	if len(content) > field.MaxFrame {
		return e, outOfRange("extension length")
	}
	var padding [3]byte
	words := (len(content) + 2 + 3) / 4
	e = append(append(e, byte(t), byte(words)), content...)
	return append(e, padding[:words*4-2-len(content)]...), nil
}

func (e Extensions) append16(t ExtensionType, v uint16) Extensions {
	return append(e, byte(t), 1, byte(v>>8), byte(v))
}

// A PDCPSN is a PDCP sequence number of up to 18 bits.
type PDCPSN uint32

const longPDCPMask = 1<<18 - 1

// AppendPDCPNumber adds a PDCP PDU Number, which serves sequence numbers of up
// to 15 bits. The low 16 bits of sn are sent.
func (e Extensions) AppendPDCPNumber(sn PDCPSN) Extensions {
	return e.append16(ExtPDCPNumber, uint16(sn))
}

// AppendLongPDCPNumber adds a Long PDCP PDU Number with the low 18 bits of sn.
func (e Extensions) AppendLongPDCPNumber(sn PDCPSN) Extensions {
	sn &= longPDCPMask
	return append(e, byte(ExtLongPDCPNumber), 2, byte(sn>>16), byte(sn>>8), byte(sn), 0, 0, 0)
}

// PDCPNumber returns the PDCP PDU Number, short or long.
func (e Extensions) PDCPNumber() (sn PDCPSN, ok bool) {
	if b := e.Find(ExtLongPDCPNumber); len(b) >= 3 {
		return PDCPSN(binary.BigEndian.Uint32(b)>>8) & longPDCPMask, true
	}
	if b := e.Find(ExtPDCPNumber); b != nil {
		return PDCPSN(binary.BigEndian.Uint16(b)), true
	}
	return 0, false
}

// AppendUDPPort adds the source port of the G-PDU that an Error Indication is about.
func (e Extensions) AppendUDPPort(port uint16) Extensions { return e.append16(ExtUDPPort, port) }

// UDPPort returns the value of the UDP Port header.
func (e Extensions) UDPPort() (port uint16, ok bool) {
	if b := e.Find(ExtUDPPort); b != nil {
		return binary.BigEndian.Uint16(b), true
	}
	return 0, false
}

// AppendServiceClass adds a Service Class Indicator. Operators define 0 to 15;
// values with the top bit set are standardised.
func (e Extensions) AppendServiceClass(sci uint8) Extensions {
	return e.append16(ExtServiceClass, uint16(sci)<<8)
}

// ServiceClass returns the Service Class Indicator.
func (e Extensions) ServiceClass() (sci uint8, ok bool) {
	if b := e.Find(ExtServiceClass); b != nil {
		return b[0], true
	}
	return 0, false
}

// A Frame is the content of a container: a [*DownlinkSession], an
// [*UplinkSession], or a frame from package ran.
type Frame interface {
	// Container returns the type of the extension header that carries the frame.
	Container() ExtensionType
	// Append appends the frame, padded to 4n-2 octets and no longer than
	// 1,018. After an error it returns dst.
	Append(dst []byte) ([]byte, error)
}

// AppendFrame adds the container that holds f. After an error it returns e.
func (e Extensions) AppendFrame(f Frame) (Extensions, error) {
	start := len(e)
	b, err := f.Append(append(e, byte(f.Container()), 0))
	if err != nil {
		return e, err
	}
	b[start+1] = byte((len(b) - start) / 4)
	if extensionLen(b[start:]) != len(b)-start {
		return e, outOfRange("frame length")
	}
	return b, nil
}
