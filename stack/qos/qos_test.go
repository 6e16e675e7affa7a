package qos_test

import (
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
)

func Example() {
	var marks qos.Map
	fmt.Println(marks.DSCP(qos.Class{QCI: 1}), marks.DSCP(qos.Class{QCI: 9, ARP: 2}))

	// Lift the most important best-effort bearers, and keep the other defaults.
	if err := marks.Set(append([]qos.Rule{{QCI: 9, MaxARP: 3, DSCP: 18}}, qos.DefaultRules()...)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(marks.DSCP(qos.Class{QCI: 1}), marks.DSCP(qos.Class{QCI: 9, ARP: 2}))
	// Output:
	// 46 0
	// 46 18
}

func TestFirstMatchingRuleWins(t *testing.T) {
	var m qos.Map
	if err := m.Set([]qos.Rule{{MaxARP: 1, DSCP: 48}, {QCI: 9, MinARP: 10, DSCP: 8}, {QCI: 9, DSCP: 10}, {QCI: 255, MinARP: 3, MaxARP: 4, DSCP: 1}}); err != nil {
		t.Fatal(err)
	}
	for class, want := range map[qos.Class]stack.DSCP{
		{9, 1}: 48, {0, 1}: 48, {9, 10}: 8, {9, 15}: 8, {9, 200}: 8, {9, 9}: 10, {9, 0}: 10,
		{255, 2}: 0, {255, 3}: 1, {255, 4}: 1, {255, 5}: 0, {1, 5}: 0, {}: 0,
	} {
		if got := m.DSCP(class); got != want {
			t.Errorf("%+v: got %d, want %d", class, got, want)
		}
	}
}

func TestBadRuleIsNamedAndChangesNothing(t *testing.T) {
	var m qos.Map
	for want, rule := range map[string]qos.Rule{"DSCP 64": {DSCP: 64}, "ARP 16": {MinARP: 16}, "5 to 4": {MinARP: 5, MaxARP: 4}} {
		if err := m.Set([]qos.Rule{{}, rule}); err == nil || !strings.Contains(err.Error(), "rule 2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want rule 2 and %s", err, want)
		}
	}
	if m.DSCP(qos.Class{QCI: 5}) != 40 || len(m.Rules()) != len(qos.DefaultRules()) {
		t.Errorf("the map became %v", m.Rules())
	}
}
