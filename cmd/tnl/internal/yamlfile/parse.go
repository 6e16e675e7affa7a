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
	"github.com/goccy/go-yaml/token"
)

var errTooDeep = fmt.Errorf("nested more than %d levels deep", MaxDepth)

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
			return root, b.errorAt(doc.Body, errors.New("a second document starts here; a file holds one"))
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
		if strings.HasPrefix(strings.TrimLeft(lines[e.Line-1], " "), "\t") {
			e.Err = errors.New("a tab indents this line; YAML needs spaces")
		}
	}
	return e
}

// screen refuses, from the tokens alone, what would cost the parser quadratic
// time or memory.
func screen(tokens token.Tokens) (line int, err error) {
	type level struct{ column, keys int }
	var block, flow []level
	var start *token.Token // of the key that may be coming, with its anchor
	for i, t := range tokens {
		if i == 0 || t.Position.Line != tokens[i-1].Position.Line || tokens[i-1].Type == token.SequenceEntryType {
			start = t
		}
		switch t.Type {
		case token.TagType:
			return t.Position.Line, errors.New("YAML tags are not supported; quote a value that starts with \"!\"")
		case token.MappingKeyType:
			return t.Position.Line, errors.New("complex keys are not supported; quote a value that starts with \"?\"")
		case token.SequenceStartType, token.MappingStartType:
			flow = append(flow, level{})
		case token.SequenceEndType, token.MappingEndType:
			flow = flow[:max(len(flow)-1, 0)]
		case token.SequenceEntryType, token.MappingValueType:
			column := start.Position.Column
			for len(block) > 0 && len(flow) == 0 && block[len(block)-1].column > column {
				block = block[:len(block)-1]
			}
			if len(block) == 0 || block[len(block)-1].column < column {
				block = append(block, level{column: column})
			}
			if t.Type == token.SequenceEntryType {
				break
			}
			if i > 0 && len(tokens[i-1].Value) > MaxKeySize {
				return t.Position.Line, fmt.Errorf("the key is longer than %d bytes", MaxKeySize)
			}
			in := &block[len(block)-1]
			if len(flow) > 0 {
				in = &flow[len(flow)-1]
			}
			if in.keys++; in.keys > MaxKeys {
				return t.Position.Line, fmt.Errorf("more than %d keys in one mapping", MaxKeys)
			}
		}
		if len(block) > MaxDepth || len(flow) > MaxDepth {
			return t.Position.Line, errTooDeep
		}
	}
	return 0, nil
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
