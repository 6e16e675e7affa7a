package simnet

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const failVariable = "SIMNET_TEST_FAILURE"

// TestFailing does what the test below needs a child process for.
func TestFailing(t *testing.T) {
	how := os.Getenv(failVariable)
	t.Run("on (purpose)", func(t *testing.T) {
		Test(t, Config{Seed: 3}, func(t *testing.T, n *Network) {
			must(n.AddLink("wire", Conditions{}).AttachFunc("a", func([]byte) {}, addrA)).Send(numbered(0))
			n.RunFor(0)
			switch how {
			case "error":
				t.Errorf("ran with %d", n.Seed())
			case "hang":
				select {}
			}
		})
	})
}

func TestFailureSaysHowToReplay(t *testing.T) {
	child := func(pattern string, env ...string) string {
		cmd := exec.Command(os.Args[0], "-test.run", pattern)
		cmd.Env = append(append(os.Environ(), seedVariable+"=", captureVariable+"="), env...)
		out, err := cmd.CombinedOutput()
		if err == nil {
			t.Fatalf("the child passed:\n%s", out)
		}
		return string(out)
	}
	out := child("^TestFailing$", failVariable+"=error")
	advice := regexp.MustCompile(`replay with (SIMNET_SEED=3) go test -run '(.*)'`).FindStringSubmatch(out)
	if advice == nil {
		t.Fatalf("no advice in:\n%s", out)
	}
	dir := t.TempDir()
	if out := child(advice[2], failVariable+"=error", seedVariable+"=9", captureVariable+"="+dir); !strings.Contains(out, "ran with 9") {
		t.Errorf("the replay says:\n%s", out)
	}
	files := must(filepath.Glob(filepath.Join(dir, "*-9.pcap")))
	if len(files) != 1 || !strings.HasSuffix(string(must(os.ReadFile(files[0]))), string(numbered(0))) {
		t.Errorf("the packet is not in %v", files)
	}
	if out := child(advice[2], failVariable+"=hang"); !strings.Contains(out, "still blocked after") || !strings.Contains(out, advice[1]) {
		t.Errorf("a hang says:\n%s", out)
	}
}
