//go:build linux

// Worker is one process of a benchmark: either end of an SCTP association on
// tnl or pion/sctp, a source and sink of GTP-U, or a relay. It prints "ready"
// when it can be sent to, and its measurements as a JSON object.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"slices"
	"syscall"
	"time"
)

var (
	link    = flag.String("link", "udp", "udp, host or tun")
	size    = flag.Int("size", 100, "bytes in a message")
	seconds = flag.Float64("seconds", 2, "how long to send")
	idle    = flag.Int("idle", 0, "how many other associations or tunnels to hold")
	train   = flag.Int("train", 1, "GTP-U packets in one send")
	profile = flag.String("profile", "", "a file for the CPU profile")

	local, remote, third netip.Addr
)

// A result is measurements by name.
type result map[string]float64

var jobs = map[string]func() result{
	"tnl-source":  func() result { return source(tnlDial()) },
	"tnl-sink":    func() result { return sink(tnlAccept()) },
	"tnl-ping":    func() result { return ping(tnlDial()) },
	"tnl-pong":    func() result { return pong(tnlAccept()) },
	"pion-source": func() result { return source(pionDial()) },
	"pion-sink":   func() result { return sink(pionAccept()) },
	"pion-ping":   func() result { return ping(pionDial()) },
	"pion-pong":   func() result { return pong(pionAccept()) },
	"pion-idle":   pionIdle,
	"gtpu-load":   gtpuLoad,
	"plain-relay": plainRelay,
	"tnl-relay":   tnlRelay,
}

func main() {
	log.SetFlags(log.Lshortfile)
	flag.TextVar(&local, "local", netip.Addr{}, "our address")
	flag.TextVar(&remote, "remote", netip.Addr{}, "the peer's address")
	flag.TextVar(&third, "third", netip.Addr{}, "a second address of ours")
	flag.Parse()
	signal.Notify(stop, syscall.SIGTERM)
	job := jobs[flag.Arg(0)]
	if job == nil {
		log.Fatalf("no job %q", flag.Arg(0))
	}
	if *profile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*profile))))
		defer pprof.StopCPUProfile()
	}
	check(json.NewEncoder(os.Stdout).Encode(job()))
}

func ready() { fmt.Fprintln(os.Stderr, "ready") }

var stop = make(chan os.Signal, 1)

// awaitStop keeps the process, and so its stack, alive until SIGTERM.
func awaitStop() { <-stop }

func duration() time.Duration { return time.Duration(*seconds * float64(time.Second)) }

func check(err error) {
	if err != nil {
		_ = log.Output(2, err.Error())
		os.Exit(1)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

// memory returns the bytes of live heap and stacks.
func memory() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

// meterAllocations starts to sample allocations per unit of work, in ten windows
// of the run. The function that it returns gives their median, which leaves out
// the pools filling and whatever else happens once.
func meterAllocations(units func() uint64) func() float64 {
	median := make(chan float64, 1)
	go func() {
		var windows [10]float64
		var m runtime.MemStats
		tick := time.NewTicker(duration() / time.Duration(len(windows)+2))
		for i := range windows {
			mallocs, done := m.Mallocs, units()
			<-tick.C
			runtime.ReadMemStats(&m)
			windows[i] = float64(m.Mallocs-mallocs) / float64(max(units()-done, 1))
		}
		slices.Sort(windows[:])
		median <- windows[len(windows)/2]
	}()
	return func() float64 { return <-median }
}
