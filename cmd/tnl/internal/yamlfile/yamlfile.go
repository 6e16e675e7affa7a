// Package yamlfile reads a versioned YAML file strictly into typed structs,
// and reports each mistake with its file, line and cause.
//
// A field is read if it has a tag, `yaml:"name"` or `yaml:"name,required"`,
// and keeps its value when the file leaves it out. The fields of an embedded
// struct count as the outer struct's own. An embedded [Pos] learns where the
// mapping was, so that later checks can name a line too.
//
// A field may be a string, bool, integer (decimal or 0x hex), float,
// time.Duration, [Size], [Rate], [Fraction], encoding.TextUnmarshaler,
// [Unmarshaler] or [Value]; or a struct, pointer, slice or string-keyed map of
// those. A slice also takes a single item with no list around it.
//
// Files are UTF-8 or UTF-16, with or without a byte-order mark, and with any
// line ending. Anchors, aliases and merge keys work; tags do not.
package yamlfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// Limits on a file.
const (
	MaxSize    = 1 << 20 // bytes, as stored
	MaxDepth   = 32      // nested lists and mappings, with aliases expanded
	MaxAliases = 10_000
	MaxValues  = 500_000 // with aliases expanded
	MaxKeys    = 1000    // in one mapping
	MaxEmpty   = 100     // keys and list items with no value
	MaxKeySize = 256     // bytes

	maxErrors = 20
)

// Read is [Decode] for the file at path.
func Read(path string, version int, into any) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err != nil {
		return err
	}
	return Decode(path, data, version, into)
}

// Decode fills the struct that into points to. The file must have the key
// "version" with the given value; the struct has no field for it. The error
// joins an [*Error] for each mistake.
func Decode(name string, data []byte, version int, into any) error {
	root, err := parse(name, data)
	if err != nil {
		return err
	}
	if root.kind != mapping {
		return root.Errorf("expected keys and values, starting with \"version: %d\"", version)
	}
	field, rest, ok := root.Take("version")
	if !ok {
		return root.Errorf("the key \"version\" is missing; add the line \"version: %d\"", version)
	}
	var got int
	if err := field.Decode(&got); err != nil {
		return err
	}
	if got != version {
		return field.Errorf("this tnl reads version %d, not %d", version, got)
	}
	return rest.Decode(into)
}

// An Error is one mistake in a file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// A Pos is where a mapping and its keys are. Embed it in a struct.
type Pos struct{ at *Value }

// Has reports whether the file gave the key.
func (p Pos) Has(key string) bool { return p.at != nil && p.at.find(key) >= 0 }

// Errorf returns an [*Error] on the line of key, or of the mapping if the file
// has no such key. The message starts with the key, unless that is empty.
func (p Pos) Errorf(key, format string, args ...any) error {
	var v Value
	if p.at != nil {
		v = *p.at
	}
	if i := v.find(key); i >= 0 {
		v = v.items[i]
	}
	v.key = key
	return v.Errorf(format, args...)
}

// Line returns the mapping's first line.
func (p Pos) Line() int {
	if p.at == nil {
		return 0
	}
	return p.at.line
}

// An Unmarshaler decodes itself. An error that is not an [*Error] is reported
// on the value's line.
type Unmarshaler interface{ UnmarshalValue(Value) error }

// A Value is a part of a file that is not decoded yet, for when its type
// depends on its contents.
type Value struct {
	file  string
	line  int
	key   string // under which it, or the list that it is in, stands
	kind  kind
	text  string
	items []Value // of a list or mapping
}

type kind uint8

const (
	empty kind = iota
	scalar
	list
	mapping
)

func (k kind) String() string {
	return [...]string{"nothing", "a single value", "a list", "keys and values"}[k]
}

// Decode fills what into points to.
func (v Value) Decode(into any) error {
	var d decoder
	d.decodeInto(v, into)
	return errors.Join(d.errs...)
}

// Pos returns the value's position.
func (v Value) Pos() Pos { return Pos{&v} }

// Keys returns a mapping's keys in the file's order, or nil for anything else.
func (v Value) Keys() (keys []string) {
	if v.kind == mapping {
		for _, item := range v.items {
			keys = append(keys, item.key)
		}
	}
	return keys
}

// Take returns the value of a mapping's key, and the mapping without it.
func (v Value) Take(key string) (field, rest Value, ok bool) {
	i := v.find(key)
	if i < 0 {
		return Value{}, v, false
	}
	rest = v
	rest.items = slices.Concat(v.items[:i], v.items[i+1:])
	return v.items[i], rest, true
}

func (v Value) find(key string) int {
	for i := 0; v.kind == mapping && i < len(v.items); i++ {
		if v.items[i].key == key {
			return i
		}
	}
	return -1
}

// Errorf returns an [*Error] on the value's line, starting with its key.
func (v Value) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if v.key != "" {
		err = fmt.Errorf("%s: %w", printable(v.key), err)
	}
	return &Error{v.file, v.line, err}
}
