//go:build unix

package unixsock

import (
	"errors"
	"os"
	"syscall"
)

const errRefused = syscall.ECONNREFUSED

// tryLock takes a lock that the kernel drops however the process ends.
func tryLock(f *os.File) error {
	err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return ErrInUse
	}
	return err
}

// makePrivate leaves no moment between bind and chmod in which others could
// connect: Linux gives the file the mode that the socket had before.
func makePrivate(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), 0o600) })
}
