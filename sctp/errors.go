package sctp

import (
	"errors"
	"fmt"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// Errors that leave the association as it was. Match them with [errors.Is].
var (
	// ErrWouldBlock means that a call which never blocks would have had to.
	ErrWouldBlock = engine.ErrWouldBlock
	// ErrRestarted means that the peer has restarted. Read returns it once, in
	// order with the data. Sending fails with it until Read or Receive has got
	// that far, so that nothing meant for the old peer reaches the new one.
	ErrRestarted = engine.ErrRestarted
	// ErrShutdown means that either side has begun a graceful shutdown, after
	// which no new message is taken.
	ErrShutdown = engine.ErrShutdown
	// ErrInvalidStream means that the association has fewer outbound streams.
	ErrInvalidStream = engine.ErrInvalidStream
	// ErrMessageTooLarge means that a message exceeds [Config.MaxMessageSize].
	// If it was the peer's, an [AbortError] wraps this.
	ErrMessageTooLarge = engine.ErrMessageTooLarge
	// ErrEmptyMessage means that a message has no data, which SCTP forbids.
	ErrEmptyMessage = engine.ErrEmptyMessage
	// ErrUnknownPath means that an address is not one of the peer's.
	ErrUnknownPath = engine.ErrUnknownPath
	// ErrNoAuth means that one side or both did not offer SCTP-AUTH.
	ErrNoAuth = engine.ErrNoAuth
	// ErrUnknownKey means that the association has no key with that identifier.
	ErrUnknownKey = engine.ErrUnknownKey
	// ErrActiveKey means that the key to delete is in use.
	ErrActiveKey = engine.ErrActiveKey
	// ErrNotPeeledOff means that the association's deliveries go to its
	// [Endpoint]: see [Conn.PeelOff].
	ErrNotPeeledOff = errors.New("association is read through its endpoint")
)

// Errors that end an association, or keep it from starting.
var (
	// ErrTimeout means that the peer stopped answering, or never did.
	ErrTimeout = engine.ErrTimeout
	// ErrRefused means that the peer answered a handshake with an ABORT, or
	// that ICMP said that it has no SCTP.
	ErrRefused = engine.ErrRefused
	// ErrExists means that the endpoint has an association with that port on
	// one of the peer's addresses.
	ErrExists = engine.ErrExists
	// ErrLimit means that the endpoint has [Config.MaxAssociations].
	ErrLimit = engine.ErrLimit
)

// A Cause is the code in an ABORT or ERROR chunk. Zero means that it had none.
type Cause uint16

// The causes of RFC 9260 §3.3.10 and RFC 4895 §4.1.
const (
	CauseInvalidStream       = Cause(wire.CauseInvalidStream)
	CauseMissingParam        = Cause(wire.CauseMissingParam)
	CauseStaleCookie         = Cause(wire.CauseStaleCookie)
	CauseOutOfResource       = Cause(wire.CauseOutOfResource)
	CauseUnresolvableAddress = Cause(wire.CauseUnresolvableAddress)
	CauseUnrecognizedChunk   = Cause(wire.CauseUnrecognizedChunk)
	CauseInvalidParam        = Cause(wire.CauseInvalidParam)
	CauseUnrecognizedParams  = Cause(wire.CauseUnrecognizedParams)
	CauseNoUserData          = Cause(wire.CauseNoUserData)
	CauseCookieInShutdown    = Cause(wire.CauseCookieInShutdown)
	CauseRestartNewAddresses = Cause(wire.CauseRestartNewAddresses)
	CauseUserAbort           = Cause(wire.CauseUserAbort)
	CauseProtocolViolation   = Cause(wire.CauseProtocolViolation)
	CauseUnsupportedHMAC     = Cause(wire.CauseUnsupportedHMAC)
)

// String returns the cause's name, such as "protocol violation".
func (c Cause) String() string { return wire.CauseCode(c).String() }

// An AbortError says that an association ended with an ABORT, or with an ICMP
// error that stands for one (RFC 9260 §10).
type AbortError struct {
	// Remote says that the peer sent it.
	Remote bool
	// Cause is the first that the chunk listed.
	Cause Cause
	// Info is up to 256 bytes that came with the cause. For [CauseUserAbort]
	// it is the reason given to [Conn.Abort].
	Info []byte

	err error
}

// Error says who aborted, and why.
func (e *AbortError) Error() string {
	s := "aborted"
	if e.Remote {
		s = "aborted by the peer"
	}
	if e.Cause != 0 {
		s += " (" + e.Cause.String() + ")"
	}
	if len(e.Info) > 0 && (e.Cause == CauseUserAbort || e.Cause == CauseProtocolViolation) {
		s += fmt.Sprintf(": %q", e.Info)
	}
	if e.err != nil {
		s = e.err.Error() + ": " + s
	}
	return s
}

// Unwrap returns the reason if more is known of it, such as [ErrRefused],
// [ErrMessageTooLarge], [ErrNoAuth] or [ErrTimeout].
func (e *AbortError) Unwrap() error { return e.err }

// publicError translates an error from the engine.
func publicError(err error) error {
	if a, ok := err.(*engine.Abort); ok { //nolint:errorlint // the engine never wraps one, and errors.As allocates
		return &AbortError{Remote: a.Remote, Cause: Cause(a.Code), Info: a.Info, err: a.Err}
	}
	return err
}
