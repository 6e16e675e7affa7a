package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// bounds are the keys that say what a figure should be.
type bounds struct {
	Is  *yamlfile.Value `yaml:"is"`
	Min *yamlfile.Value `yaml:"min"`
	Max *yamlfile.Value `yaml:"max"`
}

// A requirement is bounds, read in the figure's unit.
type requirement struct {
	holds func(float64) bool
	text  string // empty if the file gave no bound
}

func (b bounds) read(unit trace.Unit) (req requirement, err error) {
	var is, low, high float64
	var texts []string
	for _, key := range []struct {
		value *yamlfile.Value
		into  *float64
		words string
	}{{b.Is, &is, ""}, {b.Min, &low, "at least "}, {b.Max, &high, "at most "}} {
		if key.value == nil {
			continue
		}
		if *key.into, err = readFigure(*key.value, unit); err != nil {
			return req, err
		}
		texts = append(texts, key.words+unit.Format(*key.into))
	}
	switch {
	case b.Is != nil && len(texts) > 1:
		return req, b.Is.Errorf(`give either this, or "min" and "max"`)
	case b.Max != nil && low > high:
		return req, b.Max.Errorf(`less than "min"`)
	}
	holds := func(v float64) bool {
		return (b.Is == nil || v == is) && (b.Min == nil || v >= low) && (b.Max == nil || v <= high)
	}
	return requirement{holds, strings.Join(texts, " and ")}, nil
}

func readFigure(v yamlfile.Value, unit trace.Unit) (float64, error) {
	switch unit {
	case trace.Seconds:
		var d time.Duration
		err := v.Decode(&d)
		return d.Seconds(), err
	case trace.BitsPerSecond:
		return readNumber[yamlfile.Rate](v)
	case trace.Bytes:
		return readNumber[yamlfile.Size](v)
	}
	return readNumber[uint64](v)
}

func readNumber[N ~int | ~int64 | ~uint64](v yamlfile.Value) (float64, error) {
	var n N
	err := v.Decode(&n)
	return float64(n), err
}

// resultExpectation bounds one result of some traffic.
type resultExpectation struct {
	Result name `yaml:"result"`
	Of     name `yaml:"of,required"`
	bounds
}

func (e *resultExpectation) prepare(r *run) (func() (bool, string), error) {
	t, err := r.traffic.get(e.Of)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, result := range t.results() {
		names = append(names, result.Name)
	}
	i := slices.Index(names, e.Result.text)
	if i < 0 {
		return nil, e.Result.value.Errorf("%w", yamlfile.Unknown("result", e.Result.text, names))
	}
	want, err := e.read(t.results()[i].Unit)
	if err == nil && want.text == "" {
		err = errors.New(`say what it should be, with "is", "min" or "max"`)
	}
	return func() (bool, string) {
		got := t.results()[i]
		return want.holds(got.Value), fmt.Sprintf("%v: %v is %s (want %s)", e.Of, e.Result, got.Unit.Format(got.Value), want.text)
	}, err
}

// eventExpectation bounds how often an event happens. The default is at least once.
type eventExpectation struct {
	yamlfile.Pos
	Event  name          `yaml:"event"`
	Of     name          `yaml:"of"`
	Node   name          `yaml:"node"`
	Says   title         `yaml:"says"`
	After  time.Duration `yaml:"after"`
	Before time.Duration `yaml:"before"`
	bounds
}

func (e *eventExpectation) prepare(r *run) (func() (bool, string), error) {
	if !slices.Contains(eventKinds, e.Event.text) {
		return nil, e.Event.value.Errorf("%w", yamlfile.Unknown("event", e.Event.text, eventKinds))
	}
	want, err := e.read(trace.Count)
	if want.text == "" {
		want = requirement{func(n float64) bool { return n >= 1 }, "at least 1"}
	}
	text := e.Event.text
	if e.Of.given() {
		_, unknown := r.traffic.get(e.Of)
		text, err = e.Of.text+": "+text, errors.Join(err, unknown)
	}
	if e.Node.given() {
		_, unknown := r.nodes.get(e.Node)
		text, err = text+" at "+e.Node.text, errors.Join(err, unknown)
	}
	if e.Says != "" {
		text += fmt.Sprintf(" saying %q", e.Says)
	}
	if !e.Has("before") {
		e.Before = r.duration
	}
	if e.Has("after") || e.Has("before") {
		text += fmt.Sprintf(" from %v to %v", e.After, e.Before)
	}
	if e.After > min(e.Before, r.duration) {
		err = errors.Join(err, e.Errorf("after", `%v is later than "before" or the end of the run`, e.After))
	}
	return func() (bool, string) {
		n := 0
		for _, got := range r.trace.Events {
			if e.matches(got) {
				n++
			}
		}
		return want.holds(float64(n)), fmt.Sprintf("%s, seen %d (want %s)", text, n, want.text)
	}, err
}

func (e *eventExpectation) matches(got trace.Event) bool {
	return got.Kind == e.Event.text && strings.Contains(got.Text, string(e.Says)) &&
		(!e.Of.given() || got.Traffic == e.Of.text) && (!e.Node.given() || got.Node == e.Node.text) &&
		got.At >= trace.Time(e.After) && got.At <= trace.Time(e.Before)
}
