// Package trace is the record of one simulation, and its three renderings:
// text, JSON and a self-contained HTML page.
package trace

import (
	"fmt"
	"math"
	"strconv"
	"time"
)

// A Trace is what happened in a run. Its JSON form is that of "tnl sim --json".
type Trace struct {
	Scenario     string    `json:"scenario"`
	Title        string    `json:"title"`
	Seed         uint64    `json:"seed"`
	Duration     Time      `json:"seconds"`
	Packets      int       `json:"packets"`
	Passed       bool      `json:"passed"`
	Events       []Event   `json:"events"`
	Results      []Result  `json:"results"`
	Expectations []Verdict `json:"expectations"`

	// Detail is what only the page shows. It is nil unless asked for.
	Detail *Detail `json:"-"`
}

// A Time is virtual time since the start. In JSON it is seconds.
type Time time.Duration

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	return strconv.AppendFloat(nil, float64(t)/1e9, 'f', -1, 64), nil
}

// An Event is one line of the timeline.
type Event struct {
	At      Time   `json:"at"`
	Kind    string `json:"kind"`
	Node    string `json:"node,omitempty"`
	Traffic string `json:"traffic,omitempty"` // empty for an action
	Text    string `json:"text"`
}

// A Result is one figure about some traffic.
type Result struct {
	Traffic string  `json:"traffic"`
	Name    string  `json:"name"`
	Value   float64 `json:"value"`
	Unit    Unit    `json:"unit,omitempty"`
}

// A Unit says what a figure measures.
type Unit string

// The units.
const (
	Count         Unit = ""
	Seconds       Unit = "s"
	Bytes         Unit = "B"
	BitsPerSecond Unit = "bit/s"
)

// Format returns v for people to read.
func (u Unit) Format(v float64) string {
	switch u {
	case Seconds:
		return time.Duration(math.Round(v * 1e9)).Round(10 * time.Microsecond).String()
	case BitsPerSecond:
		prefixes := []string{"", "k", "M", "G"}
		for ; v >= 999.5 && len(prefixes) > 1; v /= 1000 {
			prefixes = prefixes[1:]
		}
		return fmt.Sprintf("%.3g %s%s", v, prefixes[0], u)
	}
	return strconv.FormatFloat(v, 'f', -1, 64) + string(u)
}

// A Verdict is how one expectation came out.
type Verdict struct {
	Line   int    `json:"line"`
	Passed bool   `json:"passed"`
	Text   string `json:"text"`
}
