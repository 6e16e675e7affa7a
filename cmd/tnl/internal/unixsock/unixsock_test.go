//go:build unix

package unixsock

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
)

func TestOneOwnerAtATime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "run", "s")
	for _, mode := range []os.FileMode{0o600, 0o660} {
		l, err := Listen(path, mode)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Listen(path, mode); !errors.Is(err, ErrInUse) {
			t.Errorf("a second Listen gave %v", err)
		}
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != mode {
			t.Errorf("got %v, %v; want mode %v", info, err, mode)
		}
		l.Close()
	}
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	other, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Listen(path, 0o600); !errors.Is(err, ErrInUse) {
		t.Errorf("over another program's socket: %v", err)
	}
	other.SetUnlinkOnClose(false)
	other.Close()
	l, err := Listen(path, 0o600)
	if err != nil {
		t.Fatalf("over a dead socket: %v", err)
	}
	l.Close()

	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = Listen(path, 0o600)
	if text, _ := os.ReadFile(path); err == nil || string(text) != "precious" {
		t.Errorf("over a file: %v, and it holds %q", err, text)
	}
}
