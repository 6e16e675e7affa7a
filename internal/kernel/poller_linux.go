package kernel

import (
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Waking a thread costs the sender more than sending a packet does. So under a
// flood a Poller does what a network card does with its interrupts: it turns
// wake-ups off, and looks again after a short sleep.
const (
	floodStarts = 16 // packets found waiting at once
	floodLasts  = 4  // packets that came during one sleep
	floodSleep  = 50 * time.Microsecond
)

// A Poller calls a reader whenever a descriptor has something for it.
//
// Go's poller watches the descriptor through an epoll descriptor of our own.
// That spares a wake-up each time a send makes it writable, and lets it be
// closed while the reader is busy.
type Poller struct {
	fd      int
	epoll   *os.File
	owned   atomic.Bool // somebody has undertaken to close epoll
	flooded bool
}

// NewPoller returns a Poller for fd, which must not block. The caller still
// owns fd, and calls Close when it closes that.
func NewPoller(fd int) (*Poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	if err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN}); err == nil {
		err = unix.SetNonblock(epoll, true)
	}
	if err != nil {
		unix.Close(epoll)
		return nil, err
	}
	return &Poller{fd: fd, epoll: os.NewFile(uintptr(epoll), "epoll")}, nil
}

// A Backlog is what a read has left behind.
type Backlog uint8

// What the Poller does next is to wait, to read again, or to end.
const (
	Empty Backlog = iota
	More
	Gone
)

// Run calls read until it reports Gone or the Poller is closed. read returns how
// many packets it took that count towards a flood. Trains do not: they share a
// wake-up already, and sleeping would only leave their sender short of window.
func (p *Poller) Run(read func() (int, Backlog)) {
	if !p.owned.CompareAndSwap(false, true) {
		return
	}
	defer p.epoll.Close()
	conn, _ := p.epoll.SyscallConn() // fails only for a nil file
	packets, left := 0, Empty
	turn := func(epoll uintptr) (again bool) {
		var n int
		n, left = read()
		if packets += n; left != Empty {
			return true
		}
		was := p.flooded
		p.setFlooded(int(epoll), packets >= floodStarts || (p.flooded && packets >= floodLasts))
		if packets = 0; p.flooded {
			// Go's own sleep would last a millisecond in an idle process.
			sleep := unix.NsecToTimespec(floodSleep.Nanoseconds())
			_ = unix.Nanosleep(&sleep, nil) // a signal only shortens it
		}
		// What came between the last look and turning wake-ups on again woke nobody.
		return p.flooded || was
	}
	for left != Gone && conn.Read(turn) == nil {
	}
}

func (p *Poller) setFlooded(epoll int, flooded bool) {
	if p.flooded == flooded {
		return
	}
	event := unix.EpollEvent{Events: unix.EPOLLIN}
	if p.flooded = flooded; flooded {
		event.Events = 0
	}
	_ = unix.EpollCtl(epoll, unix.EPOLL_CTL_MOD, p.fd, &event) // fails only once fd is closed
}

// Close ends Run, and does not wait for it.
func (p *Poller) Close() {
	if p.owned.CompareAndSwap(false, true) {
		p.epoll.Close()
	} else {
		_ = p.epoll.SetReadDeadline(time.Unix(1, 0)) // fails only if Run has ended
	}
}
