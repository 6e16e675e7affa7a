package scenario

import (
	"maps"
	"slices"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// Traffic is chosen by its key "kind". Each function returns the kind's defaults.
var trafficKinds = map[string]func() traffic{
	"erab":  newERABTraffic,
	"gtpu":  newGTPUTraffic,
	"sctp":  newSCTPTraffic,
	"split": newSplitTraffic,
	"x2":    newX2Traffic,
	"xn":    newXnTraffic,
}

// An action or expectation is chosen by having the kind's name as a key, which
// its struct has a field for.
var actionKinds = map[string]func() action{
	"abort":              func() action { return new(abortAction) },
	"add_association":    func() action { return new(addAssociationAction) },
	"change":             func() action { return new(changeAction) },
	"crash":              func() action { return new(crashAction) },
	"cut":                func() action { return new(cutAction) },
	"forget":             func() action { return new(forgetAction) },
	"handover":           func() action { return newHandoverAction() },
	"partition":          func() action { return new(partitionAction) },
	"radio":              func() action { return new(radioAction) },
	"reboot":             func() action { return new(rebootAction) },
	"remove_association": func() action { return new(removeAssociationAction) },
	"restore":            func() action { return new(restoreAction) },
	"shutdown":           func() action { return new(shutdownAction) },
}

var expectationKinds = map[string]func() expectation{
	"event":  func() expectation { return new(eventExpectation) },
	"result": func() expectation { return new(resultExpectation) },
}

// traffic is an application that runs on some nodes.
type traffic interface {
	base() *trafficBase
	// start checks the entry and installs its programs with [run.onBoot].
	// The clock is at zero, and runs once every entry has been set up.
	start(r *run) error
	// results returns the figures so far. The names are always the same.
	results() []trace.Result
}

// An action is something that happens at the time of its key "at".
type action interface {
	// prepare checks the entry, and returns what to do when the time comes.
	prepare(r *run) (do func(), err error)
}

// An expectation is judged when the run is over.
type expectation interface {
	// prepare checks the entry, and returns its judge, which says in one line
	// what was seen and what was wanted.
	prepare(r *run) (judge func() (ok bool, text string), err error)
}

// decodeKind decodes v as the kind that one of its keys names.
func decodeKind[K any](v yamlfile.Value, what string, kinds map[string]func() K) (k K, err error) {
	keys := v.Keys()
	if len(keys) == 0 {
		return k, v.Errorf("expected a key that names the %s: one of %v", what, sortedKeys(kinds))
	}
	if i := slices.IndexFunc(keys, func(key string) bool { return kinds[key] != nil }); i >= 0 {
		k = kinds[keys[i]]()
		return k, v.Decode(k)
	}
	return k, v.Errorf("%w", yamlfile.Unknown(what, keys[0], sortedKeys(kinds)))
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
