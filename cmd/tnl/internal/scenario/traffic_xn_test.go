package scenario

import (
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp/bearer"
)

const xnFlow = "traffic: {name: xn, kind: xn, from: a, to: b, ues: 200}\n"

func TestXnAssociationIsRemovedWithoutLoss(t *testing.T) {
	file := pair + xnFlow + `actions: [{at: 1s, add_association: xn}, {at: 3s, remove_association: xn}, {at: 4s, remove_association: xn}]
expect:
  - {result: moved, of: xn, min: 100}
  - {result: moved_without_cause, of: xn, is: 0}
  - {result: handed_back, of: xn, is: 0}
  - {result: lost, of: xn, is: 0}
  - {result: cleartext, of: xn, min: 1000}
  - {event: remove_association, says: last association, after: 4s}
`
	if got, text, _ := play(t, write(t, file), Options{}); !got.Passed {
		t.Error(text)
	}
}

func TestAMoveNeedsTheEndOfItsAssociation(t *testing.T) {
	ended := map[bearer.AssociationID]time.Duration{1: 30 * time.Second}
	for _, c := range []struct {
		move xnMove
		want bool
	}{
		{xnMove{25 * time.Second, xnPlace{1, 1}, xnPlace{2, 1}, ended}, true},
		{xnMove{time.Second, xnPlace{1, 1}, xnPlace{2, 1}, ended}, false},
		{xnMove{25 * time.Second, xnPlace{1, 1}, xnPlace{1, 2}, ended}, false},
		{xnMove{25 * time.Second, xnPlace{2, 1}, xnPlace{3, 1}, ended}, false},
	} {
		if c.move.justified() != c.want {
			t.Errorf("%+v: want %v", c.move, c.want)
		}
	}
}

func TestXnMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"traffic: {name: x, kind: xn, from: a, to: b, ues: 0}":                                            ":8: ues: must be",
		"traffic: {name: x, kind: xn, from: a, to: b, untrusted: a}":                                      ":8: untrusted: must be",
		"traffic: [{name: x, kind: xn, from: a, to: b}, {name: y, kind: xn, from: a, to: b, dtls: true}]": "must agree on links and certificates",
		flow + "actions: {at: 1s, add_association: flow}":                                                 "not of kind xn",
	} {
		if _, err := Load(write(t, pair+text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
