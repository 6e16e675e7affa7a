package sctpwire

// A Tag is a verification tag.
type Tag uint32

// A TSN numbers a DATA chunk. TSNs wrap, so compare them with Before and
// After, not with < (RFC 9260 §1.6).
type TSN uint32

// Sub returns how far t is ahead of u.
func (t TSN) Sub(u TSN) int { return int(int32(t - u)) }

// Add returns the TSN n after t.
func (t TSN) Add(n int) TSN { return t + TSN(n) }

// Before reports whether t precedes u.
func (t TSN) Before(u TSN) bool { return t.Sub(u) < 0 }

// After reports whether t follows u.
func (t TSN) After(u TSN) bool { return t.Sub(u) > 0 }

// An SSN numbers the ordered messages of one stream. It wraps.
type SSN uint16

// A StreamID names a stream in one direction.
type StreamID uint16

// A PPID is a payload protocol identifier.
type PPID uint32

// A KeyID names a shared key (RFC 4895 §5.1).
type KeyID uint16

// An HMACID names an HMAC algorithm (RFC 4895 §3.3).
type HMACID uint16

// The HMAC algorithms.
const (
	SHA1   HMACID = 1
	SHA256 HMACID = 3
)
