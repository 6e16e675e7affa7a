package roster

import (
	"errors"
	"maps"
	"testing"
)

type thing struct{ name, seat string }

func (t thing) Key() string        { return t.name }
func (t thing) Equal(o thing) bool { return t == o }
func (t thing) Claims() []string   { return []string{t.seat} }

// A room seats things, and counts how often it was disturbed.
type room struct {
	seats map[string]string // by name
	calls int
}

func (r *room) Open(t thing) (thing, error) {
	r.calls++
	for _, seat := range r.seats {
		if seat == t.seat {
			return t, errors.New("occupied")
		}
	}
	if t.seat == "broken" {
		return t, errors.New("broken")
	}
	r.seats[t.name] = t.seat
	return t, nil
}

func (r *room) CanUpdate(old, t thing) bool   { return old == t }
func (r *room) Update(t thing) (thing, error) { return t, nil }
func (r *room) Remove(name string)            { r.calls++; delete(r.seats, name) }

func TestAChangeIsMadeWholeOrNotAtAll(t *testing.T) {
	in := &room{seats: map[string]string{}}
	r := New("thing", in)
	step := func(before, after []thing, ok bool, want map[string]string) {
		t.Helper()
		if _, _, err := r.Reload(before, after); (err == nil) != ok || !maps.Equal(in.seats, want) || len(r.Names()) != len(want) {
			t.Fatalf("got %v, %v and %v; want %v", err, in.seats, r.Names(), want)
		}
	}
	first, swapped := []thing{{"a", "1"}, {"b", "2"}}, []thing{{"a", "2"}, {"b", "1"}}
	step(nil, first, true, map[string]string{"a": "1", "b": "2"})
	step(first, swapped, true, map[string]string{"a": "2", "b": "1"})
	step(swapped, []thing{{"a", "1"}, {"c", "2"}, {"d", "broken"}}, false, map[string]string{"a": "2", "b": "1"})

	calls := in.calls
	if err := r.Put(thing{"a", "1"}); !errors.Is(err, ErrTaken) || in.calls != calls {
		t.Errorf("a clash gave %v after %d calls", err, in.calls-calls)
	}
	if err := errors.Join(r.Put(thing{"a", "3"}), r.Put(thing{"x", "2"})); err != nil {
		t.Fatal(err)
	}
	step(swapped, swapped[:1], true, map[string]string{"a": "3", "x": "2"})
	step(swapped[:1], first[:1], true, map[string]string{"a": "1", "x": "2"})
}
