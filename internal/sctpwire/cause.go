package sctpwire

import "fmt"

// A CauseCode says what an ABORT or ERROR is about.
type CauseCode uint16

// The causes of RFC 9260 §3.3.10 and RFC 4895 §4.1.
const (
	CauseInvalidStream       CauseCode = 1
	CauseMissingParam        CauseCode = 2
	CauseStaleCookie         CauseCode = 3
	CauseOutOfResource       CauseCode = 4
	CauseUnresolvableAddress CauseCode = 5
	CauseUnrecognizedChunk   CauseCode = 6
	CauseInvalidParam        CauseCode = 7
	CauseUnrecognizedParams  CauseCode = 8
	CauseNoUserData          CauseCode = 9
	CauseCookieInShutdown    CauseCode = 10
	CauseRestartNewAddresses CauseCode = 11
	CauseUserAbort           CauseCode = 12
	CauseProtocolViolation   CauseCode = 13
	CauseUnsupportedHMAC     CauseCode = 0x105
)

var causeNames = map[CauseCode]string{
	0:                        "no cause given",
	CauseInvalidStream:       "invalid stream identifier",
	CauseMissingParam:        "missing mandatory parameter",
	CauseStaleCookie:         "stale cookie",
	CauseOutOfResource:       "out of resource",
	CauseUnresolvableAddress: "unresolvable address",
	CauseUnrecognizedChunk:   "unrecognized chunk type",
	CauseInvalidParam:        "invalid mandatory parameter",
	CauseUnrecognizedParams:  "unrecognized parameters",
	CauseNoUserData:          "no user data",
	CauseCookieInShutdown:    "cookie received while shutting down",
	CauseRestartNewAddresses: "restart with new addresses",
	CauseUserAbort:           "user-initiated abort",
	CauseProtocolViolation:   "protocol violation",
	CauseUnsupportedHMAC:     "unsupported HMAC identifier",
}

func (c CauseCode) String() string {
	if name, ok := causeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("cause %d", uint16(c))
}

// A Cause is an error cause's header and information, without padding.
type Cause []byte

// Code returns the cause code.
func (c Cause) Code() CauseCode { return CauseCode(be.Uint16(c)) }

// Info returns what follows the header.
func (c Cause) Info() []byte { return c[tlvHeaderLen:] }

// HasCause reports whether an ABORT or ERROR lists code.
func (c Chunk) HasCause(code CauseCode) bool {
	for cause := range c.Causes() {
		if cause.Code() == code {
			return true
		}
	}
	return false
}

// AppendCauseChunk appends an ABORT or ERROR with one cause, or with none if
// code is zero.
func AppendCauseChunk(dst []byte, t ChunkType, f Flags, code CauseCode, info []byte) []byte {
	b := BeginChunk(dst, t, f)
	if code != 0 {
		b = appendTLV(b, uint16(code), info)
	}
	return EndChunk(b, len(dst))
}
