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

func TestSpansShareBuffersWithoutOverlapOrMuchWaste(t *testing.T) {
	var queue []Span
	var total int
	for i := range 2000 {
		var last *Span
		if i%500 != 0 {
			last = &queue[i-1]
		}
		queue = append(queue, CopyAfter(last, bytes.Repeat([]byte{byte(i)}, 1+i*i%300)))
		total += len(queue[i].B)
	}
	var buffers, held int
	for i, s := range queue {
		if !bytes.Equal(s.B, bytes.Repeat([]byte{byte(i)}, 1+i*i%300)) {
			t.Fatalf("span %d is %x", i, s.B)
		}
		if s.owned != nil {
			buffers, held = buffers+1, held+cap(s.owned.B)
		}
		s.Release()
	}
	if buffers > 60 || held > 2*total {
		t.Errorf("%d bytes in %d buffers of %d", total, buffers, held)
	}
}
