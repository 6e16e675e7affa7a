// Package qos maps a bearer's QCI or 5QI, and its ARP priority, to the
// Differentiated Services code point that marks its packets (TS 36.414 and
// TS 36.424, §5.4).
package qos

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/tnlstack/tnl/stack"
)

// A QCI is a QoS class identifier of LTE, or a 5QI of 5G. The two number their
// common classes alike, so one map serves both. Zero means none.
type QCI uint8

// An ARP is the priority level of a bearer's allocation and retention
// priority, from 1, the most important, to [MaxARP]. Zero means none.
type ARP uint8

// MaxARP is the least important priority level.
const MaxARP ARP = 15

// A Class is what a bearer's code point depends on.
type Class struct {
	QCI QCI
	ARP ARP
}

// A Rule gives a code point to the classes that it matches.
type Rule struct {
	// QCI is the class to match. Zero matches all.
	QCI QCI
	// MinARP and MaxARP bound the priority levels to match, inclusive. Zero
	// leaves that end open. A rule with a bound matches no class without an ARP.
	MinARP ARP
	MaxARP ARP

	DSCP stack.DSCP
}

func (r Rule) matches(c Class) bool {
	if r.QCI != 0 && r.QCI != c.QCI {
		return false
	}
	if r.MinARP == 0 && r.MaxARP == 0 {
		return true
	}
	return c.ARP >= max(r.MinARP, 1) && (r.MaxARP == 0 || c.ARP <= r.MaxARP)
}

func (r Rule) check() error {
	switch {
	case r.DSCP > stack.MaxDSCP:
		return fmt.Errorf("DSCP %d is too high: use 0 to %d", r.DSCP, stack.MaxDSCP)
	case max(r.MinARP, r.MaxARP) > MaxARP:
		return fmt.Errorf("ARP %d is too high: use 1 to %d", max(r.MinARP, r.MaxARP), MaxARP)
	case r.MaxARP != 0 && r.MinARP > r.MaxARP:
		return fmt.Errorf("ARP range %d to %d is empty: put the lower number first", r.MinARP, r.MaxARP)
	}
	return nil
}

// DefaultRules returns the rules of the zero [Map]. 3GPP leaves the mapping
// to the operator; this one sorts the classes by the kind of service they carry.
//
//	QCI or 5QI       service                          code point
//	1, 65, 66        conversational voice             EF (46)
//	82 to 86         delay-critical                   EF (46)
//	5, 69            IMS and mission-critical signals CS5 (40)
//	2, 67            conversational video             AF41 (34)
//	3, 75, 79, 80    gaming, V2X, low latency         CS4 (32)
//	4, 71 to 74, 76  guaranteed streaming             AF31 (26)
//	6, 70            priority data                    AF21 (18)
//	7                interactive                      AF22 (20)
//	8                premium best effort              AF11 (10)
//	9 and the rest   best effort                      0
func DefaultRules() []Rule {
	var rules []Rule
	add := func(dscp stack.DSCP, classes ...QCI) {
		for _, qci := range classes {
			rules = append(rules, Rule{QCI: qci, DSCP: dscp})
		}
	}
	add(46, 1, 65, 66, 82, 83, 84, 85, 86)
	add(40, 5, 69)
	add(34, 2, 67)
	add(32, 3, 75, 79, 80)
	add(26, 4, 71, 72, 73, 74, 76)
	add(18, 6, 70)
	add(20, 7)
	add(10, 8)
	return rules
}

// A Map gives each [Class] a code point. The zero value holds [DefaultRules].
// It is safe to change while traffic uses it, and must not be copied.
type Map struct {
	table atomic.Pointer[table]
}

// A table is rules worked out for every class, so a packet costs one load.
type table struct {
	rules []Rule
	dscp  [256][MaxARP + 1]stack.DSCP
}

var defaults = compile(DefaultRules())

func compile(rules []Rule) *table {
	t := &table{rules: rules}
	for _, r := range slices.Backward(rules) {
		first, last := int(r.QCI), int(r.QCI)
		if r.QCI == 0 {
			last = len(t.dscp) - 1
		}
		for qci := first; qci <= last; qci++ {
			for arp := range MaxARP + 1 {
				if r.matches(Class{QCI(qci), arp}) {
					t.dscp[qci][arp] = r.DSCP
				}
			}
		}
	}
	return t
}

func (m *Map) load() *table {
	if t := m.table.Load(); t != nil {
		return t
	}
	return defaults
}

// Set replaces all rules at once. The first rule that matches a class wins,
// and a class that none matches gets zero. To amend the default, put
// [DefaultRules] after your own. After an error the map is unchanged.
func (m *Map) Set(rules []Rule) error {
	for i, r := range rules {
		if err := r.check(); err != nil {
			return fmt.Errorf("qos: rule %d: %w", i+1, err)
		}
	}
	m.table.Store(compile(slices.Clone(rules)))
	return nil
}

// Rules returns the rules in force.
func (m *Map) Rules() []Rule { return slices.Clone(m.load().rules) }

// DSCP returns the code point for c. An ARP above [MaxARP] counts as MaxARP.
func (m *Map) DSCP(c Class) stack.DSCP { return m.load().dscp[c.QCI][min(c.ARP, MaxARP)] }
