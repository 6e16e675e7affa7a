package engine

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/internal/property"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

func TestClassifyCookie(t *testing.T) {
	have, waiting := tagSet{local: 1, peer: 2, tie: 3}, tagSet{local: 1}
	for name, c := range map[string]struct {
		have, got tagSet
		want      cookieCase
	}{
		"X X M M":          {have, tagSet{8, 9, 3}, cookieRestart},
		"M X A A":          {have, tagSet{1, 9, 7}, cookieCollision},
		"M 0 A A":          {waiting, tagSet{1, 9, 0}, cookieCollision},
		"X M 0 0":          {have, tagSet{8, 2, 0}, cookieIgnored},
		"M M A A":          {have, tagSet{1, 2, 7}, cookieDuplicate},
		"X X X X":          {have, tagSet{8, 9, 7}, cookieIgnored},
		"X M M M":          {have, tagSet{8, 2, 3}, cookieIgnored},
		"X X, no tie-tags": {waiting, tagSet{8, 9, 0}, cookieIgnored},
	} {
		if got := classifyCookie(c.have, c.got); got != c.want {
			t.Errorf("%s: case %d, want %d", name, got, c.want)
		}
	}
}

func TestGapBlocksDescribeWhatArrived(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		base := wire.TSN(0).Add(-rapid.IntRange(0, 300).Draw(t, "distance to the wrap"))
		offsets := rapid.SliceOfDistinct(rapid.OneOf(rapid.IntRange(2, 200), rapid.IntRange(65500, maxGapOffset)), rapid.ID).Draw(t, "offsets")
		r := arrivals{cum: base, highest: base}
		for _, offset := range offsets {
			r.add(base.Add(offset))
		}
		gaps, _ := r.appendGaps(nil, 1000)
		var described []int
		for i, g := range gaps {
			if i > 0 && int(g.Start) <= int(gaps[i-1].End)+1 {
				t.Fatalf("blocks touch: %v", gaps)
			}
			for offset := int(g.Start); offset <= int(g.End); offset++ {
				described = append(described, offset)
			}
		}
		if slices.Sort(offsets); !slices.Equal(described, offsets) {
			t.Fatalf("%v described as %v", offsets, gaps)
		}
	})
}

// The same run must come out on a device and in a simulator.
func TestEngineHasNoClockGoroutineOrGlobalRandomness(t *testing.T) {
	allowed := map[string][]string{
		"time": {"Duration", "Microsecond", "Millisecond", "Second", "Minute", "Hour"},
		"rand": {"Source"},
		"sync": {"Pool"},
		"net":  nil, "os": nil, "atomic": nil,
	}
	files, _ := filepath.Glob("*.go")
	for _, name := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			switch n := node.(type) {
			case *ast.GoStmt, *ast.ChanType:
				t.Errorf("%s has a goroutine or a channel", name)
			case *ast.SelectorExpr:
				if pkg, ok := n.X.(*ast.Ident); ok {
					if names, guarded := allowed[pkg.Name]; guarded && !slices.Contains(names, n.Sel.Name) {
						t.Errorf("%s uses %s.%s", name, pkg.Name, n.Sel.Name)
					}
				}
			}
		}
	}
}
