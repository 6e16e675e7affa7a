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
	variant(t, "x2-handover", "{event: marker_lost, is: 1}, {result: lost, of: downlink, min: 15, max: 30}, {result: reordered, of: downlink, is: 0}",
		"actions:", "actions:\n  - {at: 5500ms, cut: x2}")
}

func TestHandoverWithoutSignalling(t *testing.T) {
	variant(t, "x2-handover", "{result: handovers, of: downlink, is: 3}, {result: lost, of: downlink, is: 0}", ", over: x2ap", "")
}

func TestHandoverThatCannotHappenLeavesTheFlowAlone(t *testing.T) {
	const unharmed = "{result: lost, of: downlink, is: 0}, {event: handover_failed, says: "
	variant(t, "x2-handover", unharmed+"is not over}", "at: 2s, handover", "at: 1020ms, handover", "reboot: enb2", "reboot: enb1")
	variant(t, "x2-handover", unharmed+"already}", "1s, handover: downlink, to: enb2", "1s, handover: downlink, to: enb1")
	variant(t, "x2-handover", unharmed+"closed}", "actions:", "actions:\n  - {at: 0, crash: enb2}", ", over: x2ap", "")
	variant(t, "x2-handover", unharmed+"no X2}", "actions:", "actions:\n  - {at: 0, crash: enb2}")
	variant(t, "x2-handover", unharmed+"gone down}", "at: 5s, reboot", "at: 6001ms, reboot")
}

func TestHandoverIsFinishedWhenTheSourceRestarts(t *testing.T) {
	variant(t, "x2-handover", "{result: handovers, of: downlink, is: 3}, {result: lost, of: downlink, is: 0}, {event: handover_failed, is: 0}",
		"actions:", "actions:\n  - {at: 1200ms, reboot: enb1}")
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
