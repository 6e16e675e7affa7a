package host

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/kernel"
	"github.com/tnlstack/tnl/internal/netio"
)

// A receiver starts with few slots, and doubles them whenever one read fills
// them all, so that a quiet socket stays small.
const (
	minSlots = 2
	maxSlots = 64
)

// A slot holds one message: a datagram or, with GRO, a train of them.
type slot struct {
	control [24]uint64
	vector  unix.Iovec
	name    sockaddr
	data    [1 << 16]byte
}

type receiver struct {
	*fdSocket
	slots    []*slot
	messages []mmsghdr
	batch    []netio.Datagram
}

func (s *fdSocket) serve() {
	r := &receiver{fdSocket: s, batch: make([]netio.Datagram, 0, netio.BatchSize)}
	r.grow(minSlots)
	s.poller.Run(r.read)
}

func (r *receiver) grow(n int) {
	for len(r.slots) < n {
		s := new(slot)
		s.vector.Base = &s.data[0]
		s.vector.SetLen(len(s.data))
		m := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.name)), Iov: &s.vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.control))}
		r.slots, r.messages = append(r.slots, s), append(r.messages, mmsghdr{Msghdr: m})
		r.rearm(len(r.slots) - 1)
	}
}

func (r *receiver) rearm(i int) {
	r.messages[i].Namelen = unix.SizeofSockaddrInet6
	r.messages[i].SetControllen(int(unsafe.Sizeof(r.slots[i].control)))
}

func (r *receiver) recv(flags uintptr) (int, unix.Errno) {
	r.recvMu.Lock()
	defer r.recvMu.Unlock()
	if r.fd < 0 {
		return 0, unix.EBADF
	}
	return r.mmsg(unix.SYS_RECVMMSG, r.messages, flags)
}

// read delivers what one system call gives.
func (r *receiver) read() (n int, left kernel.Backlog) {
	n, errno := r.recv(0)
	switch errno {
	case 0, unix.EAGAIN:
	case unix.EBADF:
		return 0, kernel.Gone
	default: // the notice of an ICMP error, which hid the datagrams
		left = kernel.More
	}
	for i := range n {
		r.take(i)
	}
	r.deliver()
	if n == len(r.slots) {
		r.grow(min(2*n, maxSlots))
		left = kernel.More
	}
	if n == 0 || r.errorsQueued.Load() {
		r.errorsQueued.Store(false)
		r.readErrors()
	}
	if !r.conn.raw {
		return 0, left // UDP under load comes in trains
	}
	return n, left
}

func (r *receiver) take(i int) {
	d, info := r.open(i)
	if r.conn.raw && r.family == unix.AF_INET && len(d.Data) > 0 {
		d.Data = d.Data[min(int(d.Data[0]&0xf)*4, len(d.Data)):]
	}
	if info.broadcast || !ip.IsUnicast(d.Local.Addr()) {
		r.conn.host.count(&r.conn.host.stats.NotLocal, 1)
		return
	}
	for rest := d.Data; ; {
		n := len(rest)
		if info.segment > 0 {
			n = min(n, info.segment)
		}
		d.Data, rest = rest[:n:n], rest[n:]
		if r.batch = append(r.batch, d); len(r.batch) == netio.BatchSize {
			r.deliver()
		}
		if len(rest) == 0 {
			return
		}
	}
}

func (r *receiver) deliver() {
	if len(r.batch) > 0 {
		r.conn.receive(r.batch)
		r.batch = r.batch[:0]
	}
}

func (r *receiver) readErrors() {
	for more := true; more; {
		n, _ := r.recv(unix.MSG_ERRQUEUE)
		for i := range n {
			// The name is where the datagram was going, and the local address
			// is where the error came to.
			d, info := r.open(i)
			e := netio.ICMPError{Datagram: d}
			if x := info.err; x != nil && (x.Origin == unix.SO_EE_ORIGIN_ICMP || x.Origin == unix.SO_EE_ORIGIN_ICMP6) {
				e.Kind = ip.ICMPKind(x.Origin == unix.SO_EE_ORIGIN_ICMP, x.Type, x.Code)
			}
			if e.Kind == netio.TooBig {
				e.MTU = int(info.err.Info)
			}
			if e.Kind != 0 {
				r.conn.receiveICMP(e)
			}
		}
		more = n == len(r.slots)
	}
}

// controlInfo is what control messages say beyond the Envelope.
type controlInfo struct {
	segment   int
	broadcast bool
	err       *unix.SockExtendedErr
}

// open returns the message in slot i, and readies the slot for the next read.
func (r *receiver) open(i int) (d netio.Datagram, info controlInfo) {
	s, m, ne := r.slots[i], &r.messages[i], binary.NativeEndian
	d.Local, d.Remote, d.Data = r.conn.local, s.name.get(), s.data[:min(int(m.n), len(s.data))]
	if r.conn.raw {
		d.Remote = netip.AddrPortFrom(d.Remote.Addr(), 0)
	}
	for b := unsafe.Slice(m.Control, m.Controllen); len(b) >= unix.SizeofCmsghdr; {
		h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
		data := b[unix.SizeofCmsghdr:h.Len]
		b = b[min(unix.CmsgSpace(len(data)), len(b)):]
		switch h.Level<<16 | h.Type {
		case unix.SOL_IP<<16 | unix.IP_PKTINFO:
			replyFrom, dst := [4]byte(data[4:]), [4]byte(data[8:])
			d.Local, info.broadcast = netip.AddrPortFrom(netip.AddrFrom4(dst), d.Local.Port()), replyFrom != dst && replyFrom != [4]byte{}
		case unix.SOL_IPV6<<16 | unix.IPV6_PKTINFO:
			d.Local = netip.AddrPortFrom(netip.AddrFrom16([16]byte(data)), d.Local.Port())
		case unix.SOL_IP<<16 | unix.IP_TOS:
			d.TOS = data[0]
		case unix.SOL_IPV6<<16 | unix.IPV6_TCLASS:
			d.TOS = uint8(ne.Uint32(data))
		case unix.SOL_UDP<<16 | unix.UDP_GRO:
			info.segment = int(ne.Uint32(data))
		case unix.SOL_IP<<16 | unix.IP_RECVERR, unix.SOL_IPV6<<16 | unix.IPV6_RECVERR:
			info.err = (*unix.SockExtendedErr)(unsafe.Pointer(&data[0]))
		}
	}
	r.rearm(i)
	return d, info
}
