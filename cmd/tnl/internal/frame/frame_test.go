package frame

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

type header struct {
	Type string  `json:"type"`
	UE   *uint64 `json:"ue,omitempty"`
}

const version1 = "\x00\x00\x00\x0f\x00\x00\x00\x02" + `{"type":"send"}` + "hi"

func TestVersion1BytesAreKept(t *testing.T) {
	var b bytes.Buffer
	if err := Write(&b, header{Type: "send"}, []byte("hi")); err != nil || b.String() != version1 {
		t.Fatalf("wrote %q, %v", &b, err)
	}
	f, err := Read(iotest.OneByteReader(&b))
	if err != nil || string(f.Header) != `{"type":"send"}` || string(f.Payload) != "hi" {
		t.Fatalf("read %q, %v", f, err)
	}
}

func TestACutFrameIsNotACleanEnd(t *testing.T) {
	for n := range len(version1) {
		want := io.ErrUnexpectedEOF
		if n == 0 {
			want = io.EOF
		}
		if _, err := Read(strings.NewReader(version1[:n])); !errors.Is(err, want) {
			t.Errorf("%d bytes: got %v, want %v", n, err, want)
		}
	}
}

func TestLengthsAreLimited(t *testing.T) {
	for _, prefix := range []string{"\x00\x01\x00\x01\x00\x00\x00\x00", "\x00\x00\x00\x02\x00\x10\x00\x01", "\xff\xff\xff\xff\x00\x00\x00\x01"} {
		if _, err := Read(strings.NewReader(prefix)); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%q: got %v", prefix, err)
		}
	}
}

func TestHeadersAreReadStrictly(t *testing.T) {
	for text, want := range map[string]string{
		``: "not a JSON object", `null`: "not a JSON object", `{}{}`: "not a JSON object",
		`{"eu":1}`: `unknown field "eu"`, `{"ue":-1}`: "ue: expected uint64",
	} {
		if err := (Frame{Header: []byte(text)}).Decode(new(header)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

// FuzzStream requires that frames account for every byte read, and that what
// decodes survives being written again.
func FuzzStream(f *testing.F) {
	f.Add([]byte(version1 + version1))
	f.Add([]byte("\x00\x00\x00\x08\x00\x00\x00\x00" + `{"ue":7}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		for rest := data; ; rest = data[len(data)-r.Len():] {
			got, err := Read(r)
			if errors.Is(err, io.EOF) != (len(rest) == 0) {
				t.Fatalf("%v with %d bytes left", err, len(rest))
			}
			if err != nil {
				return
			}
			if body := rest[prefixLen : len(rest)-r.Len()]; string(body) != string(got.Header)+string(got.Payload) {
				t.Fatalf("%q was read as %q", body, got)
			}
			var first, second header
			var b bytes.Buffer
			if got.Decode(&first) != nil || Write(&b, first, got.Payload) != nil {
				continue
			}
			again, err := Read(&b)
			if err != nil || again.Decode(&second) != nil || !reflect.DeepEqual(first, second) || !bytes.Equal(again.Payload, got.Payload) {
				t.Fatalf("%q came back as %q, %v", got, again, err)
			}
		}
	})
}
