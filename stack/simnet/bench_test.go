//go:build unix

package simnet_test

import (
	"fmt"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/tnlstack/tnl/stack/simnet"
)

// cpuTime counts every thread, the collector's too, and no other process.
func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkHeartbeatHour builds a ring of multi-homed nodes, and runs it idle
// for a virtual hour. MiB-total is all the memory that the process has ever
// mapped, so the sizes run in rising order.
func BenchmarkHeartbeatHour(b *testing.B) {
	for _, size := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			var r *ring
			start, packets := cpuTime(b), 0
			for b.Loop() {
				r = newRing(simnet.New(simnet.Config{Seed: 1}), size, simnet.Conditions{Delay: 5 * time.Millisecond})
				r.Watch(func(simnet.Packet) { packets++ })
				if r.RunFor(time.Hour); r.up != 2*size || r.down != 0 {
					b.Fatalf("%d ends came up and %d went down", r.up, r.down)
				}
			}
			b.ReportMetric((cpuTime(b)-start).Seconds()/float64(b.N), "cpu-s/op")
			b.ReportMetric(float64(packets)/float64(b.N), "packets/op")
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "MiB-live")
			b.ReportMetric(float64(memory.Sys)/(1<<20), "MiB-total")
			runtime.KeepAlive(r)
		})
	}
}

// BenchmarkSmallRun is the fixed cost of one seed in a sweep.
func BenchmarkSmallRun(b *testing.B) {
	b.ReportAllocs()
	start := cpuTime(b)
	for b.Loop() {
		r := newRing(simnet.New(simnet.Config{}), 3, simnet.Conditions{Delay: time.Millisecond})
		if r.RunFor(time.Second); r.up != 6 || r.Close() != nil {
			b.Fatalf("%d ends came up", r.up)
		}
	}
	b.ReportMetric(float64((cpuTime(b)-start).Microseconds())/float64(b.N), "cpu-µs/op")
}
