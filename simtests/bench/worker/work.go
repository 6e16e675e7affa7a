//go:build linux

package main

import (
	"encoding/binary"
	"log"
	"slices"
	"sync/atomic"
	"time"
)

// The work is the same for every stack, and testdata/usrsctp.c repeats it in C.
// A message starts with its number, and one of a single byte says "the end".

// A conn is one ordered stream of messages.
type conn interface {
	send(message []byte)
	receive(buf []byte) []byte
	// report adds what the stack has measured by itself.
	report(result) result
}

const bufferSize = 1 << 20

// after returns a flag that is set after d, since reading the clock for each
// message would show in the rate.
func after(d time.Duration) *atomic.Bool {
	var passed atomic.Bool
	time.AfterFunc(d, func() { passed.Store(true) })
	return &passed
}

// source sends as fast as it can, and stays until it is stopped.
func source(c conn) result {
	message := make([]byte, *size)
	var n atomic.Uint64
	allocs := meterAllocations(n.Load)
	for over := after(duration()); !over.Load(); {
		binary.BigEndian.PutUint64(message, n.Add(1)-1)
		c.send(message)
	}
	c.send(message[:1])
	awaitStop()
	return result{"sent": float64(n.Load()), "source_allocs": allocs()}
}

// sink verifies size and order, and times from the first message to the last.
func sink(c conn) result {
	buf := make([]byte, *size)
	var n atomic.Uint64
	message := c.receive(buf)
	start, allocs := time.Now(), meterAllocations(n.Load)
	for ; len(message) != 1; message = c.receive(buf) {
		if want := n.Add(1) - 1; len(message) != *size || binary.BigEndian.Uint64(message) != want {
			log.Fatalf("message %d has %d bytes and the number %d", want, len(message), binary.BigEndian.Uint64(message))
		}
	}
	took := time.Since(start)
	return c.report(result{"received": float64(n.Load()), "seconds": took.Seconds(), "sink_allocs": allocs()})
}

// ping times round trips, one at a time.
func ping(c conn) result {
	message, buf := make([]byte, *size), make([]byte, *size)
	trips := make([]time.Duration, 0, 1<<20)
	for over := after(duration()); !over.Load(); {
		binary.BigEndian.PutUint64(message, uint64(len(trips)))
		start := time.Now()
		c.send(message)
		answer := c.receive(buf)
		if trips = append(trips, time.Since(start)); !slices.Equal(answer, message) {
			log.Fatalf("answer %d differs", len(trips))
		}
	}
	c.send(message[:1])
	awaitStop()
	slices.Sort(trips)
	return result{"p50": trips[len(trips)/2].Seconds(), "p99": trips[len(trips)*99/100].Seconds()}
}

func pong(c conn) result {
	buf := make([]byte, *size)
	for message := c.receive(buf); len(message) != 1; message = c.receive(buf) {
		c.send(message)
	}
	return result{}
}
