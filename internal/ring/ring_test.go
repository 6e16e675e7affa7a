package ring

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/internal/property"
)

func TestRingBehavesLikeASlice(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		var r Ring[int]
		var model []int
		for i, push := range rapid.SliceOfN(rapid.IntRange(0, 2), 50, 200).Draw(t, "steps") {
			if push > 0 {
				r.Push(i)
				model = append(model, i)
			} else if len(model) > 0 {
				if got := r.Pop(); got != model[0] {
					t.Fatalf("popped %d, want %d", got, model[0])
				}
				model = model[1:]
			}
			if r.Trim(); r.Len() != len(model) || (len(model) == 0) != (r.Cap() == 0) {
				t.Fatalf("length %d and capacity %d for %v", r.Len(), r.Cap(), model)
			}
			for j, want := range model {
				if *r.At(j) != want {
					t.Fatalf("item %d is %d, want %d", j, *r.At(j), want)
				}
			}
		}
	})
}
