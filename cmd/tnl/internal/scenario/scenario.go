// Package scenario runs the files of "tnl sim" on a simulated network.
// docs/scenarios.md describes the format.
//
// A file has nodes and links, and three lists whose entries come in kinds:
// traffic, timed actions and expectations. To add a kind:
//
//  1. In a file of its own, write a struct with yaml tags that embeds
//     [trafficBase] or [yamlfile.Pos], and implements [traffic], [action] or
//     [expectation]. traffic_gtpu.go, actions.go and expect.go are models.
//  2. Add one line to kinds.go.
//  3. Describe its keys, events and results in docs/scenarios.md.
//
// Most traffic needs no kind of expectation of its own: a file can set bounds
// on any of its results, and on any event declared with [newEventKind]. An
// action finds its traffic with [trafficNamed]. A built-in scenario is a file
// in builtin/, which the tests then run, replay and give to tshark.
//
// All of it runs as events on one goroutine, so a kind needs no lock. It must
// not block, start a goroutine, range over a map, or use any clock or
// randomness but the network's.
package scenario

import (
	"embed"
	"io/fs"
	"strings"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// Default is the scenario that runs when none is named.
const Default = "x2-handover"

const (
	version     = 1
	maxDuration = 7 * 24 * time.Hour
)

//go:embed builtin/*.yaml
var builtin embed.FS

// A Scenario is a file that has been read and checked. It can run many times.
type Scenario struct {
	name string
	file
}

type file struct {
	yamlfile.Pos
	Title    title            `yaml:"title"`
	Seed     uint64           `yaml:"seed"`
	Duration time.Duration    `yaml:"duration,required"`
	Nodes    []name           `yaml:"nodes,required"`
	Links    []linkSpec       `yaml:"links"`
	NATs     []natSpec        `yaml:"nats"`
	Traffic  []yamlfile.Value `yaml:"traffic"`
	Actions  []yamlfile.Value `yaml:"actions"`
	Expect   []yamlfile.Value `yaml:"expect"`
}

// Names returns the names of the built-in scenarios.
func Names() (names []string) {
	entries, _ := fs.ReadDir(builtin, "builtin") // embedded, so it cannot fail
	for _, e := range entries {
		names = append(names, strings.TrimSuffix(e.Name(), ".yaml"))
	}
	return names
}

// Source returns the file of a built-in scenario, or nil.
func Source(name string) []byte {
	data, _ := builtin.ReadFile("builtin/" + name + ".yaml")
	return data
}

// Load reads and checks the built-in scenario of that name, or else the file.
func Load(name string) (*Scenario, error) {
	s := &Scenario{name: name, file: file{Seed: 1}}
	var err error
	if data := Source(name); data != nil {
		err = yamlfile.Decode(name, data, version, &s.file)
	} else {
		err = yamlfile.Read(name, version, &s.file)
	}
	if err != nil {
		return nil, err
	}
	if s.Duration <= 0 || s.Duration > maxDuration {
		return nil, s.Errorf("duration", "must be more than 0 and at most %v", maxDuration)
	}
	// Setting a run up is what checks the rest, and costs no virtual time.
	r, err := s.setUp(Options{})
	_ = r.net.Close() // there is no capture to flush
	if err != nil {
		return nil, err
	}
	return s, nil
}
