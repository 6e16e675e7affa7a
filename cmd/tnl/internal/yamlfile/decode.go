package yamlfile

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
)

// A decoder copies Values into Go values, and goes on after a mistake.
type decoder struct{ errs []error }

// report records err, which gets v's line unless it has one.
func (d *decoder) report(v Value, err error) {
	if err == nil || len(d.errs) == maxErrors {
		return
	}
	if _, ok := errors.AsType[*Error](err); !ok {
		err = v.Errorf("%w", err)
	}
	d.errs = append(d.errs, err)
}

// is reports whether v is of the wanted kind. Nothing is an empty collection.
func (d *decoder) is(v Value, want kind) bool {
	if v.kind == want || v.kind == empty && want != scalar {
		return true
	}
	d.report(v, fmt.Errorf("expected %v, found %v", want, v.kind))
	return false
}

func (d *decoder) decodeInto(v Value, into any) { d.decode(v, reflect.ValueOf(into).Elem()) }

func (d *decoder) decode(v Value, out reflect.Value) {
	if len(d.errs) == maxErrors {
		return
	}
	switch p := out.Addr().Interface().(type) {
	case *Value:
		*p = v
		return
	case Unmarshaler:
		d.report(v, p.UnmarshalValue(v))
		return
	case encoding.TextUnmarshaler:
		if d.is(v, scalar) {
			d.report(v, unmarshalText(v.text, p))
		}
		return
	case *time.Duration:
		if d.is(v, scalar) {
			d.report(v, parseDuration(v.text, p))
		}
		return
	}
	switch out.Kind() {
	case reflect.Pointer:
		if out.IsNil() {
			out.Set(reflect.New(out.Type().Elem()))
		}
		d.decode(v, out.Elem())
	case reflect.Slice:
		d.decodeSlice(v, out)
	case reflect.Map:
		if d.is(v, mapping) {
			d.decodeMap(v, out)
		}
	case reflect.Struct:
		if d.is(v, mapping) {
			d.decodeStruct(v, out)
		}
	default:
		if d.is(v, scalar) {
			d.report(v, setScalar(v.text, out))
		}
	}
}

func (d *decoder) decodeSlice(v Value, out reflect.Value) {
	items := v.items
	if v.kind == scalar || v.kind == mapping {
		items = []Value{v}
	}
	out.Set(reflect.MakeSlice(out.Type(), len(items), len(items)))
	for i, item := range items {
		item.key = v.key
		d.decode(item, out.Index(i))
	}
}

func (d *decoder) decodeMap(v Value, out reflect.Value) {
	out.Set(reflect.MakeMap(out.Type()))
	for _, item := range v.items {
		key, elem := reflect.New(out.Type().Key()).Elem(), reflect.New(out.Type().Elem()).Elem()
		d.decode(Value{file: v.file, line: item.line, key: v.key, kind: scalar, text: item.key}, key)
		if out.MapIndex(key).IsValid() {
			d.report(item, errors.New("this repeats an earlier key"))
		}
		d.decode(item, elem)
		out.SetMapIndex(key, elem)
	}
}

func (d *decoder) decodeStruct(v Value, out reflect.Value) {
	var names, required []string
	var fields []reflect.Value
	for _, f := range reflect.VisibleFields(out.Type()) {
		if f.Type == reflect.TypeFor[Pos]() && f.IsExported() {
			out.FieldByIndex(f.Index).Set(reflect.ValueOf(v.Pos()))
		}
		name, option, _ := strings.Cut(f.Tag.Get("yaml"), ",")
		if name == "" || name == "-" {
			continue
		}
		names, fields = append(names, name), append(fields, out.FieldByIndex(f.Index))
		if option == "required" {
			required = append(required, name)
		}
	}
	for _, item := range v.items {
		i := slices.Index(names, item.key)
		if i >= 0 {
			d.decode(item, fields[i])
			continue
		}
		d.report(item, &Error{item.file, item.line, Unknown("key", item.key, names)})
		// One slip of the finger is one mistake, not also a missing key.
		meant := nearest(item.key, names)
		required = slices.DeleteFunc(required, func(name string) bool { return name == meant })
	}
	for _, name := range required {
		if v.find(name) < 0 {
			d.report(v, fmt.Errorf("the key %q is missing", name))
		}
	}
}
