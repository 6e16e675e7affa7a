//go:build bench && linux

package bench

import (
	"flag"
	"fmt"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

var (
	runs     = flag.Int("runs", 5, "how often each contender runs")
	seconds  = flag.Float64("seconds", 2, "how long each run is")
	profiles = flag.String("profile", "", "a directory for CPU profiles of the workers")
	onlyOurs = flag.Bool("ours", false, "leave the peers out")
)

func TestMain(m *testing.M) { lab.Main(m) }

// TestBench fails only if some work goes wrong. A missed target shows in the table.
func TestBench(t *testing.T) {
	fmt.Println("| Work | tnl | Beside | Ratio | Target | |\n|---|---|---|---|---|---|")
	for _, group := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"udp", benchUDP}, {"raw", benchRaw}, {"trip", benchRoundTrip}, {"far", benchGoodput},
		{"idle", benchIdle}, {"relay", benchRelay}, {"tunnels", benchManyTunnels}, {"iperf", benchIperf},
	} {
		t.Run(group.name, group.run)
	}
}

var sizes = []int{100, 1200, 16384}

func messageRate(r result) float64 { return r["received"] / r["seconds"] }

func benchUDP(t *testing.T) {
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			w := sctpWork{link: "udp", size: size}
			got := race(t, w.on("tnl"), w.on("usrsctp"), w.on("pion"))
			row(fmt.Sprintf("SCTP over UDP, %d B", size), perSecond, messageRate, atLeast(5), got...)
			allocRow("… allocations per message, both ends", got[0], "source_allocs", "sink_allocs")
		})
	}
}

func benchRaw(t *testing.T) {
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			host, tun := sctpWork{link: "host", size: size}, sctpWork{link: "tun", size: size}
			got := race(t, host.on("tnl"), tun.on("tnl"), host.on("usrsctp"))
			row(fmt.Sprintf("SCTP on raw IP, `host`, %d B", size), perSecond, messageRate, atLeast(3), got[0], got[2])
			row(fmt.Sprintf("SCTP on raw IP, `tun`, %d B", size), perSecond, messageRate, atLeast(2), got[1], got[2])
		})
	}
}

func benchRoundTrip(t *testing.T) {
	w := sctpWork{link: "udp", size: 100, roundTrips: true}
	got := race(t, w.on("tnl"), w.on("usrsctp"), w.on("pion"))
	row("Round trip of 100 B, median", microseconds, field("p50"), atMost(1), got...)
	row("Round trip of 100 B, 99th percentile", microseconds, field("p99"), atMost(1), got...)
}

func benchGoodput(t *testing.T) {
	for _, loss := range []int{0, 1} {
		t.Run(fmt.Sprint(loss), func(t *testing.T) {
			w := sctpWork{link: "udp", size: 1200, far: &farWire{loss: float64(loss) / 100}}
			goodput := func(r result) float64 { return messageRate(r) * float64(8*w.size) }
			row(fmt.Sprintf("Goodput at 20 ms round trip, %d%% loss", loss), bitRate, goodput, atLeast(1),
				race(t, w.on("tnl"), w.on("usrsctp"), w.on("pion"))...)
		})
	}
}

func benchIdle(t *testing.T) {
	one := sctpWork{link: "udp", size: 1200}
	many := one
	many.idle = 100_000
	got := race(t, many.on("tnl"), one.on("tnl").called("alone"), contender{"pion", pionIdle})
	absoluteRow("Idle association, memory", kibibytes, field("idle_bytes"), 4096, got[0], got[2])
	absoluteRow("Idle association, goroutines", plain, field("idle_goroutines"), 0, got[0], got[2])
	row("Traffic on one of 100,000 associations", perSecond, messageRate, atLeast(0.8), got[0], got[1])
}

func perCPUSecond(r result) float64 { return r["received"] / r["cpu"] }

func benchRelay(t *testing.T) {
	for _, c := range []struct {
		train   int
		arrival string
		target  float64
	}{{32, "in trains of 32", 10}, {1, "one by one", 1.3}} {
		t.Run(fmt.Sprint(c.train), func(t *testing.T) {
			host, tun := relayWork{link: "host", train: c.train}, relayWork{link: "tun", train: c.train}
			got := race(t, host.on("tnl"), tun.on("tnl"), host.on("plain"))
			row("GTP-U relay on `host`, "+c.arrival, perCPU, perCPUSecond, atLeast(c.target), got[0], got[2])
			allocRow("… allocations per packet", got[0], "relay_allocs")
			got[0].name = "on `host`"
			row("GTP-U relay on `tun`, "+c.arrival, perCPU, perCPUSecond, atLeast(0.5), got[1], got[0])
			allocRow("… allocations per packet", got[1], "relay_allocs")
		})
	}
}

func benchManyTunnels(t *testing.T) {
	one, many := relayWork{link: "host", train: 32}, relayWork{link: "host", train: 32, idle: 1_000_000}
	row("Traffic on one of a million tunnels", perCPU, perCPUSecond, atLeast(0.8), race(t, many.on("tnl"), one.on("tnl").called("alone"))...)
}

func benchIperf(t *testing.T) {
	got := race(t, tnlTunnel("host"), tnlTunnel("tun"), contender{"osmo-ggsn", osmoTunnel})
	row("iperf3 through two tunnels, `host`", bitRate, field("bits"), atLeast(5), got[0], got[2])
	row("iperf3 through two tunnels, `tun`", bitRate, field("bits"), atLeast(4), got[1], got[2])
}
