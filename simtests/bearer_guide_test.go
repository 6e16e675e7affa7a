package simtests

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// TestGuide builds the programs of docs/guide.md, and holds the first to the
// output that the page shows. The interop tests run the second.
func TestGuide(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds packages of its own, which the race detector would not see")
	}
	t.Parallel()
	page, err := os.ReadFile("../docs/guide.md")
	if err != nil {
		t.Fatal(err)
	}
	blocks := regexp.MustCompile("(?s)```(?:go|text)\n(.*?)```").FindAllStringSubmatch(strings.ReplaceAll(string(page), "\r", ""), -1)
	if len(blocks) != 3 {
		t.Fatalf("%d blocks, want a program, its output and another program", len(blocks))
	}
	run := func(verb, program string) string {
		if lines := strings.Count(program, "\n"); lines >= 60 {
			t.Errorf("a program has %d lines", lines)
		}
		file := filepath.Join(t.TempDir(), "main.go")
		if err := os.WriteFile(file, []byte(program), 0o666); err != nil {
			t.Fatal(err)
		}
		output, err := exec.CommandContext(t.Context(), "go", verb, file).CombinedOutput()
		if err != nil {
			t.Fatalf("go %s: %v\n%s", verb, err, output)
		}
		return string(output)
	}
	if got, want := run("run", blocks[0][1]), blocks[1][1]; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	run("vet", blocks[2][1])
}
