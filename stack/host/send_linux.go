package host

import (
	"encoding/binary"
	"net"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
)

// maxTrain is the most UDP data in one message, for either IP version.
const maxTrain = 1<<16 - 1 - ip.V6Len - ip.UDPLen

// controlSpace has room for the source address, the TOS and the segment size.
const controlSpace = 96

// A sendBuffer is the arguments of one sendmmsg. A message is one datagram, or
// with GSO a train of them that the kernel cuts apart as late as it can.
type sendBuffer struct {
	messages [netio.BatchSize]mmsghdr
	vectors  [netio.BatchSize]unix.Iovec
	names    [netio.BatchSize]sockaddr
	controls [netio.BatchSize][controlSpace / 8]uint64 // words, for alignment
}

var sendBuffers = sync.Pool{New: func() any { return new(sendBuffer) }}

func (s *fdSocket) send(datagrams []netio.Datagram) (sent int, _ error) {
	b := sendBuffers.Get().(*sendBuffer)
	defer sendBuffers.Put(b)
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	if s.fd < 0 {
		return 0, net.ErrClosed
	}
	if s.mustCut(&datagrams[0]) {
		return s.sendFragments(datagrams[0])
	}
	if datagrams[0].Fragment != s.mayFragment {
		s.allowFragments(datagrams[0].Fragment)
	}
	_, carriesSCTP := s.conn.handler.(demux)
	trains := s.gso && len(datagrams) > 1 && (!carriesSCTP || !s.kernelSCTP.Loaded())
	sent, failed, errno := s.sendAll(b.fill(s, datagrams, trains))
	if failed > 1 && errno != unix.EAGAIN {
		// A train is refused if its datagrams need fragmenting or, with EIO, if
		// the device cannot compute checksums.
		s.gso = errno != unix.EIO
		var more int
		more, _, errno = s.sendAll(b.fill(s, datagrams[sent:sent+failed], false))
		sent += more
	}
	if errno != 0 {
		return sent, errno
	}
	return sent, nil
}

// sendAll returns how many datagrams went, and how many are in the message
// that failed.
func (s *fdSocket) sendAll(messages []mmsghdr) (sent, failed int, _ unix.Errno) {
	// An ICMP error about an earlier datagram fails the next call, whatever that
	// sends. Only an error that persists is about this message.
	const attempts = 3
	for tried := 0; len(messages) > 0; {
		n, errno := s.mmsg(unix.SYS_SENDMMSG, messages, 0)
		if n < len(messages) {
			s.errorsQueued.Store(true)
		}
		if n > 0 {
			tried = 0
		} else if tried++; tried == attempts || errno == unix.EAGAIN || errno == unix.ENOBUFS {
			return sent, int(messages[0].Iovlen), errno
		}
		for i := range messages[:n] {
			sent += int(messages[i].Iovlen)
		}
		messages = messages[n:]
	}
	return sent, 0, 0
}

// fill describes the datagrams up to the first that is fragmented differently.
func (b *sendBuffer) fill(s *fdSocket, datagrams []netio.Datagram, gso bool) []mmsghdr {
	n := 0
	for i := 0; i < len(datagrams) && datagrams[i].Fragment == s.mayFragment && !s.mustCut(&datagrams[i]); n++ {
		d, count := &datagrams[i], 1
		if gso {
			count = trainLen(datagrams[i:])
		}
		for j := i; j < i+count; j++ {
			b.vectors[j].Base = unsafe.SliceData(datagrams[j].Data)
			b.vectors[j].SetLen(len(datagrams[j].Data))
		}
		m := &b.messages[n]
		m.Name, m.Namelen = (*byte)(unsafe.Pointer(&b.names[n])), b.names[n].set(d.Remote)
		if s.conn.raw {
			b.names[n].Port = 0 // to a raw IPv6 socket it would be a protocol
		}
		m.Iov = &b.vectors[i]
		m.SetIovlen(count)
		m.Control = (*byte)(unsafe.Pointer(&b.controls[n]))
		m.SetControllen(len(s.appendControls(unsafe.Slice(m.Control, controlSpace)[:0], d, count)))
		i += count
	}
	return b.messages[:n]
}

// trainLen returns how many datagrams have the envelope and length of the
// first. The last may be shorter.
func trainLen(datagrams []netio.Datagram) int {
	first := &datagrams[0]
	size, n := len(first.Data), 1
	for ; n < len(datagrams) && len(datagrams[n-1].Data) == size; n++ {
		d := &datagrams[n]
		if len(d.Data) == 0 || len(d.Data) > size || n*size+len(d.Data) > maxTrain || d.Envelope != first.Envelope {
			break
		}
	}
	return n
}

func (s *fdSocket) appendControls(b []byte, d *netio.Datagram, count int) []byte {
	var data []byte
	v4 := s.family == unix.AF_INET
	if src := d.Local.Addr(); src != s.conn.local.Addr() {
		if v4 {
			b, data = appendControl(b, unix.SOL_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
			*(*[4]byte)(data[4:]) = src.As4()
		} else {
			b, data = appendControl(b, unix.SOL_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
			*(*[16]byte)(data) = src.As16()
		}
	}
	if d.TOS != 0 {
		if v4 {
			b, data = appendControl(b, unix.SOL_IP, unix.IP_TOS, 4)
		} else {
			b, data = appendControl(b, unix.SOL_IPV6, unix.IPV6_TCLASS, 4)
		}
		binary.NativeEndian.PutUint32(data, uint32(d.TOS))
	}
	if count > 1 {
		b, data = appendControl(b, unix.SOL_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(data, uint16(len(d.Data)))
	}
	return b
}

// appendControl adds a control message, and returns its zeroed data too.
func appendControl(b []byte, level, typ int32, size int) (out, data []byte) {
	out = b[:len(b)+unix.CmsgSpace(size)]
	message := out[len(b):]
	clear(message)
	h := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	h.Level, h.Type = level, typ
	h.SetLen(unix.CmsgLen(size))
	return out, message[unix.CmsgLen(0):]
}
