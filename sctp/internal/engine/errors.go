package engine

import (
	"errors"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// Package sctp exports and documents these.
var (
	ErrWouldBlock      = errors.New("operation would block")
	ErrShutdown        = errors.New("association is shutting down")
	ErrRestarted       = errors.New("peer restarted")
	ErrTimeout         = errors.New("peer does not answer")
	ErrRefused         = errors.New("association refused")
	ErrExists          = errors.New("an association with this peer exists")
	ErrLimit           = errors.New("too many associations")
	ErrInvalidStream   = errors.New("no such stream")
	ErrMessageTooLarge = errors.New("message too large")
	ErrEmptyMessage    = errors.New("message is empty")
	ErrUnknownPath     = errors.New("not an address of the peer")
	ErrNoAuth          = errors.New("association does not use SCTP-AUTH")
	ErrUnknownKey      = errors.New("no such key")
	ErrActiveKey       = errors.New("key is the active one")
)

// ErrNoRoute means that no address given to Connect can be reached.
var ErrNoRoute = errors.New("no route")

// An Abort is why an association ended with an ABORT, sent or received.
type Abort struct {
	Code   wire.CauseCode
	Info   []byte
	Remote bool
	Err    error // one of the errors above that says more, or nil
}

func (a *Abort) Error() string { return a.Code.String() }

func (a *Abort) Unwrap() error { return a.Err }

func violation(what string) *Abort {
	return &Abort{Code: wire.CauseProtocolViolation, Info: []byte(what)}
}

func tooLarge() *Abort { return &Abort{Code: wire.CauseOutOfResource, Err: ErrMessageTooLarge} }
