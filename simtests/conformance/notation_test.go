package conformance

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A phrase is a chunk, an envelope or a delivery in the ladder's notation.
type phrase struct {
	words   []string // an expectation must have exactly these
	details []string // key=value, and may have any of these
}

func (p *phrase) say(format string, args ...any) {
	p.words = append(p.words, fmt.Sprintf(format, args...))
}

func (p *phrase) detail(key string, value any) {
	p.details = append(p.details, fmt.Sprintf("%s=%v", key, value))
}

// sayList says key=a,b,c unless the list is empty.
func (p *phrase) sayList(key string, list []string) {
	if len(list) > 0 {
		p.say("%s=%s", key, strings.Join(list, ","))
	}
}

func (p phrase) String() string { return strings.Join(slices.Concat(p.words, p.details), " ") }

func (p phrase) matches(want words) bool {
	want = slices.DeleteFunc(slices.Clone(want), func(w string) bool { return slices.Contains(p.details, w) })
	return slices.Equal(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(p.words)))
}

// words are a phrase as a test wrote it.
type words []string

// parse splits "[envelope] CHUNK + CHUNK".
func parse(packet string) (envelope words, chunks []words) {
	if head, rest, ok := strings.Cut(packet, "]"); ok {
		envelope, packet = strings.Fields(head[1:]), rest
	}
	for chunk := range strings.SplitSeq(packet, " + ") {
		chunks = append(chunks, strings.Fields(chunk))
	}
	return envelope, chunks
}

func (w words) has(word string) bool { return slices.Contains(w, word) }

func (w words) text(key, fallback string) string {
	for _, word := range w {
		if value, ok := strings.CutPrefix(word, key+"="); ok {
			return value
		}
	}
	return fallback
}

func (w words) number(key string, fallback int) int {
	return number(w.text(key, strconv.Itoa(fallback)))
}

func (w words) list(key string) []string {
	return strings.FieldsFunc(w.text(key, ""), func(r rune) bool { return r == ',' })
}

func number(s string) int {
	n, err := strconv.ParseInt(s, 0, 0)
	if err != nil {
		panic(err)
	}
	return int(n)
}

// each returns format for each number from first to last, as in each("DATA %d", 1, 4).
func each(format string, first, last int) (list []string) {
	for n := first; n <= last; n++ {
		list = append(list, fmt.Sprintf(format, n))
	}
	return list
}

// nameOf is the reverse of a lookup in names.
func nameOf[T comparable](names map[string]T, value T) string {
	for name, v := range names {
		if v == value {
			return name
		}
	}
	return fmt.Sprint(value)
}

var chunkTypes = map[string]byte{
	"DATA": 0, "INIT": 1, "INIT-ACK": 2, "SACK": 3, "HEARTBEAT": 4, "HEARTBEAT-ACK": 5, "ABORT": 6,
	"SHUTDOWN": 7, "SHUTDOWN-ACK": 8, "ERROR": 9, "COOKIE-ECHO": 10, "COOKIE-ACK": 11,
	"SHUTDOWN-COMPLETE": 14, "AUTH": 15, "PAD": 0x84,
}

var causes = map[string]uint16{
	"invalid-stream": 1, "missing-parameter": 2, "stale-cookie": 3, "out-of-resource": 4,
	"unresolvable-address": 5, "unrecognized-chunk": 6, "invalid-parameter": 7,
	"unrecognized-parameters": 8, "no-user-data": 9, "cookie-in-shutdown": 10, "new-addresses": 11,
	"user-abort": 12, "protocol-violation": 13, "unsupported-hmac": 0x105,
}

// parts are the B and E bits of DATA.
var parts = map[string]byte{"middle": 0, "last": 1, "first": 2, "whole": 3}

// The other flags.
const (
	flagT = 1
	flagU = 4
	flagI = 8
)

// Parameter types.
const (
	paramHeartbeat    = 1
	paramIPv4         = 5
	paramIPv6         = 6
	paramCookie       = 7
	paramUnrecognized = 8
	paramPreservative = 9
	paramHostName     = 11
	paramAddressTypes = 12
	paramRandom       = 0x8002
	paramChunks       = 0x8003
	paramHMACs        = 0x8004
	paramExtensions   = 0x8008
)
