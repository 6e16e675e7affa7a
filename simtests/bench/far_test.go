//go:build bench && linux

package bench

import (
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// A farWire is a link with a round trip of 20 ms and random loss in each
// direction. It is two TUN devices and a queue, since not every kernel has netem.
type farWire struct{ loss float64 }

const (
	oneWay   = 10 * time.Millisecond
	farQueue = 8192 // packets: more than any window here, so the wire adds no loss of its own
)

func (w *farWire) join(t *testing.T, a, b lab.End) {
	devA, devB := openTUN(t, a), openTUN(t, b)
	go w.carry(devA, devB)
	go w.carry(devB, devA)
}

func openTUN(t *testing.T, end lab.End) *os.File {
	var fd int
	end.Netns.Do(t, func() {
		req, err := unix.NewIfreq(end.Name)
		if err == nil {
			req.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
			if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err == nil {
				err = unix.IoctlIfreq(fd, unix.TUNSETIFF, req)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	})
	dev := os.NewFile(uintptr(fd), end.Name)
	t.Cleanup(func() { dev.Close() })
	for _, addr := range end.Addrs {
		end.Netns.Run(t, "ip", "address", "add", addr, "dev", end.Name)
	}
	end.Netns.Run(t, "ip", "link", "set", end.Name, "txqueuelen", "8192", "up")
	return dev
}

// carry returns when the devices are closed.
func (w *farWire) carry(from, to *os.File) {
	type packet struct {
		due  time.Time
		data []byte
	}
	queue := make(chan packet, farQueue)
	defer close(queue)
	go func() {
		for p := range queue {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // it fails only once the run is over
		}
	}()
	for slots, i := make([][1500]byte, farQueue+2), 0; ; {
		n, err := from.Read(slots[i][:])
		if err != nil {
			return
		}
		if rand.Float64() >= w.loss {
			queue <- packet{time.Now().Add(oneWay), slots[i][:n]}
			i = (i + 1) % len(slots)
		}
	}
}
