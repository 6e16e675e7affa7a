package yamlfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

type timing struct {
	Delay time.Duration `yaml:"delay"`
}

type link struct {
	Pos
	timing
	Name  string         `yaml:"name,required"`
	TEID  uint32         `yaml:"teid"`
	Addrs []netip.Prefix `yaml:"addrs"`
	Queue Size           `yaml:"queue"`
	Rate  Rate           `yaml:"rate"`
	Loss  Fraction       `yaml:"loss"`
	Up    *bool          `yaml:"up"`
}

type document struct {
	Links  []link         `yaml:"links"`
	Counts map[uint8]int8 `yaml:"counts"`
	Weight float64        `yaml:"weight"`
	Other  Value          `yaml:"other"`
}

const sample = `# A comment.
version: 1
links:
  - &first
    name: Zürich 🛰
    delay: 1.5 ms
    teid: 0xBEEF
    addrs: [192.0.2.1/24, "2001:db8::1/64"]
    queue: 1.5KiB
    rate: 10 Mbit/s
    loss: 2.5%
  - <<: *first
    name: 007
    teid: 010
    addrs: 192.0.2.2/24
    up: false
counts: {0x10: -3}
`

func encode16(s string, order binary.AppendByteOrder) (b []byte) {
	for _, u := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, u)
	}
	return b
}

func TestEveryEncodingReadsAlike(t *testing.T) {
	first := link{
		timing: timing{1500 * time.Microsecond}, Name: "Zürich 🛰", TEID: 0xbeef, Queue: 1536, Rate: 10e6, Loss: 0.025,
		Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/24"), netip.MustParsePrefix("2001:db8::1/64")},
	}
	second := first
	second.Name, second.TEID, second.Up = "007", 10, new(false)
	second.Addrs = []netip.Prefix{netip.MustParsePrefix("192.0.2.2/24")}
	want := document{Links: []link{first, second}, Counts: map[uint8]int8{16: -3}, Weight: 7}

	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	for name, data := range map[string][]byte{
		"plain":         []byte(sample),
		"markers":       []byte("%YAML 1.2\n---\n" + sample + "...\n"),
		"mark":          []byte("\ufeff" + sample),
		"CRLF":          []byte(crlf),
		"CR":            []byte(strings.ReplaceAll(sample, "\n", "\r")),
		"UTF-16LE":      encode16("\ufeff"+crlf, binary.LittleEndian),
		"UTF-16BE":      encode16("\ufeff"+crlf, binary.BigEndian),
		"UTF-16LE bare": encode16(sample, binary.LittleEndian),
		"UTF-16BE bare": encode16(sample, binary.BigEndian),
	} {
		got := document{Weight: 7}
		if err := Decode("f", data, 1, &got); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if err := got.Links[1].Errorf("teid", "taken"); name != "markers" && err.Error() != "f:14: teid: taken" {
			t.Errorf("%s: a later check says %q", name, err)
		}
		got.Links[0].Pos, got.Links[1].Pos = Pos{}, Pos{}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v\nwant %+v", name, got, want)
		}
	}
}

func repeat(n int, format string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(strings.NewReplacer("#", fmt.Sprint(i+1), "@", fmt.Sprint(i)).Replace(format))
	}
	return b.String()
}

const header = "version: 1\n"

var mistakes = []struct{ text, want string }{
	{"", `f:1: expected keys and values, starting with "version: 1"`},
	{"links: []", `f:1: the key "version" is missing`},
	{"\nversion: 2\nnew: 1", "f:2: version: this tnl reads version 1, not 2"},
	{header + "link: []", `f:2: unknown key "link" (did you mean "links"?`},
	{header + "zebra: 1", "expected one of links, counts, weight, other"},
	{header + "links:\n- teid: 1", `f:3: links: the key "name" is missing`},
	{header + "links:\n- name:", "f:3: name: expected a single value, found nothing"},
	{header + "links:\n- name: a\n  delay: 5\n  loss: 5", "f:4: delay: \"5\" is not a duration, such as 200ms, 1.5s or 2h\nf:5: loss:"},
	{header + "links: {name: a, teid: 0x100000000}", "from 0 to 4294967295"},
	{header + "links: {name: a, rate: 10MB/s}", "is not a rate"},
	{header + "links: {name: a, queue: 1.5}", "is not a whole number of bytes"},
	{header + "links: {name: a, queue: 9999999999999GiB}", "is not a whole number of bytes"},
	{header + "links: {name: a, up: no}", "is not true or false"},
	{header + "links:\n  name: a\n  addrs:\n  - 192.0.2.1/24\n  - 192.0.2.1", `f:6: addrs: "192.0.2.1" is not an address with a prefix`},
	{header + "counts: {1: 1, 0x1: 2}", "repeats an earlier key"},
	{header + "weight: 1\nweight: 2", "f:3: "},
	{header + "weight: .nan", "is not a number"},
	{header + "links:\n\t- name: a", "f:3: a tab indents"},
	{header + "links: [a\n", "f:2: "},
	{header + "---\nweight: 1", "f:3: a second document"},
	{header + "---\n---\nweight: 1", "f:4: a second document"},
	{"version:\u00a01\nweight: 1", "f:1: this line has a no-break space"},
	{header + "# caf\xe9", "f:2: this is neither UTF-8 nor UTF-16"},
	{string(encode16(header, binary.LittleEndian)) + "x", "f:2: this is neither"},
	{header + "other: \x1b[2J", "f:2: control character U+001B"},
	{header + "other: !!binary aGk=", "f:2: YAML tags"},
	{header + "other: &a [*a]", `f:2: no anchor "&a"`},
	{header + "other: {<<: 1}", "merges keys and values"},

	{header + strings.Repeat(" ", MaxSize), "larger than the limit"},
	{header + "other: " + strings.Repeat("[", 10000), "f:2: nested more than"},
	{header + "other:\n" + strings.Repeat("- ", 10000), "f:3: nested more than"},
	{header + "a0: &a0 x\n" + repeat(40, "a#: &a# [*a@]\n"), "nested more than"},
	{header + "a0: &a0 x\n" + repeat(30, "a#: &a# [*a@, *a@, *a@, *a@]\n"), "values, with aliases expanded"},
	{header + "other: [&a x" + strings.Repeat(", *a", MaxAliases+1) + "]", "more than 10000 aliases"},
	{header + repeat(MaxKeys, "k#: 1\n"), "f:1001: more than 1000 keys"},
	{header + "other:\n" + repeat(200, "-\n"), "have no value"},
	{header + "other:\n" + repeat(200, "- a: &a#\n"), "have no value"},
	{header + "other: [" + repeat(200, "{a},") + "]", "have no value"},
	{header + "other: [" + repeat(200, "{a: },") + "]", "have no value"},
	{header + strings.Repeat("k", 300) + ": 1", "f:2: the key is longer"},
}

func TestMistakesNameLineAndCause(t *testing.T) {
	for _, m := range mistakes {
		if err := Decode("f", []byte(m.text), 1, new(document)); err == nil || !strings.Contains(err.Error(), m.want) {
			t.Errorf("%.60q: got %v, want %s", m.text, err, m.want)
		}
	}
}

func TestLongListsAreNotTooManyKeys(t *testing.T) {
	for _, item := range []string{"- name: n#\n  teid: #\n", "  - {name: n#, teid: #}\n", "-\n  name:\n    n#\n  addrs:\n  - 10.0.0.1/8\n"} {
		var d document
		if err := Decode("f", []byte(header+"links:\n"+repeat(2*MaxKeys, item)), 1, &d); err != nil || len(d.Links) != 2*MaxKeys {
			t.Errorf("%q: %d links, %v", item, len(d.Links), err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(sample))
	f.Add(encode16(sample, binary.LittleEndian))
	for _, m := range mistakes {
		f.Add([]byte(m.text[:min(len(m.text), 200)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		err := Decode("f", data, 1, new(document))
		if e, ok := errors.AsType[*Error](err); err != nil && (!ok || e.File != "f" || e.Line < 1) {
			t.Errorf("%q has no position", err)
		}
	})
}
