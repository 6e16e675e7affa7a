package dtls

import (
	"errors"
	"fmt"
)

// Why a session ended, besides the errors of package sctp. Match them with
// [errors.Is] in [sctp.Down].
var (
	// ErrCertificate means that we refused the peer's certificate. The error
	// also wraps the reason, such as an [crypto/x509.UnknownAuthorityError].
	ErrCertificate = errors.New("the peer's certificate is refused")
	// ErrAlert means that the peer gave up with a fatal alert, as it does when
	// it refuses our certificate.
	ErrAlert = errors.New("the peer sent a fatal alert")
	// ErrHandshake means that the handshake failed for another reason, or took
	// longer than [Config.HandshakeTimeout].
	ErrHandshake = errors.New("handshake failed")
	// ErrProtocol means that the peer sent what DTLS over SCTP does not allow,
	// or a record that could not be opened.
	ErrProtocol = errors.New("protocol violation")
)

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}
