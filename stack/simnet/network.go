package simnet

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/stack"
)

// Config describes a [Network]. The zero value works.
type Config struct {
	// Seed determines everything that is random.
	Seed uint64
	// Start is the time at which the clock starts. The default, and the only
	// choice under [Test], is midnight UTC on 1 January 2000.
	Start time.Time
	// Capture, if set, gets each packet as it enters a link: after the changes
	// of [Network.Intercept], and before any loss or corruption.
	Capture *stack.Capture
	// Stack is the template for every node's stack. The network sets its
	// Link, Addrs, Clock and Rand.
	Stack stack.Config
}

// A Network is a set of nodes and links, and their [stack.Clock].
//
// Faults, hooks, timers and sending are safe for concurrent use. Nodes and
// links are added, attached, crashed and booted by one goroutine at a time.
// Events may do all of this, but not run the network.
type Network struct {
	config  Config
	start   time.Time
	elapsed atomic.Int64
	running atomic.Bool
	pump    *pump // runs the events under Test; otherwise nil

	// mu guards what follows, and the state of links and ports. It is never
	// held while a stack, a timer or a hook is called.
	mu           sync.Mutex
	agenda       agenda
	sent         flightQueue // handed to a port in this instant, not yet on the link
	spare        flightQueue
	interceptors []*func(*Packet)
	watchers     []*func(Packet)
	partitioned  bool // saves every packet a look at two nodes
	nodes        []*Node
	names        map[string]bool
}

// New returns an empty network whose clock moves only when it is run.
func New(config Config) *Network {
	n := &Network{config: config, start: config.Start, names: map[string]bool{}}
	if n.start.IsZero() {
		n.start = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return n
}

// Seed returns the network's seed.
func (n *Network) Seed() uint64 { return n.config.Seed }

// Rand returns a new random stream for the caller's own choices, determined by
// the seed and name.
func (n *Network) Rand(name string) *rand.Rand { return rand.New(n.stream("user", name)) }

func (n *Network) stream(path ...string) *rand.ChaCha8 {
	return rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "%d%q", n.config.Seed, path)))
}

// claim reserves a name: two things with one name would share a random stream.
func (n *Network) claim(kind, name string) {
	key := fmt.Sprintf("%s %q", kind, name)
	if n.names[key] {
		panic("simnet: " + key + " exists already")
	}
	n.names[key] = true
}

// Close crashes every node and flushes the capture.
func (n *Network) Close() error {
	for _, node := range n.nodes {
		node.Crash()
	}
	if n.config.Capture == nil {
		return nil
	}
	return n.config.Capture.Flush()
}

// RunFor runs the events of the next d, its last instant included, and leaves
// the clock there. Under [Test], RunFor(0) takes the place of synctest.Wait.
func (n *Network) RunFor(d time.Duration) { n.RunUntil(func() bool { return false }, d) }

// AdvanceTo is [Network.RunFor] up to t. The clock never goes back.
func (n *Network) AdvanceTo(t time.Time) { n.RunFor(t.Sub(n.Now())) }

// RunUntil runs events until done returns true or limit has passed, and
// reports which. It calls done before the first event and after each one.
func (n *Network) RunUntil(done func() bool, limit time.Duration) bool {
	end := later(n.Elapsed(), limit)
	if n.pump != nil {
		return n.pump.await(done, end)
	}
	if n.running.Swap(true) {
		panic("simnet: the network is already running; an event cannot run it")
	}
	defer n.running.Store(false)
	for !done() {
		if !n.step(end) {
			n.elapsed.Store(int64(end))
			return done()
		}
	}
	return true
}

// Next returns the time of the next event, or false if there is none. Ask
// again after any call into a node, which may have sent or set a timer.
func (n *Network) Next() (time.Time, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.sent.head != nil:
		return n.Now(), true
	case len(n.agenda.slots) > 0:
		return n.start.Add(n.agenda.slots[0].at), true
	}
	return time.Time{}, false
}

// step runs one event that is due by end, and reports whether there was one.
func (n *Network) step(end time.Duration) bool {
	n.mu.Lock()
	if f := n.sent.pop(); f != nil {
		hooks := n.interceptors
		n.mu.Unlock()
		f.depart(hooks)
		return true
	}
	if len(n.agenda.slots) == 0 || n.agenda.slots[0].at > end {
		n.mu.Unlock()
		return false
	}
	next := n.agenda.slots[0]
	n.agenda.remove(next.event)
	n.elapsed.Store(int64(next.at))
	n.mu.Unlock()
	if e := next.event; e.life == nil || !e.life.over.Load() {
		e.run()
	}
	return true
}

// Partition splits the network: packets pass only between nodes of the same
// group. Nodes in no group form one more. It replaces any earlier partition.
func (n *Network) Partition(groups ...[]*Node) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.partitioned = len(groups) > 0
	for _, node := range n.nodes {
		node.group = 0
	}
	for i, group := range groups {
		for _, node := range group {
			node.group = i + 1
		}
	}
}

// Heal ends the partition. Cuts stay.
func (n *Network) Heal() { n.Partition() }
