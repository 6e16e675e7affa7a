package simtests

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/internal/listing"
)

const module = "github.com/tnlstack/tnl/"

func TestExportedAPIIsKept(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds packages of its own, which the race detector would not see")
	}
	out, err := exec.Command("go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}",
		module+"stack/...", module+"tun/...", module+"sctp/...", module+"gtpu/...").Output()
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for line := range strings.Lines(string(out)) {
		path, export, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path, "/internal/") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(export) }
		pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, feature := range features(pkg) {
			if strings.Contains(feature, "internal/") {
				t.Errorf("%s shows an internal type: %s", path, feature)
			}
			lines = append(lines, strings.TrimPrefix(path, module)+": "+feature)
		}
	}
	listing.Check(t, "../api/go.txt", lines)
}

// features returns a line for each thing that a user of pkg can depend on.
func features(pkg *types.Package) (lines []string) {
	d := describer{pkg}
	for _, name := range slices.DeleteFunc(pkg.Scope().Names(), func(name string) bool { return !token.IsExported(name) }) {
		switch obj := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			lines = append(lines, fmt.Sprintf("const %s %s = %s", name, d.typ(obj.Type()), obj.Val().ExactString()))
		case *types.Var:
			lines = append(lines, fmt.Sprintf("var %s %s", name, d.typ(obj.Type())))
		case *types.Func:
			lines = append(lines, "func "+name+d.signature(obj))
		case *types.TypeName:
			lines = append(lines, d.typeName(obj)...)
		}
	}
	return lines
}

type describer struct{ pkg *types.Package }

func (d describer) typ(t types.Type) string {
	return strings.ReplaceAll(types.TypeString(t, types.RelativeTo(d.pkg)), module, "")
}

// signature leaves out the names of parameters, which are free to change.
func (d describer) signature(f *types.Func) string {
	unnamed := func(t *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range t.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
		}
		return types.NewTuple(vars...)
	}
	s := f.Signature()
	return strings.TrimPrefix(d.typ(types.NewSignatureType(nil, nil, nil, unnamed(s.Params()), unnamed(s.Results()), s.Variadic())), "func")
}

func (d describer) typeName(obj *types.TypeName) (lines []string) {
	name := obj.Name()
	if obj.IsAlias() {
		return []string{fmt.Sprintf("type %s = %s", name, d.typ(types.Unalias(obj.Type())))}
	}
	kind := d.typ(obj.Type().Underlying())
	switch t := obj.Type().Underlying().(type) {
	case *types.Struct:
		kind = "struct"
		for i := range t.NumFields() {
			if f := t.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", name, f.Name(), d.typ(f.Type()), t.Tag(i))))
			}
		}
	case *types.Interface:
		// Users implement an open interface, so a new method would break them.
		var names []string
		for m := range t.Methods() {
			names = append(names, m.Name())
		}
		if kind = "interface of " + strings.Join(names, ", "); slices.ContainsFunc(names, func(n string) bool { return !token.IsExported(n) }) {
			kind = "sealed interface"
		}
	}
	onValue := types.NewMethodSet(obj.Type())
	for _, set := range []*types.MethodSet{onValue, types.NewMethodSet(types.NewPointer(obj.Type()))} {
		for m := range set.Methods() {
			switch f := m.Obj().(*types.Func); {
			case !f.Exported():
			case set == onValue:
				lines = append(lines, fmt.Sprintf("method %s.%s%s", name, f.Name(), d.signature(f)))
			case onValue.Lookup(d.pkg, f.Name()) == nil:
				lines = append(lines, fmt.Sprintf("method (*%s).%s%s", name, f.Name(), d.signature(f)))
			}
		}
	}
	return append(lines, fmt.Sprintf("type %s %s", name, kind))
}
