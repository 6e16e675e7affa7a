package kernel

import (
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
	send := func(n int) {
		for range n {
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
	send(floodStarts)
	go func() {
		defer close(looks)
		p.Run(func() (n int, _ Backlog) {
			for ; ; n++ {
				if _, err := unix.Read(fds[0], make([]byte, 1)); err != nil {
					looks <- look{n, p.flooded}
					return n, Empty
				}
			}
		})
	}()
	// Nothing but the flood can cause the second look.
	if first, second := <-looks, <-looks; first != (look{floodStarts, false}) || second != (look{0, true}) {
		t.Errorf("looks: %+v, %+v", first, second)
	}
	send(1)
	for l := range looks {
		if l.flooded {
			t.Errorf("it goes on polling after the flood: %+v", l)
		}
		if l.packets == 1 {
			p.Close() // which ends the loop
		}
	}
}
