package main

import (
	"encoding/json"
	"runtime"
	"strings"
	"testing"
)

// An outcome is what one run of the command left behind.
type outcome struct {
	status         int
	stdout, stderr string
}

// runTNL runs a command line in this process, with empty standard input.
func runTNL(t *testing.T, args ...string) outcome {
	var stdout, stderr strings.Builder
	status := run(t.Context(), args, strings.NewReader(""), &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

// wantError requires the status and one line on standard error that holds
// every one of parts.
func (o outcome) wantError(t *testing.T, status int, parts ...string) {
	t.Helper()
	if o.status != status || strings.Count(o.stderr, "\n") != 1 {
		t.Errorf("got status %d and %q, want status %d and one line", o.status, o.stderr, status)
	}
	for _, part := range parts {
		if !strings.Contains(o.stderr, part) {
			t.Errorf("%q does not say %q", o.stderr, part)
		}
	}
}

func TestWrongUsageIsOneLineAndStatus2(t *testing.T) {
	runTNL(t, "--nonsense").wantError(t, 2, "--nonsense", "tnl --help")
	runTNL(t, "nonsense").wantError(t, 2, `unknown command "nonsense"`, "tnl --help")
	runTNL(t, "help", "sctp", "dail").wantError(t, 2, "try 'tnl sctp dial'")
	runTNL(t, "completon").wantError(t, 2, "try 'tnl completion'")
	runTNL(t, "completion", "bas").wantError(t, 2, "try 'tnl completion bash'")
}

func TestNoArgumentsPrintsHelp(t *testing.T) {
	if o := runTNL(t); o.status != 0 || !strings.Contains(o.stdout, "Available Commands") {
		t.Errorf("got %+v", o)
	}
}

func TestHelpIsTheSameBothWays(t *testing.T) {
	if a, b := runTNL(t, "help", "sctp", "dial"), runTNL(t, "sctp", "dial", "--help"); a != b || !strings.Contains(a.stdout, "Examples:") {
		t.Errorf("got %+v and %+v", a, b)
	}
}

func TestVersionTellsTheBuild(t *testing.T) {
	if o := runTNL(t, "--version"); o.status != 0 || !strings.Contains(o.stdout, runtime.Version()) {
		t.Errorf("got %+v", o)
	}
	var got build
	if err := json.Unmarshal([]byte(runTNL(t, "--version", "--json").stdout), &got); err != nil || got != thisBuild() {
		t.Errorf("got %+v, %v; want %+v", got, err, thisBuild())
	}
}

func TestCompletionScriptsGoToStandardOutput(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if o := runTNL(t, "completion", shell); o.status != 0 || !strings.Contains(o.stdout, "__complete") {
			t.Errorf("%s: got status %d and %.80q", shell, o.status, o.stdout)
		}
	}
}
