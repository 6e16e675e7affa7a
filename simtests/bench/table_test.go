//go:build bench && linux

package bench

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// A result is one run's measurements, by name.
type result map[string]float64

// A contender does a piece of work once, in namespaces of its own.
type contender struct {
	name string
	run  func(*testing.T) result
}

func (c contender) called(name string) contender { return contender{name, c.run} }

// A series is all the runs of one contender.
type series struct {
	name    string
	results []result
}

// race runs the contenders in turn, so that a change in the machine's speed
// falls on all alike.
func race(t *testing.T, contenders ...contender) []series {
	all := make([]series, len(contenders))
	for range *runs {
		for i, c := range contenders {
			if all[i].name = c.name; c.name == "tnl" || !*onlyOurs {
				t.Run(c.name, func(t *testing.T) { all[i].results = append(all[i].results, c.run(t)) })
			}
		}
	}
	return all
}

// A metric reads a figure from a result, and a unit prints it.
type (
	metric func(result) float64
	unit   func(float64) string
)

func field(name string) metric { return func(r result) float64 { return r[name] } }

func scaled(v float64) string {
	for _, prefix := range []string{"", "k", "M"} {
		if v < 999.5 {
			return fmt.Sprintf("%.3g %s", v, prefix)
		}
		v /= 1000
	}
	return fmt.Sprintf("%.3g G", v)
}

func perSecond(v float64) string    { return scaled(v) + "/s" }
func perCPU(v float64) string       { return scaled(v) + "/CPU-s" }
func bitRate(v float64) string      { return scaled(v) + "bit/s" }
func microseconds(v float64) string { return fmt.Sprintf("%.1f µs", v*1e6) }
func kibibytes(v float64) string    { return fmt.Sprintf("%.1f KiB", v/1024) }
func plain(v float64) string        { return fmt.Sprintf("%.3f", v) }

// summary returns the median, and prints it with half the range of the runs.
func (s series) summary(m metric, u unit) (float64, string) {
	var values []float64
	for _, r := range s.results {
		values = append(values, m(r))
	}
	if len(values) == 0 {
		return 0, "not run"
	}
	slices.Sort(values)
	median := (values[len(values)/2] + values[(len(values)-1)/2]) / 2
	if u(median) == u(0) {
		return median, u(median)
	}
	return median, fmt.Sprintf("%s ±%.0f%%", u(median), 50*(values[len(values)-1]-values[0])/median)
}

// A target bounds the ratio of our median to the best of the others'.
type target struct {
	ratio float64
	lower bool // less is better
}

func atLeast(ratio float64) target { return target{ratio, false} }
func atMost(ratio float64) target  { return target{ratio, true} }

// row prints the first series beside the rest.
func row(work string, u unit, m metric, want target, all ...series) {
	ours, text := all[0].summary(m, u)
	medians, others := beside(all[1:], m, u)
	ratio, sign := ours/slices.Max(medians), "≥"
	met := ratio >= want.ratio
	if want.lower {
		ratio, sign = ours/slices.Min(medians), "≤"
		met = ratio <= want.ratio
	}
	printRow(work, text, others, fmt.Sprintf("%.2f×", ratio), fmt.Sprintf("%s %g×", sign, want.ratio), met)
}

// absoluteRow is row for a target that does not depend on the peers. It is met
// if the figure, as printed, is within it.
func absoluteRow(work string, u unit, m metric, limit float64, all ...series) {
	ours, text := all[0].summary(m, u)
	_, others := beside(all[1:], m, u)
	printRow(work, text, others, "", "≤ "+u(limit), ours <= limit || u(ours) == u(limit))
}

func allocRow(work string, s series, fields ...string) {
	absoluteRow(work, plain, func(r result) (sum float64) {
		for _, name := range fields {
			sum += r[name]
		}
		return sum
	}, 0, s)
}

func beside(all []series, m metric, u unit) (medians []float64, text string) {
	var texts []string
	for _, s := range all {
		median, text := s.summary(m, u)
		medians, texts = append(medians, median), append(texts, s.name+" "+text)
	}
	return medians, strings.Join(texts, "; ")
}

func printRow(work, ours, others, ratio, target string, met bool) {
	verdict := "**missed**"
	if met {
		verdict = "met"
	}
	fmt.Printf("| %s | %s | %s | %s | %s | %s |\n", work, ours, others, ratio, target, verdict)
}
