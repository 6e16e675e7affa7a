// Package unixsock claims a Unix socket for one process at a time, whatever a
// killed one has left behind.
package unixsock

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// MaxPath is the longest path that fits a socket address on every system.
const MaxPath = 103

// ErrInUse means that a running process has the socket.
var ErrInUse = errors.New("in use by a running process")

type listener struct {
	net.Listener
	lock *os.File
}

// Close removes the socket before it lets go of the lock. The lock's file
// stays, since two processes could otherwise lock two files of one name.
func (l listener) Close() error {
	defer l.lock.Close()
	return l.Listener.Close()
}

// Listen makes the socket with the given permissions, and its directory if
// there is none.
func Listen(path string, mode fs.FileMode) (net.Listener, error) {
	l, err := listen(path, mode)
	switch {
	case errors.Is(err, ErrInUse):
		return nil, fmt.Errorf("%s is %w; stop that one, or give this node sockets of its own", path, err)
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return nil, fmt.Errorf("%w; put the sockets in a directory that this user may write", err)
	}
	return l, err
}

func listen(path string, mode fs.FileMode) (_ net.Listener, err error) {
	searchable := mode & 0o444 >> 2
	if err := os.MkdirAll(filepath.Dir(path), mode&^0o022|searchable); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(path+".lock", os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			lock.Close()
		}
	}()
	if err := tryLock(lock); err != nil {
		return nil, err
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	l, err := (&net.ListenConfig{Control: makePrivate}).Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, mode); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return listener{l, lock}, nil
}

// removeStale removes a socket that nobody listens on, and nothing else.
func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket; move it, or choose another path", path)
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		conn.Close()
		return ErrInUse
	} else if !errors.Is(err, errRefused) {
		return err
	}
	return os.Remove(path)
}
