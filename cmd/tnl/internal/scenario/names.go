package scenario

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// A name defines or refers to a node, link, NAT or traffic. It remembers where
// it was written, for the error if it turns out to be wrong.
type name struct {
	text  string
	value yamlfile.Value
}

const maxName = 64

func (n *name) UnmarshalValue(v yamlfile.Value) error {
	n.value = v
	if err := v.Decode(&n.text); err != nil {
		return err
	}
	if n.text == "" || utf8.RuneCountInString(n.text) > maxName || strings.ContainsFunc(n.text, unicode.IsControl) {
		return fmt.Errorf("a name has 1 to %d characters, on one line", maxName)
	}
	return nil
}

func (n name) String() string { return n.text }

// given reports whether the file had this name, where it is optional.
func (n name) given() bool { return n.text != "" }

// A title is one line of text.
type title string

func (t *title) UnmarshalText(text []byte) error {
	*t = title(strings.Join(strings.Fields(string(text)), " "))
	if strings.ContainsFunc(string(*t), unicode.IsControl) {
		return errors.New("remove the control character")
	}
	return nil
}

// A directory holds the things of one sort by name.
type directory[T any] struct {
	what   string
	byName map[string]T
	all    []T // in the file's order
}

func newDirectory[T any](what string) directory[T] {
	return directory[T]{what: what, byName: map[string]T{}}
}

// define adds what create returns, if the name is free.
func (d *directory[T]) define(n name, create func() (T, error)) (T, error) {
	if old, taken := d.byName[n.text]; taken {
		return old, n.value.Errorf("there is a %s %q already", d.what, n)
	}
	v, err := create()
	if err == nil {
		d.byName[n.text], d.all = v, append(d.all, v)
	}
	return v, err
}

// get returns the named thing, or an error on the name's line.
func (d *directory[T]) get(n name) (T, error) {
	v, ok := d.byName[n.text]
	if !ok {
		return v, n.value.Errorf("%w", yamlfile.Unknown(d.what, n.text, sortedKeys(d.byName)))
	}
	return v, nil
}

// trafficNamed returns the named traffic, which must be of the given kind.
func trafficNamed[T traffic](r *run, n name, kind string) (T, error) {
	found, err := r.traffic.get(n)
	t, ok := found.(T)
	if err == nil && !ok {
		err = n.value.Errorf("traffic %q is not of kind %s", n, kind)
	}
	return t, err
}
