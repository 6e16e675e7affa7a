package yamlfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
)

var (
	errTooDeep        = fmt.Errorf("nested more than %d levels deep", MaxDepth)
	errSecondDocument = errors.New("a second document starts here; a file holds one")
)

// parse turns a file into a tree of Values.
func parse(name string, data []byte) (root Value, err error) {
	text, err := toText(name, data)
	if err != nil {
		return root, err
	}
	tokens := lexer.Tokenize(text)
	if line, err := screen(tokens); err != nil {
		return root, &Error{name, line, err}
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		return root, syntaxError(name, text, err)
	}
	b := builder{file: name, anchors: map[string]subtree{}}
	root = Value{file: name, line: 1}
	for _, doc := range file.Docs {
		switch doc.Body.(type) {
		case nil, *ast.DirectiveNode:
			continue
		}
		if root.kind != empty {
			return root, b.errorAt(doc.Body, errSecondDocument)
		}
		tree, err := b.build(doc.Body)
		if err != nil {
			return root, err
		}
		root = tree.Value
	}
	return root, nil
}

func syntaxError(name, text string, err error) error {
	e := &Error{name, 1, err}
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		e.Line, e.Err = max(syntax.GetToken().Position.Line, 1), errors.New(printable(syntax.GetMessage()))
	}
	if lines := strings.Split(text, "\n"); e.Line <= len(lines) {
		switch line := lines[e.Line-1]; {
		case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
			e.Err = errors.New("a tab indents this line; YAML needs spaces")
		case strings.ContainsRune(line, '\u00a0'):
			e.Err = errors.New("this line has a no-break space (U+00A0); type a plain one")
		case strings.HasPrefix(line, "```"):
			e.Err = errors.New("this line is a Markdown fence; remove it")
		}
	}
	return e
}

// A subtree is a value, with its size and depth once aliases are expanded.
// Aliases share their anchor's memory, but decoding visits each of them.
type subtree struct {
	Value
	size, depth int
}

type builder struct {
	file    string
	anchors map[string]subtree
	aliases int
}

func (b *builder) errorAt(n ast.Node, err error) error { return &Error{b.file, lineOf(n), err} }

func lineOf(n ast.Node) int {
	if n == nil || n.GetToken() == nil {
		return 1
	}
	return max(n.GetToken().Position.Line, 1)
}

func (b *builder) build(node ast.Node) (t subtree, err error) {
	t = subtree{Value: Value{file: b.file, line: lineOf(node)}, size: 1}
	switch n := node.(type) {
	case nil, *ast.NullNode:
	case *ast.AnchorNode:
		t, err = b.build(n.Value)
		b.anchors[n.Name.GetToken().Value] = t
	case *ast.AliasNode:
		return b.alias(n)
	case *ast.LiteralNode:
		t.kind, t.text = scalar, n.Value.Value
	case *ast.SequenceNode:
		t.kind = list
		for _, item := range n.Values {
			child, err := b.build(item)
			if err != nil {
				return t, err
			}
			t.items = append(t.items, child.Value)
			t.size, t.depth = t.size+child.size, max(t.depth, child.depth+1)
			if t.size > MaxValues {
				break
			}
		}
	case *ast.MappingNode:
		err = b.fill(&t, n.Values...)
	case *ast.MappingValueNode:
		err = b.fill(&t, n)
	case ast.ScalarNode:
		t.kind, t.text = scalar, n.GetToken().Value
	default:
		err = b.errorAt(node, fmt.Errorf("unexpected %s", node.Type().YAMLName()))
	}
	switch {
	case err != nil:
	case t.depth > MaxDepth:
		err = b.errorAt(node, errTooDeep)
	case t.size > MaxValues:
		err = b.errorAt(node, fmt.Errorf("more than %d values, with aliases expanded", MaxValues))
	}
	return t, err
}

func (b *builder) alias(n *ast.AliasNode) (subtree, error) {
	name := n.Value.GetToken().Value
	t, ok := b.anchors[name]
	if !ok {
		return t, b.errorAt(n, fmt.Errorf("no anchor %s is complete before this alias", quote("&"+name)))
	}
	if b.aliases++; b.aliases > MaxAliases {
		return t, b.errorAt(n, fmt.Errorf("more than %d aliases", MaxAliases))
	}
	t.line = lineOf(n)
	return t, nil
}

// fill makes t a mapping. Its own keys win over merged ones, and earlier
// merged ones over later.
func (b *builder) fill(t *subtree, pairs ...*ast.MappingValueNode) error {
	t.kind = mapping
	var merged []Value
	lines := map[string]int{}
	for _, pair := range pairs {
		key, err := b.build(pair.Key)
		if err != nil {
			return err
		}
		child, err := b.build(pair.Value)
		if err != nil {
			return err
		}
		t.size, t.depth = t.size+child.size, max(t.depth, child.depth+1)
		switch {
		case t.size > MaxValues:
			return nil // build reports it
		case pair.Key.IsMergeKey() && child.kind == list:
			merged = append(merged, child.items...)
		case pair.Key.IsMergeKey():
			merged = append(merged, child.Value)
		case key.kind != scalar:
			return key.Errorf("a key must be a single value")
		case lines[key.text] != 0:
			return key.Errorf("key %s is on line %d already", quote(key.text), lines[key.text])
		default:
			child.key, child.line, lines[key.text] = key.text, key.line, key.line
			t.items = append(t.items, child.Value)
		}
	}
	for _, m := range merged {
		if m.kind != mapping {
			return m.Errorf("\"<<\" merges keys and values, not %v", m.kind)
		}
		t.items = append(t.items, slices.DeleteFunc(slices.Clone(m.items), func(v Value) bool {
			seen := lines[v.key] != 0
			lines[v.key] = v.line
			return seen
		})...)
	}
	if len(t.items) > MaxKeys {
		return t.Errorf("more than %d keys in one mapping", MaxKeys)
	}
	return nil
}
