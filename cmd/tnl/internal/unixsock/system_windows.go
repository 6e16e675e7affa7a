package unixsock

import (
	"os"
	"syscall"

	"golang.org/x/sys/windows"
)

const errRefused = windows.WSAECONNREFUSED

func tryLock(f *os.File) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	if windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped)) != nil {
		return ErrInUse
	}
	return nil
}

// makePrivate does nothing: the socket has the access list of its directory.
func makePrivate(_, _ string, _ syscall.RawConn) error { return nil }
