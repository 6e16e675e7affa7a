// Package gen draws field values and checks round trips, for the codecs' tests.
package gen

import (
	"errors"
	"fmt"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/gtpu/internal/field"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// Bool draws a flag.
func Bool(t *rapid.T) bool { return rapid.Bool().Draw(t, "flag") }

// Bits draws a number of n bits.
func Bits[T field.Unsigned](t *rapid.T, n int) T {
	return T(rapid.Uint64Max(1<<n-1).Draw(t, "field"))
}

// Maybe draws whether v is present.
func Maybe[T any](t *rapid.T, v T) wire.Opt[T] {
	if Bool(t) {
		return wire.Some(v)
	}
	return wire.Opt[T]{}
}

// Opt draws an optional number of n bits.
func Opt[T field.Unsigned](t *rapid.T, n int) wire.Opt[T] { return Maybe(t, Bits[T](t, n)) }

// Bytes draws up to n bytes.
func Bytes(t *rapid.T, n int) []byte { return rapid.SliceOfN(rapid.Byte(), 0, n).Draw(t, "bytes") }

// List draws up to n items.
func List[T any](t *rapid.T, n int, item func() T) (list []T) {
	for range rapid.IntRange(0, n).Draw(t, "count") {
		list = append(list, item())
	}
	return list
}

// Equal compares two values, and takes an empty slice for a nil one.
func Equal[T any](a, b T) bool { return fmt.Sprintf("%+v", a) == fmt.Sprintf("%+v", b) }

// A Codec is a pointer to a value that parses and appends itself.
type Codec[T any] interface {
	*T
	Parse([]byte) error
	Append([]byte) ([]byte, error)
}

// A Failer is a test.
type Failer interface {
	Fatalf(format string, args ...any)
}

// RoundTrip requires that v parses back from its encoding, which it returns.
func RoundTrip[T any, C Codec[T]](t Failer, v C) []byte {
	const prefix = "x" // appending must not depend on what is already there
	b, err := v.Append([]byte(prefix))
	var back T
	if err == nil {
		b = b[len(prefix):]
		err = C(&back).Parse(b)
	}
	if err != nil || !Equal(back, *v) {
		t.Fatalf("%+v\nbecame %x, then\n%+v (%v)", *v, b, back, err)
	}
	return b
}

// Reparse returns what b parses to, or nil. That must survive a round trip,
// unless it has a value that may be received but not sent.
func Reparse[T any, C Codec[T]](t Failer, b []byte) *T {
	v := C(new(T))
	if err := v.Parse(b); err != nil {
		if !errors.Is(err, wire.ErrMalformed) {
			t.Fatalf("%x: %v is not ErrMalformed", b, err)
		}
		return nil
	}
	if _, err := v.Append(nil); !errors.Is(err, wire.ErrRange) {
		RoundTrip(t, v)
	}
	return v
}
