package tun

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/kernel"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun/internal/virtio"
)

const maxFrame = maxPrefix + 1<<16

func (d *Device) start(r stack.Receiver) {
	if d.host != nil {
		d.running.Go(func() { d.watch(r) })
	}
	d.running.Go(func() {
		rd := &reader{Device: d, to: r, frames: make([]byte, 0, 3*maxFrame), segments: make([]byte, 0, 2*maxFrame)}
		_, rd.lazy = r.(netio.Terminator)
		fill := rd.fill // made once, so that reading does not allocate
		d.poller.Run(func() (int, kernel.Backlog) {
			if d.conn.Control(fill) != nil {
				return 0, kernel.Gone
			}
			return rd.count, rd.left
		})
		d.report(r, ErrDeleted)
	})
}

// A reader gathers what the device has ready into batches.
type reader struct {
	*Device
	to       stack.Receiver
	lazy     bool   // to needs no checksum in a packet that is Verified
	frames   []byte // as read
	segments []byte // cut from large frames
	packets  []stack.Packet

	// The outcome of the last fill.
	count int // of single packets
	left  kernel.Backlog
}

// fill delivers one batch.
func (r *reader) fill(fd uintptr) {
	defer r.deliver()
	r.frames, r.count, r.left = r.frames[:0], 0, kernel.More
	for range netio.BatchSize {
		free := r.frames[len(r.frames):cap(r.frames)]
		if len(free) < maxFrame {
			break
		}
		// The descriptor does not block, so the scheduler need not be told.
		n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&free[0])), maxFrame)
		switch errno {
		case 0:
			r.take(free[:min(int(n), maxFrame)])
		case unix.EAGAIN:
			r.left = kernel.Empty
			return
		case unix.EINTR, unix.EINVAL: // EINVAL: the kernel dropped a packet that it cannot describe
		default:
			r.left = kernel.Gone
			return
		}
	}
}

func (r *reader) take(frame []byte) {
	if len(frame) <= r.prefixLen {
		return
	}
	var h virtio.Header
	if r.hasVirtio() {
		h = virtio.ParseHeader(frame[r.infoLen:])
	}
	packet := frame[r.prefixLen:]
	s := virtio.Splitter{Lazy: r.lazy}
	if h.GSO == virtio.None || !s.Reset(h, packet) {
		r.count++
		verified := h.FinishChecksum(packet) && h.Flags&(virtio.NeedsChecksum|virtio.DataValid) != 0
		r.packets = append(r.packets, stack.Packet{Data: packet, Verified: verified})
		r.frames = r.frames[:len(r.frames)+len(frame)]
		return
	}
	for n := s.NextLen(); n > 0; n = s.NextLen() {
		if len(r.segments)+n > cap(r.segments) {
			r.deliver()
		}
		start := len(r.segments)
		r.segments = r.segments[:start+n]
		s.Next(r.segments[start:])
		r.packets = append(r.packets, stack.Packet{Data: r.segments[start:], Verified: true})
	}
	// A long train is a batch by itself, best passed on while it is in the cache.
	if len(r.packets) >= netio.BatchSize/2 {
		r.deliver()
	}
}

func (r *reader) deliver() {
	if len(r.packets) > 0 {
		r.to.Receive(r.packets)
	}
	r.packets, r.segments = r.packets[:0], r.segments[:0]
}
