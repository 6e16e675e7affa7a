package dtls

import (
	"encoding/binary"

	"github.com/pion/dtls/v4/pkg/crypto/ciphersuite"
	"github.com/pion/dtls/v4/pkg/protocol"
	"github.com/pion/dtls/v4/pkg/protocol/handshake"
)

// This file reads the little cleartext that steering records takes
// (RFC 6347 §4.1, §4.2.2). Everything else is pion's to parse.

const (
	recordHeaderLen   = 13
	fragmentHeaderLen = 12
	maxRecordLen      = recordHeaderLen + MaxMessageSize + 2048 // RFC 6083 §4.1

	helloRandomAt = 2 // after the version
)

var be = binary.BigEndian

// A record is a view of exactly one DTLS record.
type record []byte

// A recordNumber is a record's epoch and sequence number.
type recordNumber uint64

func (r record) kind() protocol.ContentType { return protocol.ContentType(r[0]) }
func (r record) isData() bool               { return r.kind() == protocol.ContentTypeApplicationData }
func (r record) sealed() bool               { return be.Uint16(r[3:]) != 0 }
func (r record) number() recordNumber       { return recordNumber(be.Uint64(r[3:])) }

// cutRecord returns the record that b starts with, or nil, and what follows it.
func cutRecord(b []byte) (r record, rest []byte) {
	if len(b) < recordHeaderLen {
		return nil, b
	}
	n := recordHeaderLen + int(be.Uint16(b[recordHeaderLen-2:]))
	if n > len(b) {
		return nil, b
	}
	return b[:n:n], b[n:]
}

// parseRecord checks that a message is one record, of a kind that DTLS 1.2 has.
func parseRecord(message []byte) (record, error) {
	r, rest := cutRecord(message)
	const versionMajor = 0xfe
	switch {
	case r == nil || r[1] != versionMajor ||
		r.kind() < protocol.ContentTypeChangeCipherSpec || r.kind() > protocol.ContentTypeApplicationData:
		return nil, violation("a message is not a DTLS 1.2 record: is the peer using DTLS?")
	case len(rest) > 0 || len(r) > maxRecordLen: // RFC 6083 §4.1
		return nil, violation("a message of %d bytes is not exactly one record", len(message))
	case r.isData() && !r.sealed():
		return nil, violation("application data came in the clear")
	}
	return r, nil
}

// A hello is the start of a ClientHello or a ServerHello.
type hello struct {
	from   Role // zero if there was none
	random [handshake.RandomLength]byte
	suite  ciphersuite.ID // the server's choice
}

// scanHandshake returns the first hello in a cleartext handshake record, and
// refuses what pion must not be given.
func scanHandshake(r record) (h hello, err error) {
	if r.kind() != protocol.ContentTypeHandshake || r.sealed() {
		return h, nil
	}
	for b := r[recordHeaderLen:]; len(b) > 0; {
		if len(b) < fragmentHeaderLen || fragmentHeaderLen+uint24(b[9:]) > len(b) {
			return h, violation("a handshake fragment overruns its record")
		}
		kind, sequence, offset := handshake.Type(b[0]), be.Uint16(b[4:]), uint24(b[6:])
		body := b[fragmentHeaderLen:][:uint24(b[9:])]
		b = b[fragmentHeaderLen+len(body):]
		switch {
		case kind == handshake.TypeHelloVerifyRequest && sequence > 0:
			// pion would wait for its retransmission timer, which never fires.
			return h, violation("a second HelloVerifyRequest")
		case offset > 0 || h.from != 0:
		case kind == handshake.TypeClientHello:
			h, err = parseHello(RoleClient, body)
		case kind == handshake.TypeServerHello:
			h, err = parseHello(RoleServer, body)
		}
		if err != nil {
			return h, err
		}
	}
	return h, nil
}

func parseHello(from Role, body []byte) (hello, error) {
	const sessionAt = helloRandomAt + handshake.RandomLength
	if len(body) <= sessionAt || len(body) < sessionAt+1+int(body[sessionAt])+2 {
		return hello{}, violation("a hello is cut short")
	}
	h := hello{from: from, random: [handshake.RandomLength]byte(body[helloRandomAt:])}
	if from == RoleServer {
		h.suite = ciphersuite.ID(be.Uint16(body[sessionAt+1+int(body[sessionAt]):]))
	}
	return h, nil
}

func uint24(b []byte) int { return int(b[0])<<16 | int(be.Uint16(b[1:])) }
