package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/cmd/tnl/internal/scenario"
)

func scenarioFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSimRunsWhatItPrints(t *testing.T) {
	builtIn := runTNL(t, "sim")
	path := scenarioFile(t, runTNL(t, "sim", "--print").stdout)
	copied := runTNL(t, "sim", path)
	if builtIn.status != 0 || strings.Replace(copied.stdout, path, scenario.Default, 1) != builtIn.stdout {
		t.Errorf("built in: %+v\ncopied: %+v", builtIn, copied)
	}
	if o := runTNL(t, "sim", "--list"); !strings.Contains(o.stdout, scenario.Default+"  ") {
		t.Errorf("got %+v", o)
	}
}

const failingScenario = "version: 1\nseed: 5\nduration: 1s\nnodes: [a]\nexpect:\n  - {event: reboot}\n"

func TestSimFailsWithItsExpectation(t *testing.T) {
	path := scenarioFile(t, failingScenario)
	runTNL(t, "sim", path).wantError(t, 1, "s.yaml:6", "--seed 5")
	o := runTNL(t, "sim", path, "--json", "--seed", "0")
	var got struct {
		Seed         *uint64
		Passed       bool
		Expectations []struct{ Line int }
	}
	if err := json.Unmarshal([]byte(o.stdout), &got); err != nil || o.status != 1 || *got.Seed != 0 || got.Passed || got.Expectations[0].Line != 6 {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestSimRefusesBadInput(t *testing.T) {
	path := scenarioFile(t, failingScenario)
	runTNL(t, "sim", "fragmnets").wantError(t, 2, `did you mean "fragments"?`)
	runTNL(t, "sim", "absent.yaml").wantError(t, 2, "absent.yaml", "--list")
	runTNL(t, "sim", "a", "b").wantError(t, 2, `"b"`)
	runTNL(t, "sim", scenarioFile(t, failingScenario+"link: []")).wantError(t, 2, "s.yaml:7", `"links"`)
	runTNL(t, "sim", "--pcap", filepath.Join(t.TempDir(), "absent", "x")).wantError(t, 1, "choose a path")
	runTNL(t, "sim", path, "--html", path).wantError(t, 2, "would overwrite")
	if text, err := os.ReadFile(path); string(text) != failingScenario {
		t.Errorf("the scenario is now %q, %v", text, err)
	}
}
