package yamlfile

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Unknown returns the error for a name that is not among those known, with the
// nearest of them, or else a list. What says what it names, such as "node".
func Unknown(what, name string, known []string) error {
	const most = 16
	hint := "none is defined"
	if near := nearest(name, known); near != "" {
		hint = "did you mean " + quote(near) + "?"
	} else if len(known) > most {
		hint = "expected one of " + strings.Join(known[:most], ", ") + ", ..."
	} else if len(known) > 0 {
		hint = "expected one of " + strings.Join(known, ", ")
	}
	return fmt.Errorf("unknown %s %s (%s)", what, quote(name), printable(hint))
}

// nearest returns the known name that name is most likely a slip for, or "".
func nearest(name string, known []string) (best string) {
	if len(name) > MaxKeySize {
		return ""
	}
	least := len(name)/3 + 2
	for _, k := range known {
		if d := distance(strings.ToLower(name), strings.ToLower(k)); d < least && d < len(k) {
			best, least = k, d
		}
	}
	return best
}

// distance is the edit distance between a and b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// quote shortens and quotes a text from the file.
func quote(s string) string {
	const most = 60
	if r := []rune(s); len(r) > most {
		s = string(r[:most]) + "..."
	}
	return strconv.Quote(s)
}

// printable keeps a message on one line, and escapes out of the terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}
