// Package listing holds what the project exports to the committed lists in
// api/, so that a change which would break a user fails a test.
package listing

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is newly exported to the lists in api/")

// Check compares lines with a file. A line may be added, with -update, but
// never removed or changed.
func Check(t *testing.T, file string, lines []string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range missing(listed, lines) {
		t.Errorf("this was released, and is gone or changed: %s", line)
	}
	added := missing(lines, listed)
	if !*update {
		for _, line := range added {
			t.Errorf("this is new; if it can be kept for good, run the test with -update: %s", line)
		}
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(listed, added...))))
	if err := os.WriteFile(file, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}

// missing returns the lines of want that are not in have.
func missing(want, have []string) []string {
	return slices.DeleteFunc(slices.Clone(want), func(line string) bool { return slices.Contains(have, line) })
}
