package trace

import (
	"time"

	"github.com/tnlstack/tnl/stack/simnet"
)

// What a page holds at most. It says so when something was left out.
const (
	MaxPackets = 500_000
	MaxSeries  = 32 // in one plot
)

// Detail is the packets, path states and plots of a run.
type Detail struct {
	plots   []*Plot
	packets packets
	words   []string
	index   map[string]int
}

// packets is a table by columns, which keeps the page small. Times are in
// microseconds, and texts are indexes into Detail.words.
type packets struct {
	Sent  []int64  `json:"sent"`
	Took  []int64  `json:"took"`
	From  []int    `json:"from"`
	To    []int    `json:"to"`
	Link  []int    `json:"link"`
	Fate  []int    `json:"fate"`
	Size  []int    `json:"size"`
	Label []int    `json:"label"`
	Note  []string `json:"note"`
}

// A Plot is series that share an axis.
type Plot struct {
	Title   string    `json:"title"`
	Unit    Unit      `json:"unit"`
	Series  []*Series `json:"series"`
	Crowded bool      `json:"crowded"` // some series were left out
}

// A Series is a step function of time: either of values, or of states.
type Series struct {
	Name   string    `json:"name"`
	At     []Time    `json:"at"`
	Values []float64 `json:"values,omitempty"`
	States []string  `json:"states,omitempty"`
}

// Series returns the named series of a plot, and makes either if it is new. It
// returns nil, which ignores what it is given, if d is nil or the plot is full.
func (d *Detail) Series(plot string, unit Unit, name string) *Series {
	if d == nil {
		return nil
	}
	p := d.plot(plot, unit)
	for _, s := range p.Series {
		if s.Name == name {
			return s
		}
	}
	if len(p.Series) == MaxSeries {
		p.Crowded = true
		return nil
	}
	p.Series = append(p.Series, &Series{Name: name})
	return p.Series[len(p.Series)-1]
}

func (d *Detail) plot(title string, unit Unit) *Plot {
	for _, p := range d.plots {
		if p.Title == title {
			return p
		}
	}
	d.plots = append(d.plots, &Plot{Title: title, Unit: unit})
	return d.plots[len(d.plots)-1]
}

// Set gives the series a value from at on. A negative one leaves a gap.
func (s *Series) Set(at time.Duration, v float64) {
	if s != nil && (len(s.Values) == 0 || s.Values[len(s.Values)-1] != v) {
		s.At, s.Values = append(s.At, Time(at)), append(s.Values, v)
	}
}

// SetState gives the series a state from at on. An empty one leaves a gap.
func (s *Series) SetState(at time.Duration, state string) {
	if s != nil && (len(s.States) == 0 || s.States[len(s.States)-1] != state) {
		s.At, s.States = append(s.At, Time(at)), append(s.States, state)
	}
}

// AddPacket records a packet whose fate was known at now.
func (d *Detail) AddPacket(now time.Duration, p simnet.Packet) {
	t := &d.packets
	if len(t.Sent) == MaxPackets {
		return
	}
	to := p.Dst().String()
	if p.To != nil {
		to = p.To.Name()
	}
	label, note := describe(p)
	t.Sent, t.Took = append(t.Sent, p.Sent.Microseconds()), append(t.Took, (now-p.Sent).Microseconds())
	t.From, t.To = append(t.From, d.word(p.From.Name())), append(t.To, d.word(to))
	t.Link, t.Fate = append(t.Link, d.word(p.From.Link().Name())), append(t.Fate, d.word(p.Fate.String()))
	t.Size, t.Label, t.Note = append(t.Size, len(p.Data)), append(t.Label, d.word(label)), append(t.Note, note)
}

func (d *Detail) word(s string) int {
	i, ok := d.index[s]
	if !ok {
		if d.index == nil {
			d.index = map[string]int{}
		}
		i = len(d.words)
		d.index[s], d.words = i, append(d.words, s)
	}
	return i
}
