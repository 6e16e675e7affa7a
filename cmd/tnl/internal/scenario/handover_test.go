package scenario

import (
	"strings"
	"testing"
)

// variant plays a built-in scenario with other expectations, and with each
// first string of a pair replaced by the second.
func variant(t *testing.T, name, expect string, pairs ...string) {
	t.Helper()
	file, _, _ := strings.Cut(strings.NewReplacer(pairs...).Replace(string(Source(name))), "expect:")
	if got, text, _ := play(t, write(t, file+"expect: ["+expect+"]"), Options{}); !got.Passed {
		t.Errorf("\n%s", text)
	}
}

func TestHandoverOverABrokenX2LosesPacketsAndTheMarker(t *testing.T) {
	variant(t, "x2-handover", "{event: marker_lost, is: 1}, {result: lost, of: downlink, min: 30, max: 60}, {result: reordered, of: downlink, is: 0}",
		"actions:", "actions:\n  - {at: 1500ms, cut: x2}")
}

func TestHandoverThatCannotHappenLeavesTheFlowAlone(t *testing.T) {
	const unharmed = "{result: lost, of: downlink, is: 0}, {event: handover_failed, says: "
	variant(t, "x2-handover", unharmed+"is not over}", "at: 2s", "at: 1020ms")
	variant(t, "x2-handover", unharmed+"already}", "to: enb2}", "to: enb1}")
	variant(t, "x2-handover", unharmed+"closed}", "actions:", "actions:\n  - {at: 0, crash: enb2}")
}

func TestLTESplitBearerIsPacedByItsWindowAlone(t *testing.T) {
	variant(t, "endc-split", `{result: sending_rate, of: bearer, min: 1.3Mbit/s, max: 2.05Mbit/s}, {result: x2_lost, of: bearer, min: 20},
  {result: unreported, of: bearer, is: 0}, {result: reported_again, of: bearer, is: 0}, {result: lost, of: bearer, is: 0}`,
		"kind: split", "kind: split, protocol: lte")
}

func TestSplitBearerKeepsGoingOnABadLink(t *testing.T) {
	variant(t, "endc-split", `{result: sending_rate, of: bearer, min: 1.5Mbit/s}, {result: unreported, of: bearer, is: 0},
  {result: reported_again, of: bearer, is: 0}, {result: duplicated, of: bearer, is: 0}`,
		"jitter: 1ms", "loss: 5%\n    reorder: 5%\n    duplicate: 5%")
}
