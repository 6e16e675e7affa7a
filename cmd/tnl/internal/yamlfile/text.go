package yamlfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// toText returns data as UTF-8 with plain newlines.
func toText(name string, data []byte) (string, error) {
	if len(data) > MaxSize {
		return "", &Error{name, 1, fmt.Errorf("the file is larger than the limit of %d bytes", MaxSize)}
	}
	// YAML 1.2 §5.2: without a mark, the first character is ASCII.
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe, 0, 0}), bytes.HasPrefix(data, []byte{0, 0}):
		return "", &Error{name, 1, errors.New("the file is UTF-32 or not text; save it as UTF-8")}
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		data = fromUTF16(data, binary.BigEndian)
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[1] == 0:
		data = fromUTF16(data, binary.LittleEndian)
	}
	text := lineEndings.Replace(strings.TrimLeft(string(data), "\ufeff"))
	line := 1
	for i, r := range text {
		switch {
		case r == '\n':
			line++
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd"):
			return "", &Error{name, line, errors.New("this is neither UTF-8 nor UTF-16; save the file as UTF-8")}
		case unicode.IsControl(r) && r != '\t':
			return "", &Error{name, line, fmt.Errorf("control character %U; remove it", r)}
		}
	}
	return text, nil
}

// fromUTF16 converts up to the first fault, and marks that with an invalid byte.
func fromUTF16(data []byte, order binary.ByteOrder) (out []byte) {
	for len(data) >= 2 {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		out, data = utf8.AppendRune(out, r), data[2:]
	}
	if len(data) > 0 {
		out = append(out, 0xff)
	}
	return out
}
