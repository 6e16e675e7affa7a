//go:build interop && linux

package interop

import (
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

var nodeSoak = flag.Duration("node.soak", 0, "repeat the faults of TestNodesCarrySignallingAndTrafficThroughFaults for this long")

// Node a runs throughout, so its resources are the ones that could grow.
func TestNodesCarrySignallingAndTrafficThroughFaults(t *testing.T) {
	t.Parallel()
	a, b := newNodeSites(t)
	var flows []*nodeFlow
	for _, pair := range [][2]*nodeSite{{a, b}, {b, a}} {
		pair[0].startNode()
		pair[0].startApplication()
		for _, name := range nodeNeighbours {
			flows = append(flows, &nodeFlow{from: pair[0], to: pair[1], neighbour: name, arrived: map[int]bool{}})
		}
	}
	a.expect("up")
	b.ns.Start(t, "iperf3", "--server", "--forceflush", "--interval", "0").WaitFor("listening")
	iperf := a.ns.Start(t, "iperf3", "--client", "10.45.0.2", "--bidir", "--bitrate", "10M", "--fq-rate", "20M", "--time", "0", "--interval", "0")

	// carries requires that both kinds of traffic move, and that no message so far is missing.
	carries := func() {
		for _, s := range []*nodeSite{a, b} {
			before := s.innerBytes()
			lab.Eventually(t, "iperf3 traffic", func() bool { return s.innerBytes() > before+500_000 })
		}
		for _, f := range flows {
			f.settle(t)
		}
		if iperf.Exited() {
			t.Fatalf("iperf3 has ended: %v", iperf)
		}
	}
	carries()
	var samples []nodeSample
	for start := time.Now(); len(samples) < 2 || time.Since(start) < *nodeSoak; {
		a.ns.Cut(t, "wire0")
		a.expectPaths(2)
		carries()
		a.ns.Restore(t, "wire0")
		a.expectPaths(4)

		reloadNodes(t, a, b)
		carries()
		if downs := a.sum("tnl_neighbour_downs_total"); downs != float64(2*len(samples)) {
			t.Fatalf("a cut or a reload took a neighbour down: %v downs after %d kills", downs, len(samples))
		}

		b.node.Kill()
		b.startNode()
		a.expect("down restarted")
		for _, f := range flows {
			f.forgive(t)
		}
		carries()
		a.expectPaths(4)
		samples = append(samples, a.sample())
		t.Logf("%v: %+v", time.Since(start).Round(time.Second), samples[len(samples)-1])
	}
	t.Logf("the tunnel carried %.0f MB to a\n%s", a.innerBytes()/1e6, a.ns.Run(t, a.command("status")...))
	for _, f := range flows {
		t.Logf("%s of node %d: %d sent, %d handed back, %d went with a killed node",
			f.neighbour, f.from.self, f.checked, len(f.from.ledger.read("undelivered", f.neighbour)), f.lost)
	}
	requireFlat(t, samples)

	b.node.Stop()
	a.expect("down$")
	if log := a.node.Stderr(); strings.Count(log, "cause=shutdown") != 2 {
		t.Errorf("the end was not graceful:\n%s", log)
	}
	if devices := b.ns.Run(t, "ip", "tuntap"); devices != "" {
		t.Errorf("devices were left: %s", devices)
	}
}

// reloadNodes adds a neighbour and a tunnel, offers a bad file, and takes them away again.
func reloadNodes(t *testing.T, sites ...*nodeSite) {
	for _, s := range sites {
		reload := func(want string) {
			s.node.Signal(syscall.SIGHUP)
			s.node.WaitFor(want)
		}
		s.configure("  - {name: extra, interface: x2, addresses: 203.0.113.99}", "  - {name: extra, teid: 7, inner: {device: gtp1}}")
		reload("reloaded.*extra.*extra")
		s.configure("", "  - {namee: extra}")
		reload(`reload refused.*did you mean`)
		s.ns.Run(t, "ip", "link", "show", "gtp1")
		s.configure("", "")
		reload("reloaded.*extra.*extra")
	}
}

func (s *nodeSite) sum(prefix string, labels ...string) (sum float64) {
	for series, v := range s.metrics() {
		if strings.HasPrefix(series, prefix) && strings.Contains(series, strings.Join(labels, ",")) {
			sum += v
		}
	}
	return sum
}

func (s *nodeSite) expectPaths(active float64) {
	lab.Eventually(s.t, fmt.Sprint(active, " active paths"), func() bool {
		time.Sleep(100 * time.Millisecond)
		return s.sum("tnl_sctp_paths{", `state="active"`) == active
	})
}

// innerBytes returns how much the kernel has received from the tunnel.
func (s *nodeSite) innerBytes() (n float64) {
	time.Sleep(100 * time.Millisecond)
	if _, err := fmt.Sscan(s.ns.Run(s.t, "cat", "/sys/class/net/gtp0/statistics/rx_bytes"), &n); err != nil {
		s.t.Fatal(err)
	}
	return n
}

// A nodeFlow is the messages of one application to the other, on one interface.
type nodeFlow struct {
	from, to  *nodeSite
	neighbour string

	arrived       map[int]bool
	latest        [16]int // of each UE
	read, checked int     // how far into the ledgers
	lost          int
}

// catchUp requires that what has arrived did so whole, once, and in its UE's order.
func (f *nodeFlow) catchUp(t *testing.T) {
	got := f.to.ledger.read("message", f.neighbour)
	for _, n := range got[f.read:] {
		if ue := n % len(f.latest); n <= f.latest[ue] {
			t.Fatalf("%s of node %d: message %d came after %d", f.neighbour, f.from.self, n, f.latest[ue])
		}
		f.latest[n%len(f.latest)], f.arrived[n] = n, true
	}
	f.read = len(got)
	if bad := f.to.ledger.read("corrupt", f.neighbour); len(bad) > 0 {
		t.Fatalf("corrupt messages: %v", bad)
	}
}

// next waits for some further messages to be sent, and returns all that are not checked.
func (f *nodeFlow) next(t *testing.T) []int {
	sent := func() []int { return f.from.ledger.read("sent", f.neighbour) }
	enough := len(sent()) + 20
	lab.Eventually(t, "messages to be sent", func() bool { return len(sent()) >= enough })
	return sent()[f.checked:]
}

// settle waits until every message sent so far has arrived.
func (f *nodeFlow) settle(t *testing.T) {
	for _, n := range f.next(t) {
		lab.Eventually(t, fmt.Sprintf("message %d of node %d to %s", n, f.from.self, f.neighbour), func() bool {
			f.catchUp(t)
			return f.arrived[n]
		})
		f.checked++
	}
}

// forgive is settle after a kill, which takes with it what that node was holding.
func (f *nodeFlow) forgive(t *testing.T) {
	sent := f.next(t)
	lab.Eventually(t, "messages after the restart", func() bool {
		f.catchUp(t)
		return slices.Min(f.latest[:]) > sent[len(sent)-1]
	})
	for _, n := range sent {
		if !f.arrived[n] && !slices.Contains(f.from.ledger.read("undelivered", f.neighbour), n) {
			f.lost++
		}
	}
	f.checked += len(sent)
}

type nodeSample struct{ HeapKiB, ResidentKiB, Goroutines, Descriptors float64 }

// sample takes the least of a few readings, since a timer is a goroutine while it runs.
func (s *nodeSite) sample() nodeSample {
	least := nodeSample{Goroutines: math.Inf(1), Descriptors: math.Inf(1)}
	for range 3 {
		m := s.metrics()
		least = nodeSample{
			HeapKiB: math.Round(m["go_gc_heap_live_bytes"] / 1024), ResidentKiB: m["process_resident_memory_bytes"] / 1024,
			Goroutines: min(least.Goroutines, m["go_goroutines"]), Descriptors: min(least.Descriptors, m["process_open_fds"]),
		}
	}
	return least
}

// requireFlat compares the medians of the first and the last quarter.
func requireFlat(t *testing.T, samples []nodeSample) {
	quarter := max(len(samples)/4, 1)
	check := func(what string, slack float64, value func(nodeSample) float64) {
		median := func(part []nodeSample) float64 {
			var values []float64
			for _, s := range part {
				values = append(values, value(s))
			}
			return slices.Sorted(slices.Values(values))[len(values)/2]
		}
		first, last := median(samples[:quarter]), median(samples[len(samples)-quarter:])
		t.Logf("%s: %v in the first quarter, %v in the last", what, first, last)
		if first == 0 || last > first+slack {
			t.Errorf("%s went from %v to %v", what, first, last)
		}
	}
	// The live heap includes pooled buffers, which come and go with the bursts.
	heapSlack := 1024.0
	if quarter < 5 {
		heapSlack *= 8
	}
	check("live heap in KiB", heapSlack, func(s nodeSample) float64 { return s.HeapKiB })
	check("goroutines", 0, func(s nodeSample) float64 { return s.Goroutines })
	check("descriptors", 0, func(s nodeSample) float64 { return s.Descriptors })
}
