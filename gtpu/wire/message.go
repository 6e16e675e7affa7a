// Package wire is the GTPv1-U codec: the header, extension headers and
// information elements of 3GPP TS 29.281, and the PDU Session Container of
// TS 38.415. It needs no endpoint and no network.
//
// Parsing returns views of the input, and encoding appends to the caller's
// buffer, so neither allocates.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Errors that parsing and encoding wrap.
var (
	// ErrMalformed means that the input breaks the format.
	ErrMalformed = errors.New("malformed GTP-U")
	// ErrRange means that a value does not fit its field.
	ErrRange = errors.New("out of range")
)

// These are made once, so that a flood of bad packets allocates nothing.
var (
	errShort   = malformed("shorter than its header")
	errVersion = malformed("not GTP version 1")
	errLength  = malformed("length field runs past the datagram")
	errChain   = malformed("extension header is empty or runs past the message")
)

func malformed(why string) error { return fmt.Errorf("%w: %s", ErrMalformed, why) }

func outOfRange(name string) error { return fmt.Errorf("%s is %w", name, ErrRange) }

// An Opt is a field that may be absent, as the zero value is.
type Opt[T any] struct {
	Value T
	Valid bool
}

// Some returns a field that is present.
func Some[T any](v T) Opt[T] { return Opt[T]{v, true} }

// A TEID is a tunnel endpoint identifier. The receiver chooses it.
type TEID uint32

// String returns the TEID in hexadecimal, as in "0x0000002a".
func (t TEID) String() string { return fmt.Sprintf("0x%08x", uint32(t)) }

// A MessageType says what a [Message] is.
type MessageType uint8

// The messages of TS 29.281 §6.1.
const (
	EchoRequest         MessageType = 1
	EchoResponse        MessageType = 2
	ErrorIndication     MessageType = 26
	SupportedExtensions MessageType = 31
	TunnelStatus        MessageType = 253
	EndMarker           MessageType = 254
	GPDU                MessageType = 255
)

// String returns the name of the message.
func (t MessageType) String() string {
	switch t {
	case EchoRequest:
		return "Echo Request"
	case EchoResponse:
		return "Echo Response"
	case ErrorIndication:
		return "Error Indication"
	case SupportedExtensions:
		return "Supported Extension Headers Notification"
	case TunnelStatus:
		return "Tunnel Status"
	case EndMarker:
		return "End Marker"
	case GPDU:
		return "G-PDU"
	}
	return fmt.Sprintf("message type %d", uint8(t))
}

const (
	headerLen   = 8
	optionalLen = 4 // sequence number, N-PDU number, first extension type

	versionMask = 0xf0 // the version and the protocol type
	version1    = 0x30
	flagE       = 0x04
	flagS       = 0x02
	flagPN      = 0x01
)

// A Message is the payload of one GTP-U datagram.
type Message struct {
	Type       MessageType
	TEID       TEID
	Seq        Opt[uint16] // sequence number
	NPDU       Opt[uint8]  // N-PDU number
	Extensions Extensions
	// Payload is the user's packet in a G-PDU, and [Elements] otherwise.
	Payload []byte
}

// Parse sets m to a view of datagram. Octets beyond the length field are
// ignored. After an error m holds nothing of use.
func (m *Message) Parse(datagram []byte) error {
	if len(datagram) < headerLen {
		return errShort
	}
	flags := datagram[0]
	if flags&versionMask != version1 {
		return errVersion
	}
	end := headerLen + int(binary.BigEndian.Uint16(datagram[2:]))
	if end > len(datagram) {
		return errLength
	}
	b := datagram[headerLen:end:end]
	*m = Message{Type: MessageType(datagram[1]), TEID: TEID(binary.BigEndian.Uint32(datagram[4:])), Payload: b}
	if flags&(flagE|flagS|flagPN) == 0 {
		return nil
	}
	// TS 29.281 §5.1: any flag brings all four octets, and a field whose own
	// flag is clear is not evaluated.
	if len(b) < optionalLen {
		return errShort
	}
	if flags&flagS != 0 {
		m.Seq = Some(binary.BigEndian.Uint16(b))
	}
	if flags&flagPN != 0 {
		m.NPDU = Some(b[2])
	}
	chain, n := b[3:], 0
	for flags&flagE != 0 && chain[n] != 0 {
		size := extensionLen(chain[n:])
		if n += size; size == 0 || n == len(chain) {
			return errChain
		}
	}
	if n > 0 {
		m.Extensions = Extensions(chain[:n:n])
	}
	m.Payload = chain[n+1:]
	return nil
}

func (m *Message) flags() uint8 {
	var flags uint8
	if len(m.Extensions) > 0 {
		flags |= flagE
	}
	if m.Seq.Valid {
		flags |= flagS
	}
	if m.NPDU.Valid {
		flags |= flagPN
	}
	return flags
}

// Len returns the size of the encoded message.
func (m *Message) Len() int {
	if m.flags() == 0 {
		return headerLen + len(m.Payload)
	}
	return headerLen + optionalLen + len(m.Extensions) + len(m.Payload)
}

// Append appends the encoded message to dst. After an error it returns dst.
func (m *Message) Append(dst []byte) ([]byte, error) {
	length := m.Len() - headerLen
	if length > 0xffff {
		return dst, outOfRange("message length")
	}
	if !m.Extensions.Valid() {
		return dst, errChain
	}
	flags := m.flags()
	dst = append(dst, version1|flags, byte(m.Type), byte(length>>8), byte(length))
	dst = binary.BigEndian.AppendUint32(dst, uint32(m.TEID))
	if flags != 0 {
		var optional [3]byte
		if m.Seq.Valid {
			binary.BigEndian.PutUint16(optional[:], m.Seq.Value)
		}
		if m.NPDU.Valid {
			optional[2] = m.NPDU.Value
		}
		dst = append(dst, optional[:]...)
		dst = append(append(dst, m.Extensions...), 0)
	}
	return append(dst, m.Payload...), nil
}
