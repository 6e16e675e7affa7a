package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/stack/simnet"
)

// An eventKind is the word by which a file expects an event.
type eventKind string

var eventKinds []string

// newEventKind declares a kind of event, as a package-level variable. Two
// kinds of traffic may declare the same word.
func newEventKind(word string) eventKind {
	if i, found := slices.BinarySearch(eventKinds, word); !found {
		eventKinds = slices.Insert(eventKinds, i, word)
	}
	return eventKind(word)
}

const (
	maxEvents        = 100_000
	maxPacketsAtOnce = 1_000_000
)

// log adds an action's line to the timeline. The node may be nil.
func (r *run) log(kind eventKind, node *simnet.Node, format string, args ...any) {
	e := trace.Event{Kind: string(kind), Text: fmt.Sprintf(format, args...)}
	if node != nil {
		e.Node = node.Name()
	}
	r.add(e)
}

func (r *run) add(e trace.Event) {
	e.At = trace.Time(r.net.Elapsed())
	if r.trace.Events = append(r.trace.Events, e); len(r.trace.Events) > maxEvents {
		r.fail(fmt.Errorf("more than %d events by %v; shorten the run", maxEvents, r.net.Elapsed()))
	}
}

// plot sets a series of the HTML page to v from now on. It costs nothing when
// no page is wanted.
func (r *run) plot(title string, unit trace.Unit, series string, v float64) {
	r.trace.Detail.Series(title, unit, series).Set(r.net.Elapsed(), v)
}

// sample calls f at each of the plots' points in time, if a page is wanted.
// So that the page does not change the run, f only reads and plots.
func (r *run) sample(f func()) {
	if r.trace.Detail != nil {
		r.samplers = append(r.samplers, f)
	}
}

// record counts packets, and keeps the ladder and plots if a page is wanted.
func (r *run) record() {
	var instant time.Duration
	var inInstant int
	r.net.Watch(func(simnet.Packet) {
		if now := r.net.Elapsed(); now != instant {
			instant, inInstant = now, 0
		}
		r.trace.Packets++
		if inInstant++; inInstant == maxPacketsAtOnce {
			r.fail(fmt.Errorf(`time stands still at %v under endless traffic; give its links a "rate" or "delay"`, instant))
		}
	})
	detail := r.trace.Detail
	if detail == nil {
		return
	}
	const samples, bins = 2000, 150
	carried := map[*simnet.Link]int{}
	r.net.Watch(func(p simnet.Packet) {
		detail.AddPacket(r.net.Elapsed(), p)
		if p.Fate.Arrived() {
			carried[p.From.Link()] += len(p.Data)
		}
	})
	r.every(r.duration/samples, func() {
		for _, f := range r.samplers {
			f()
		}
	})
	// A round width holds the same number of a steady flow's packets each time.
	bin := time.Microsecond
	for i := 0; bin*bins < r.duration; i++ {
		bin = bin * [...]time.Duration{4, 5, 4}[i%3] / 2
	}
	r.every(bin, func() {
		for _, l := range r.links.all {
			series := detail.Series("Throughput", trace.BitsPerSecond, l.Name())
			series.Set(r.net.Elapsed()-bin, 8*float64(carried[l.Link])/bin.Seconds())
		}
		clear(carried)
	})
}

func (r *run) every(period time.Duration, f func()) {
	period = max(period, time.Microsecond)
	r.net.AfterFunc(period, func() {
		f()
		r.every(period, f)
	})
}
