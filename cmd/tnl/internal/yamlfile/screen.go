package yamlfile

import (
	"errors"
	"fmt"

	"github.com/goccy/go-yaml/token"
)

// screen refuses, from the tokens alone, what would cost the parser quadratic
// time or memory: depth, long keys, wide mappings and empty values.
func screen(all token.Tokens) (line int, err error) {
	var tokens token.Tokens
	for i, t := range all {
		anchor := t.Type == token.AnchorType || i > 0 && all[i-1].Type == token.AnchorType
		if !anchor && t.Type != token.CommentType {
			tokens = append(tokens, t)
		}
	}
	var s screener
	end := &token.Token{Type: token.DocumentEndType, Position: &token.Position{}}
	previous := end
	for i, t := range tokens {
		next := end
		if i+1 < len(tokens) {
			next = tokens[i+1]
		}
		if err := s.take(previous, t, next); err != nil {
			return max(t.Position.Line, 1), err
		}
		previous = t
	}
	return 0, nil
}

type screener struct {
	block, flow []level
	column      int // where the key or dash at hand starts
	empty       int
	begun, over bool // the document
}

// A level is an open list or mapping.
type level struct {
	column, keys int
	braces       bool // a mapping in flow style
	colon        bool // its entry at hand has one
}

func (s *screener) take(previous, t, next *token.Token) error {
	if t.Position.Line != previous.Position.Line || previous.Type == token.SequenceEntryType {
		s.column = t.Position.Column
	}
	if t.Type == token.DocumentHeaderType || t.Type == token.DocumentEndType {
		s.over = s.begun
		return nil
	}
	switch t.Type {
	case token.TagType:
		return errors.New("YAML tags are not supported; quote a value that starts with \"!\"")
	case token.MappingKeyType:
		return errors.New("complex keys are not supported; quote a value that starts with \"?\"")
	case token.SequenceStartType, token.MappingStartType:
		s.flow = append(s.flow, level{braces: t.Type == token.MappingStartType})
	case token.CollectEntryType:
		s.endEntry(previous)
	case token.SequenceEndType, token.MappingEndType:
		s.endEntry(previous)
		s.flow = s.flow[:max(len(s.flow)-1, 0)]
	case token.SequenceEntryType:
		s.openEntry(t, next)
	case token.MappingValueType:
		in := s.openEntry(t, next)
		if in.colon, in.keys = true, in.keys+1; in.keys > MaxKeys {
			return fmt.Errorf("more than %d keys in one mapping", MaxKeys)
		}
		if len(previous.Value) > MaxKeySize {
			return fmt.Errorf("the key is longer than %d bytes", MaxKeySize)
		}
	}
	switch {
	case s.over:
		return errSecondDocument
	case len(s.block) > MaxDepth || len(s.flow) > MaxDepth:
		return errTooDeep
	case s.empty > MaxEmpty:
		return fmt.Errorf("more than %d keys or list items have no value", MaxEmpty)
	}
	return nil
}

// openEntry takes a dash or a colon, and returns the level that it is in.
func (s *screener) openEntry(t, next *token.Token) *level {
	s.begun = true
	if len(s.flow) > 0 {
		if t.Type == token.SequenceEntryType { // not YAML, but the parser would descend
			s.empty++
		}
		return &s.flow[len(s.flow)-1]
	}
	for len(s.block) > 0 && s.block[len(s.block)-1].column > s.column {
		s.block = s.block[:len(s.block)-1]
	}
	if len(s.block) == 0 || s.block[len(s.block)-1].column < s.column {
		s.block = append(s.block, level{column: s.column})
	}
	// A list may stand in the column of its key; any other value is further in.
	least := s.column + 1
	if t.Type == token.MappingValueType && next.Type == token.SequenceEntryType {
		least--
	}
	if next.Position.Column < least {
		s.empty++
	}
	return &s.block[len(s.block)-1]
}

// endEntry takes a comma or a closing bracket.
func (s *screener) endEntry(previous *token.Token) {
	if len(s.flow) == 0 {
		return
	}
	in := &s.flow[len(s.flow)-1]
	none := previous.Type == token.MappingStartType || previous.Type == token.CollectEntryType
	if previous.Type == token.MappingValueType || in.braces && !in.colon && !none {
		s.empty++
	}
	in.colon = false
}
