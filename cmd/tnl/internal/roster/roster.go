// Package roster keeps a set of named things, such as tunnels, that both a
// file and an API may change. A change is made whole or not at all.
package roster

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// A Spec describes one thing.
type Spec[S any] interface {
	// Key returns the name.
	Key() string
	Equal(S) bool
	// Claims names what no two things can share, such as "device gtp0".
	Claims() []string
}

// ErrTaken means that another entry has one of the claims.
var ErrTaken = errors.New("is taken")

// A Driver makes the things.
type Driver[S any] interface {
	// Open makes one, and returns spec with whatever it chose filled in.
	Open(spec S) (S, error)
	// CanUpdate reports whether one can go from old to spec while it runs.
	CanUpdate(old, spec S) bool
	// Update does that, or after an error nothing.
	Update(spec S) (S, error)
	// Remove ends one.
	Remove(name string)
}

// A Source says who last set an entry.
type Source string

// The sources.
const (
	File Source = "file"
	API  Source = "api"
)

// An Entry is a thing that exists.
type Entry[S any] struct {
	Spec   S
	Source Source
}

// Changes names what a call did.
type Changes struct {
	Added   []string `json:"added,omitempty"`
	Changed []string `json:"changed,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

// A Roster is not safe for concurrent use.
type Roster[S Spec[S]] struct {
	kind    string
	driver  Driver[S]
	entries map[string]Entry[S]
	holders map[string]string // of each claim
}

// A plan holds the wanted entry for each name that it touches, or nil for none.
type plan[S any] map[string]*Entry[S]

// New returns an empty Roster. Kind, such as "tunnel", is for errors.
func New[S Spec[S]](kind string, driver Driver[S]) *Roster[S] {
	return &Roster[S]{kind, driver, map[string]Entry[S]{}, map[string]string{}}
}

// Kind returns what New was given.
func (r *Roster[S]) Kind() string { return r.kind }

// Get returns the entry with that name.
func (r *Roster[S]) Get(name string) (Entry[S], bool) {
	e, ok := r.entries[name]
	return e, ok
}

// Names returns all names, sorted.
func (r *Roster[S]) Names() []string { return slices.Sorted(maps.Keys(r.entries)) }

// Specs returns all specs, in order of name.
func (r *Roster[S]) Specs() (specs []S) {
	for _, name := range r.Names() {
		specs = append(specs, r.entries[name].Spec)
	}
	return specs
}

// Put adds or replaces an entry for the API.
func (r *Roster[S]) Put(spec S) error {
	_, err := r.commit(plan[S]{spec.Key(): {spec, API}})
	return err
}

// Remove removes an entry, and reports whether there was one.
func (r *Roster[S]) Remove(name string) bool {
	_, ok := r.entries[name]
	if ok {
		r.driver.Remove(name)
		r.forget(name)
	}
	return ok
}

func (r *Roster[S]) forget(name string) {
	if e, ok := r.entries[name]; ok {
		for _, claim := range e.Spec.Claims() {
			if r.holders[claim] == name {
				delete(r.holders, claim)
			}
		}
		delete(r.entries, name)
	}
}

func (r *Roster[S]) record(e Entry[S]) {
	name := e.Spec.Key()
	r.forget(name)
	r.entries[name] = e
	for _, claim := range e.Spec.Claims() {
		r.holders[claim] = name
	}
}

// Reload applies the difference between two versions of the file. An entry
// that is the same in both, or in neither, stays as the API may have left it.
func (r *Roster[S]) Reload(before, after []S) (c Changes, undo func() error, err error) {
	p, old := plan[S]{}, map[string]S{}
	for _, spec := range before {
		p[spec.Key()], old[spec.Key()] = nil, spec
	}
	for _, spec := range after {
		p[spec.Key()] = &Entry[S]{spec, File}
		if was, ok := old[spec.Key()]; ok && was.Equal(spec) {
			delete(p, spec.Key())
		}
	}
	for _, name := range slices.Sorted(maps.Keys(p)) {
		switch _, exists := r.entries[name]; {
		case p[name] != nil && exists:
			c.Changed = append(c.Changed, name)
		case p[name] != nil:
			c.Added = append(c.Added, name)
		case exists:
			c.Removed = append(c.Removed, name)
		}
	}
	undo, err = r.commit(p)
	return c, undo, err
}

// check finds a clash with an entry that p leaves alone, before anything is disturbed.
func (r *Roster[S]) check(p plan[S]) error {
	for name, want := range p {
		if want == nil {
			continue
		}
		for _, claim := range want.Spec.Claims() {
			holder, held := r.holders[claim]
			if _, moves := p[holder]; held && !moves {
				return fmt.Errorf("%s %s: %s %w by %[1]s %[5]s; change or remove one of them", r.kind, name, claim, ErrTaken, holder)
			}
		}
	}
	return nil
}

// commit carries out p, and puts things back if any of it fails.
func (r *Roster[S]) commit(p plan[S]) (undo func() error, err error) {
	if err := r.check(p); err != nil {
		return nil, err
	}
	back := plan[S]{}
	for name := range p {
		back[name] = nil
		if e, ok := r.entries[name]; ok {
			back[name] = &e
		}
	}
	undo = func() error {
		if err := r.apply(back); err != nil {
			return fmt.Errorf("putting back %w", err)
		}
		return nil
	}
	if err := r.apply(p); err != nil {
		return nil, errors.Join(err, undo())
	}
	return undo, nil
}

// apply removes before it opens, so that two entries can swap a TEID or an address.
func (r *Roster[S]) apply(p plan[S]) error {
	names := slices.Sorted(maps.Keys(p))
	for _, name := range names {
		if e, ok := r.entries[name]; ok && (p[name] == nil || !r.driver.CanUpdate(e.Spec, p[name].Spec)) {
			r.Remove(name)
		}
	}
	var errs []error
	for _, name := range names {
		want, set := p[name], r.driver.Open
		if want == nil {
			continue
		}
		if _, ok := r.entries[name]; ok {
			set = r.driver.Update
		}
		if spec, err := set(want.Spec); err != nil {
			errs = append(errs, fmt.Errorf("%s %s: %w", r.kind, name, err))
		} else {
			r.record(Entry[S]{spec, want.Source})
		}
	}
	return errors.Join(errs...)
}
