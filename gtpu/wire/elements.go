package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/tnlstack/tnl/gtpu/internal/field"
)

// Information element types (TS 29.281 §8.1).
const (
	ieRecovery      = 14
	ieTEID          = 16
	iePeerAddress   = 133
	ieExtensionList = 141
	ieTunnelStatus  = 230
	ieRecoveryTime  = 231
	iePrivate       = 255

	firstWithLength = 128
)

var (
	errElementShort = malformed("information element is cut short")
	errElementType  = malformed("unknown information element without a length")
	errPeerAddress  = malformed("peer address is neither 4 nor 16 octets")
)

// Status is the flags of a Tunnel Status message.
type Status uint8

// PauseCharging asks the peer to start a pause of charging.
const PauseCharging Status = 0x01

// A Private is a Private Extension.
type Private struct {
	Enterprise uint16
	Value      []byte
}

// Elements is the information elements of a signalling message: the Payload
// of any [Message] but a G-PDU.
type Elements struct {
	// Recovery is in every Echo Response. Its counter is sent as zero and
	// ignored, so only its presence is kept.
	Recovery bool
	// TEID and Peer, in an Error Indication, are where the refused G-PDU was sent.
	TEID Opt[TEID]
	Peer netip.Addr
	// Supported is the Extension Header Type List, if it is not nil.
	Supported []ExtensionType
	// Status is in every Tunnel Status.
	Status Opt[Status]
	// RecoveryTime is when the sender started, in seconds since 1900.
	RecoveryTime Opt[uint32]
	// Private may end any signalling message.
	Private []Private
}

// Parse sets e from payload, reusing e.Private. It skips unknown elements that
// have a length. The values of Private Extensions are views of payload.
func (e *Elements) Parse(payload []byte) error {
	*e = Elements{Private: e.Private[:0]}
	r := field.Reader{Rest: payload}
	for len(r.Rest) > 0 {
		var size int
		kind := field.Get[uint8](&r, 8)
		switch {
		case kind == ieRecovery:
			size = 1
		case kind == ieTEID:
			size = 4
		case kind < firstWithLength:
			return errElementType
		case kind == ieExtensionList: // §8.5: the only one-octet length
			size = int(field.Get[uint8](&r, 8))
		default:
			size = int(field.Get[uint16](&r, 16))
		}
		value := r.Bytes(size)
		if r.Short {
			return errElementShort
		}
		if err := e.set(kind, value); err != nil {
			return err
		}
	}
	return nil
}

func (e *Elements) set(kind uint8, value []byte) error {
	r := field.Reader{Rest: value}
	switch kind {
	case ieRecovery:
		e.Recovery = true
	case ieTEID:
		e.TEID = Some(field.Get[TEID](&r, 32))
	case iePeerAddress:
		var ok bool
		if e.Peer, ok = netip.AddrFromSlice(value); !ok {
			return errPeerAddress
		}
	case ieExtensionList:
		e.Supported = make([]ExtensionType, len(value))
		for i, t := range value {
			e.Supported[i] = ExtensionType(t)
		}
	case ieTunnelStatus:
		e.Status = Some(field.Get[Status](&r, 8))
	case ieRecoveryTime:
		e.RecoveryTime = Some(field.Get[uint32](&r, 32))
	case iePrivate:
		enterprise := field.Get[uint16](&r, 16)
		e.Private = append(e.Private, Private{enterprise, r.Rest})
	}
	if r.Short {
		return errElementShort
	}
	return nil
}

// Complete reports whether e has the elements that are mandatory in a message
// of type t.
func (e *Elements) Complete(t MessageType) bool {
	switch t {
	case EchoResponse:
		return e.Recovery
	case ErrorIndication:
		return e.TEID.Valid && e.Peer.IsValid()
	case SupportedExtensions:
		return e.Supported != nil
	case TunnelStatus:
		return e.Status.Valid
	}
	return true
}

// Append appends the elements in ascending order of type. After an error it
// returns dst.
func (e *Elements) Append(dst []byte) ([]byte, error) {
	b := dst
	if e.Recovery {
		b = append(b, ieRecovery, 0)
	}
	if e.TEID.Valid {
		b = binary.BigEndian.AppendUint32(append(b, ieTEID), uint32(e.TEID.Value))
	}
	if e.Peer.IsValid() {
		ip, size := e.Peer.As16(), e.Peer.BitLen()/8
		b = append(append(b, iePeerAddress, 0, byte(size)), ip[16-size:]...)
	}
	if e.Supported != nil {
		if len(e.Supported) > 0xff {
			return dst, outOfRange("number of extension types")
		}
		b = append(b, ieExtensionList, byte(len(e.Supported)))
		for _, t := range e.Supported {
			b = append(b, byte(t))
		}
	}
	if e.Status.Valid {
		b = append(b, ieTunnelStatus, 0, 1, byte(e.Status.Value))
	}
	if e.RecoveryTime.Valid {
		b = binary.BigEndian.AppendUint32(append(b, ieRecoveryTime, 0, 4), e.RecoveryTime.Value)
	}
	for _, p := range e.Private {
		if 2+len(p.Value) > 0xffff {
			return dst, outOfRange("private extension length")
		}
		b = binary.BigEndian.AppendUint16(append(b, iePrivate), uint16(2+len(p.Value)))
		b = append(binary.BigEndian.AppendUint16(b, p.Enterprise), p.Value...)
	}
	return b, nil
}
