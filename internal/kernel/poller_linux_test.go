package kernel

import (
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPollerSleepsThroughAFloodAndThenWaitsAgain(t *testing.T) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fds[0])
	defer unix.Close(fds[1])
	var reading sync.Mutex // so that a flood arrives all at once
	flood := func() {
		reading.Lock()
		defer reading.Unlock()
		for range floodStarts {
			if _, err := unix.Write(fds[1], []byte{1}); err != nil {
				t.Fatal(err)
			}
		}
	}
	p, err := NewPoller(fds[0])
	if err != nil {
		t.Fatal(err)
	}

	type look struct {
		packets int
		flooded bool
	}
	looks := make(chan look, 100)
	flood()
	go func() {
		defer close(looks)
		p.Run(func() (n int, _ Backlog) {
			reading.Lock()
			defer reading.Unlock()
			for ; ; n++ {
				if _, err := unix.Read(fds[0], make([]byte, 1)); err != nil {
					if p.flooded {
						_, _ = unix.Write(fds[1], []byte{1}) // too late for this look, and it wakes nobody
					}
					looks <- look{n, p.flooded}
					return n, Empty
				}
			}
		})
	}()
	// Nothing but the flood can cause the second look, nor its end the third.
	for range 10 {
		for _, want := range []look{{floodStarts, false}, {0, true}, {1, false}} {
			got := <-looks
			for got == (look{}) { // a spurious wake-up
				got = <-looks
			}
			if got != want {
				t.Fatalf("got %+v, want %+v", got, want)
			}
		}
		flood()
	}
	p.Close()
	for range looks {
	}
}
