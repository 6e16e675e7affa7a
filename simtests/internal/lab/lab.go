//go:build linux

// Package lab builds small networks for tests and benchmarks: network
// namespaces, the processes in them, and a real Linux kernel as a peer.
//
// It needs root and the Debian packages that .ci/run installs. Whatever is
// missing fails the test. All that a test makes is removed when it ends, and
// every wait is bounded by [Patience].
package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. It is long, because a busy machine must not
// fail a test.
const Patience = 90 * time.Second

// built holds the programs that the tests of one run share.
var built struct {
	dir      string
	programs sync.Map // name to func() error
}

// Main runs the tests. A package that uses lab calls it from TestMain.
func Main(m *testing.M) {
	dir, err := openDir()
	if err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		os.Exit(1)
	}
	built.dir = dir
	status := m.Run()
	os.RemoveAll(dir)
	os.Exit(status)
}

func openDir() (string, error) {
	dir, err := os.MkdirTemp("", "tnl-lab-")
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, os.ModeSticky|0o777)
}

// Dir returns a new directory that any user may write. It is kept if the test
// fails, for the sake of the captures in it.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := openDir()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("kept", dir)
			return
		}
		os.RemoveAll(dir)
	})
	return dir
}

// TNL returns the path of the tnl command, built from this checkout.
func TNL(t testing.TB) string {
	t.Helper()
	return GoBuild(t, "github.com/tnlstack/tnl/cmd/tnl")
}

// GoBuild builds a main package, once a run, and returns the program's path.
func GoBuild(t testing.TB, pkg string) string {
	t.Helper()
	return build(t, filepath.Base(pkg), func(out string) *exec.Cmd {
		return exec.Command("go", "build", "-o", out, pkg)
	})
}

// CC compiles one C file, once a run, and returns the program's path.
func CC(t testing.TB, source string, flags ...string) string {
	t.Helper()
	return build(t, strings.TrimSuffix(filepath.Base(source), ".c"), func(out string) *exec.Cmd {
		return exec.Command("cc", append([]string{"-O2", "-Wall", "-Werror", "-o", out, source}, flags...)...)
	})
}

func build(t testing.TB, name string, compiler func(out string) *exec.Cmd) string {
	t.Helper()
	if built.dir == "" {
		t.Fatal("call lab.Main from TestMain")
	}
	path := filepath.Join(built.dir, name)
	once, _ := built.programs.LoadOrStore(name, sync.OnceValue(func() error {
		if out, err := compiler(path).CombinedOutput(); err != nil {
			return fmt.Errorf("building %s: %w\n%s", name, err, out)
		}
		return nil
	}))
	if err := once.(func() error)(); err != nil {
		t.Fatal(err)
	}
	return path
}

// Eventually waits until cond holds, for what no process announces.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !cond(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}
