//go:build !windows

package host

import (
	"errors"
	"syscall"
)

const errAddrInUse = syscall.EADDRINUSE

// isAbsent reports whether err says that an address or IP version is not there.
func isAbsent(err error) bool {
	return errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EADDRNOTAVAIL)
}
