package pool

import (
	"bytes"
	"testing"
)

func TestAppendKeepsTheContentsAndWastesLessThanHalf(t *testing.T) {
	b, want := Get(0), []byte(nil)
	for i := range 30 {
		piece := bytes.Repeat([]byte{byte(i)}, 20+i*i*i*10)
		b.Append(piece)
		if want = append(want, piece...); !bytes.Equal(b.B, want) || cap(b.B) >= 2*len(b.B) {
			t.Fatalf("%d bytes in %d, want %d", len(b.B), cap(b.B), len(want))
		}
	}
	b.Release()
}

func TestDoubleReleasePanics(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	b := Get(1)
	b.Release()
	b.Release()
}
