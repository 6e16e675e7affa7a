//go:build interop && linux

package interop

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

func simScenarios(t *testing.T) (names []string) {
	var list []struct{ Name string }
	if err := json.Unmarshal([]byte(lab.Run(t, lab.TNL(t), "sim", "--list", "--json")), &list); err != nil || len(list) == 0 {
		t.Fatalf("%d scenarios, %v", len(list), err)
	}
	for _, s := range list {
		names = append(names, s.Name)
	}
	return names
}

func TestWiresharkReadsEveryScenario(t *testing.T) {
	for _, name := range simScenarios(t) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pcap := filepath.Join(lab.Dir(t), "run.pcap")
			lab.Run(t, lab.TNL(t), "sim", name, "--pcap", pcap)
			lab.CheckCapture(t, pcap, "sctp.checksum.status == 1 || gtp && udp.checksum.status == 1")
		})
	}
}

// The unit tests compare runs within one process. This compares processes, and
// a plain build with one under the race detector.
func TestCaptureIsTheSameInEveryBuild(t *testing.T) {
	t.Parallel()
	dir := lab.Dir(t)
	raced := filepath.Join(dir, "tnl-race")
	// With a cold cache, this build can take longer than lab.Patience.
	build := exec.CommandContext(t.Context(), "go", "build", "-race", "-o", raced, "github.com/tnlstack/tnl/cmd/tnl")
	build.Env = append(os.Environ(), "CGO_ENABLED=1")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, name := range []string{"failover", "fragments", "lossy"} {
		var first []byte
		for _, run := range [][]string{
			{"GOMAXPROCS=1", lab.TNL(t)}, {"GOMAXPROCS=2", lab.TNL(t)}, {"GOMAXPROCS=32", lab.TNL(t)}, {"GOMAXPROCS=4", raced},
		} {
			pcap := filepath.Join(dir, name+".pcap")
			lab.Run(t, "env", run[0], run[1], "sim", name, "--seed", "42", "--pcap", pcap)
			got, err := os.ReadFile(pcap)
			if err != nil || len(got) < 10_000 {
				t.Fatalf("%s: %d bytes, %v", name, len(got), err)
			}
			if first == nil {
				first = got
			}
			if !bytes.Equal(got, first) {
				t.Errorf("%s: the capture of %v differs", name, run)
			}
		}
	}
}
