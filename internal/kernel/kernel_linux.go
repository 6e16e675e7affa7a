// Package kernel is what the links need of Linux beyond packets: waiting for
// descriptors, and telling whether it has SCTP of its own without loading that.
package kernel

import (
	"bytes"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ProcNet describes the network namespace of the calling thread.
const ProcNet = "/proc/thread-self/net/"

// HasSCTP only reads /proc: trying an SCTP socket would load the module.
func HasSCTP() bool {
	protocols, _ := os.ReadFile(ProcNet + "protocols") // without /proc there is no telling
	return bytes.Contains(protocols, []byte("\nSCTP"))
}

// lookEvery is less than it takes to load the module, give it a UDP port and
// associate with it.
const lookEvery = 10 * time.Millisecond

var epoch = time.Now()

// An SCTPWatch says whether SCTP in UDP may be handed to the kernel in trains.
// Linux 6.1 panics when its own SCTP receives a datagram that it has cut from a
// train, as happens across loopback, veth and TUN. The zero value is ready.
type SCTPWatch struct {
	next   atomic.Int64 // when to look again, since epoch
	loaded atomic.Bool
}

// Loaded is HasSCTP at no cost on most calls, and with no allocation.
func (w *SCTPWatch) Loaded() bool {
	if now := time.Since(epoch); !w.loaded.Load() && int64(now) >= w.next.Load() {
		if hasSCTPDirectory() {
			w.loaded.Store(true)
		}
		w.next.Store(int64(now + lookEvery))
	}
	return w.loaded.Load()
}

var sctpDirectory = []byte(ProcNet + "sctp\x00")

func hasSCTPDirectory() bool {
	// The path is absolute, so the directory argument is ignored.
	_, _, errno := unix.Syscall(unix.SYS_FACCESSAT, 0, uintptr(unsafe.Pointer(&sctpDirectory[0])), unix.F_OK)
	return errno == 0
}
