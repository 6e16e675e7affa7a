package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// Options are what the command line adds to a scenario.
type Options struct {
	Seed    uint64
	Capture *stack.Capture
	Detail  bool // record what the HTML page shows
}

// A run is one execution of a scenario.
type run struct {
	net      *simnet.Network
	duration time.Duration
	trace    *trace.Trace
	nodes    directory[*simnet.Node]
	links    directory[*link]
	nats     directory[*simnet.NAT]
	traffic  directory[traffic]
	subnets  map[place]subnet

	judges   []func() trace.Verdict
	samplers []func()
	shared   map[sharedKey]any
	failure  error
}

// Run runs the scenario. A failed expectation is in the trace, not an error.
func (s *Scenario) Run(ctx context.Context, o Options) (*trace.Trace, error) {
	r, err := s.setUp(o)
	if err != nil {
		return nil, errors.Join(err, r.net.Close())
	}
	r.net.RunUntil(func() bool { return r.failure != nil || ctx.Err() != nil }, s.Duration)
	if ctx.Err() != nil {
		r.fail(fmt.Errorf("interrupted at %v of virtual time", r.net.Elapsed()))
	}
	t := r.trace
	for _, tr := range r.traffic.all {
		for _, result := range tr.results() {
			result.Traffic = tr.base().Name.text
			t.Results = append(t.Results, result)
		}
	}
	for _, judge := range r.judges {
		v := judge()
		t.Expectations, t.Passed = append(t.Expectations, v), t.Passed && v.Passed
	}
	r.trace = new(trace.Trace) // closing the nodes is not part of the story
	return t, cmp.Or(r.failure, r.net.Close())
}

// setUp builds the network and prepares every entry. It always returns a run.
func (s *Scenario) setUp(o Options) (*run, error) {
	r := &run{
		net:      simnet.New(simnet.Config{Seed: o.Seed, Capture: o.Capture}),
		duration: s.Duration,
		trace: &trace.Trace{
			Scenario: s.name, Title: string(s.Title), Seed: o.Seed, Duration: trace.Time(s.Duration), Passed: true,
			Events: []trace.Event{}, Results: []trace.Result{}, Expectations: []trace.Verdict{},
		},
		nodes: newDirectory[*simnet.Node]("node"), links: newDirectory[*link]("link"),
		nats: newDirectory[*simnet.NAT]("NAT"), traffic: newDirectory[traffic]("traffic"),
		subnets: map[place]subnet{}, shared: map[sharedKey]any{},
	}
	if o.Detail {
		r.trace.Detail = new(trace.Detail)
	}
	// Each stage refers to those before, so a mistake ends it all after its stage.
	setUpEach(r, s.Nodes, r.addNode)
	setUpEach(r, s.Links, r.addLink)
	setUpEach(r, s.NATs, r.addNAT)
	setUpEach(r, s.Traffic, r.addTraffic)
	setUpEach(r, s.Actions, r.addAction)
	setUpEach(r, s.Expect, r.addExpectation)
	r.record()
	return r, r.failure
}

func setUpEach[E any](r *run, entries []E, add func(E) error) {
	const mostErrors = 20
	var errs []error
	for _, e := range entries {
		if r.failure != nil || len(errs) == mostErrors {
			break
		}
		if err := add(e); err != nil {
			errs = append(errs, err)
		}
	}
	r.fail(errors.Join(errs...))
}

// fail ends the run with err, unless that is nil.
func (r *run) fail(err error) { r.failure = cmp.Or(r.failure, err) }

func (r *run) addTraffic(v yamlfile.Value) error {
	field, rest, ok := v.Take("kind")
	if !ok {
		return v.Errorf("expected the key \"kind\", with one of %v", sortedKeys(trafficKinds))
	}
	var kind string
	if err := field.Decode(&kind); err != nil {
		return err
	}
	if trafficKinds[kind] == nil {
		return field.Errorf("%w", yamlfile.Unknown("kind of traffic", kind, sortedKeys(trafficKinds)))
	}
	t := trafficKinds[kind]()
	if err := rest.Decode(t); err != nil {
		return err
	}
	t.base().run = r
	_, err := r.traffic.define(t.base().Name, func() (traffic, error) { return t, t.start(r) })
	return blame(v.Pos(), "", err)
}

func (r *run) addAction(v yamlfile.Value) error {
	field, rest, ok := v.Take("at")
	if !ok {
		return v.Errorf("expected the key \"at\", with a time such as 2s")
	}
	var at time.Duration
	if err := field.Decode(&at); err != nil {
		return err
	}
	if at > r.duration {
		return field.Errorf("%v is after the end of the run, at %v", at, r.duration)
	}
	a, err := decodeKind(rest, "action", actionKinds)
	if err != nil {
		return err
	}
	do, err := a.prepare(r)
	if err == nil {
		r.net.AfterFunc(at, do)
	}
	return blame(v.Pos(), "", err)
}

func (r *run) addExpectation(v yamlfile.Value) error {
	e, err := decodeKind(v, "expectation", expectationKinds)
	if err != nil {
		return err
	}
	judge, err := e.prepare(r)
	r.judges = append(r.judges, func() trace.Verdict {
		ok, text := judge()
		return trace.Verdict{Line: v.Pos().Line(), Passed: ok, Text: text}
	})
	return blame(v.Pos(), "", err)
}

// onBoot runs program on node, now and after each reboot. What it sets on the
// stack's clock ends with the next crash. An error ends the run, and is
// reported at the given place.
func (r *run) onBoot(node *simnet.Node, at yamlfile.Pos, program func(*stack.Stack) error) {
	node.Run(func(s *stack.Stack) {
		if err := program(s); err != nil {
			r.fail(at.Errorf("", "on node %q: %w", node.Name(), err))
		}
	})
}

type sharedKey struct {
	stack *stack.Stack
	what  string
}

// shared returns what open made the first time that it was asked for on this
// stack. It lets several entries use one endpoint.
func shared[T any](r *run, s *stack.Stack, what string, open func() (T, error)) (T, error) {
	if v, ok := r.shared[sharedKey{s, what}].(T); ok {
		return v, nil
	}
	v, err := open()
	if err == nil {
		r.shared[sharedKey{s, what}] = v
	}
	return v, err
}

// trafficBase is embedded in every kind of traffic.
type trafficBase struct {
	yamlfile.Pos
	Name name `yaml:"name,required"`
	run  *run
}

func (b *trafficBase) base() *trafficBase { return b }

// log adds a line to the timeline about this traffic at a node.
func (b *trafficBase) log(kind eventKind, node *simnet.Node, format string, args ...any) {
	if node.Up() {
		b.run.add(trace.Event{Kind: string(kind), Node: node.Name(), Traffic: b.Name.text, Text: fmt.Sprintf(format, args...)})
	}
}
