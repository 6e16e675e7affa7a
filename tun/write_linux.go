package tun

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun/internal/virtio"
)

// A writer is the scratch space of one Send.
type writer struct {
	*Device
	packets []stack.Packet
	errno   unix.Errno
	run     func(fd uintptr) // made once, so that Send does not allocate
	head    [maxPrefix + virtio.MaxHeaders]byte
	vector  [1 + virtio.MaxSegments]unix.Iovec
}

var writers = sync.Pool{New: func() any {
	w := new(writer)
	w.run = func(fd uintptr) {
		w.writeAll(func(v []unix.Iovec) unix.Errno {
			_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&v[0])), uintptr(len(v)))
			return errno
		})
	}
	return w
}}

func (d *Device) send(packets []stack.Packet) error {
	w := writers.Get().(*writer)
	w.Device, w.packets, w.errno = d, packets, 0
	err := d.conn.Control(w.run)
	errno := w.errno
	w.Device, w.packets = nil, nil
	writers.Put(w)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", d.name, net.ErrClosed)
	case errno == 0:
		return nil
	case errno == unix.EIO:
		return d.explain(ErrDown)
	case errno == unix.EBADFD:
		return d.explain(ErrDeleted)
	}
	return fmt.Errorf("writing to %s: %w", d.name, errno)
}

func (w *writer) writeAll(writev func([]unix.Iovec) unix.Errno) {
	for rest := w.packets; len(rest) > 0; {
		t := virtio.NextTrain(rest, w.tcp.Load(), w.udp.Load())
		if t.GSO == virtio.UDP && w.kernelSCTP.Loaded() {
			if _, err := sctpwire.Parse(rest[0].Data[t.HeadersLen:]); err == nil {
				t = virtio.Train{Count: 1}
			}
		}
		errno := writev(w.gather(&t, rest[:t.Count]))
		if errno == unix.EINVAL && t.Count > 1 {
			// The kernel took the offload but not the train: go on without it.
			if t.GSO == virtio.UDP {
				w.udp.Store(false)
			} else {
				w.tcp.Store(false)
			}
			continue
		}
		w.errno, rest = cmp.Or(w.errno, errno), rest[t.Count:]
	}
}

// gather describes a train as one packet, leaving the data where it lies.
func (w *writer) gather(t *virtio.Train, packets []stack.Packet) []unix.Iovec {
	first := packets[0].Data
	head := w.head[:w.prefixLen]
	clear(head)
	if w.infoLen != 0 {
		etherType := uint16(unix.ETH_P_IPV6)
		if len(first) > 0 && first[0]>>4 == 4 {
			etherType = unix.ETH_P_IP
		}
		binary.BigEndian.PutUint16(head[2:], etherType)
	}
	if t.Count > 1 {
		t.Put(head[w.infoLen:])
		head = t.AppendHeaders(head, first)
	}
	v := append(w.vector[:0], iovec(head))
	for _, p := range packets {
		v = append(v, iovec(p.Data[t.HeadersLen:]))
	}
	return v
}

func iovec(b []byte) unix.Iovec {
	v := unix.Iovec{Base: unsafe.SliceData(b)}
	v.SetLen(len(b))
	return v
}
