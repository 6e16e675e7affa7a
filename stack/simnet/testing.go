package simnet

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tnlstack/tnl/stack"
)

const (
	seedVariable    = "SIMNET_SEED"
	captureVariable = "SIMNET_PCAP"
)

// ForTest is [New] for an event-driven test. The network is closed when the
// test ends, and a test that fails prints its seed and how to replay it.
//
// Two environment variables apply: SIMNET_SEED replaces the seed, and
// SIMNET_PCAP names a directory for the test's capture, unless config has one.
func ForTest(t testing.TB, config Config) *Network {
	t.Helper()
	if s := os.Getenv(seedVariable); s != "" {
		var err error
		if config.Seed, err = strconv.ParseUint(s, 0, 64); err != nil {
			t.Fatalf("simnet: %s=%s is not a seed; use a whole number", seedVariable, s)
		}
	}
	// Logged now, because a test that panics has not yet failed when its
	// cleanups run. Package testing prints it only on failure, or with -v.
	t.Logf("simnet: seed %d; replay with %s=%d go test -run '%s' (%s=DIR saves the capture)",
		config.Seed, seedVariable, config.Seed, runPattern(t.Name()), captureVariable)
	if dir := os.Getenv(captureVariable); dir != "" && config.Capture == nil {
		config.Capture = captureFile(t, dir, config.Seed)
	}
	n := New(config)
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Errorf("simnet: %v", err)
		}
	})
	return n
}

// runPattern returns the -run flag that selects one test, for single quotes.
func runPattern(name string) string {
	parts := strings.Split(name, "/")
	for i, p := range parts {
		parts[i] = "^" + strings.ReplaceAll(regexp.QuoteMeta(p), "'", ".") + "$"
	}
	return strings.Join(parts, "/")
}

func captureFile(t testing.TB, dir string, seed uint64) *stack.Capture {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatalf("simnet: %s: %v", captureVariable, err)
		}
	}
	check(os.MkdirAll(dir, 0o777))
	file, err := os.Create(filepath.Join(dir, fmt.Sprintf("%s-%d.pcap", url.QueryEscape(t.Name()), seed)))
	check(err)
	t.Cleanup(func() { check(file.Close()) })
	t.Logf("simnet: capture in %s", file.Name())
	capture, err := stack.NewCapture(file)
	check(err)
	return capture
}

// Test runs f in a [synctest] bubble, with a network like that of [ForTest]
// which runs by itself whenever every goroutine is blocked. So f may dial,
// read, sleep and use deadlines, and none of it takes real time.
//
// The network calls synctest.Wait, so f must not: it calls RunFor(0) instead.
// A test that is still blocked after a virtual week, other than in RunFor or
// RunUntil, fails as a deadlock.
func Test(t *testing.T, config Config, f func(*testing.T, *Network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		t.Helper()
		config.Start = time.Now()
		n := ForTest(t, config)
		n.pump = &pump{net: n, woken: make(chan struct{}, 1), stop: make(chan struct{})}
		stopped := make(chan struct{})
		go func() {
			defer close(stopped)
			n.pump.run(t)
		}()
		t.Cleanup(func() {
			close(n.pump.stop)
			<-stopped
		})
		f(t, n)
	})
}
