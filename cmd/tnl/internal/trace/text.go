package trace

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"
)

// WriteText writes the timeline, the results and the verdicts.
func (t *Trace) WriteText(out io.Writer) error {
	w := bufio.NewWriter(out)
	fmt.Fprintf(w, "%s\n\n", strings.TrimSuffix(t.Scenario+": "+t.Title, ": "))

	width := 0
	for _, e := range t.Events {
		width = max(width, utf8.RuneCountInString(e.Node))
	}
	for _, e := range t.Events {
		fmt.Fprintf(w, "%9.3f s  %-*s  %s\n", time.Duration(e.At).Seconds(), width, e.Node, e.line())
	}
	for _, line := range t.resultLines() {
		fmt.Fprintf(w, "\n%s", line)
	}
	fmt.Fprint(w, "\n\n")
	for _, v := range t.Expectations {
		mark := "ok  "
		if !v.Passed {
			mark = "FAIL"
		}
		fmt.Fprintf(w, "%s  %s\n", mark, v.Text)
	}
	fmt.Fprintf(w, "%d packets in %v of virtual time, seed %d\n", t.Packets, time.Duration(t.Duration), t.Seed)
	return w.Flush()
}

func (e Event) line() string {
	if e.Traffic == "" {
		return "== " + e.Text
	}
	return e.Traffic + ": " + e.Text
}

// resultLines returns a line for each traffic.
func (t *Trace) resultLines() (lines []string) {
	for i, r := range t.Results {
		figure := r.Name + " " + r.Unit.Format(r.Value)
		if i > 0 && t.Results[i-1].Traffic == r.Traffic {
			lines[len(lines)-1] += ", " + figure
		} else {
			lines = append(lines, r.Traffic+": "+figure)
		}
	}
	return lines
}
