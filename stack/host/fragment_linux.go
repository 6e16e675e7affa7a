package host

import (
	"math/rand/v2"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
)

// allowFragments switches between fragmenting to the path's MTU, and setting DF
// on all that fits the link's, which lets SCTP probe. IPv4 has no way to ask
// that for one datagram.
func (s *fdSocket) allowFragments(allow bool) {
	mode := unix.IP_PMTUDISC_PROBE // the values are IPv6's too
	if allow {
		mode = unix.IP_PMTUDISC_DONT
	}
	_ = unix.SetsockoptInt(s.fd, s.level, s.discover, mode) // see setOptions
	s.mayFragment = allow
}

// mustCut reports whether d asks for smaller fragments than the kernel may
// make. Only a raw socket can send those; UDP keeps to the kernel's path MTU.
func (s *fdSocket) mustCut(d *netio.Datagram) bool {
	return d.PathMTU != 0 && d.Fragment && s.conn.raw && s.conn.overhead()+len(d.Data) > ip.ClampMTU(d.Remote.Addr(), int(d.PathMTU))
}

// sendFragments cuts one SCTP packet. That is rare: only chunks made before
// the path's MTU fell need it.
func (s *fdSocket) sendFragments(d netio.Datagram) (sent int, err error) {
	h := ip.Header{Src: s.conn.source(d), Dst: d.Remote.Addr(), Protocol: ip.SCTP, TOS: d.TOS}
	h.ID = rand.Uint32() | 1 // the kernel would replace a zero, differently in each fragment
	if len(d.Data) > ip.MaxPayload(h.Dst) {
		return 0, unix.EMSGSIZE
	}
	var to unix.Sockaddr = &unix.SockaddrInet6{Addr: h.Dst.As16(), ZoneId: scopeOf(h.Dst.Zone())}
	if h.Dst.Is4() {
		to = &unix.SockaddrInet4{Addr: h.Dst.As4()}
	}
	control := s.appendControls(make([]byte, 0, controlSpace), &d, 1) // so that routing rules see the source
	err = unix.SetsockoptInt(s.placeholder, s.level, s.ownHeader, 1)
	var piece []byte
	for offset := 0; offset < len(d.Data) && err == nil; {
		piece, offset = h.AppendFragment(piece[:0], d.Data, offset, ip.ClampMTU(h.Dst, int(d.PathMTU)))
		err = unix.Sendmsg(s.placeholder, piece, control, to, 0)
	}
	if err != nil {
		return 0, err
	}
	return 1, nil
}
