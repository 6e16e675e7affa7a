package host

import (
	"errors"
	"net"
	"net/netip"
	"sync"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/tnlstack/tnl/internal/netio"
)

// portable is the system of package net: UDP only, a datagram at a time, with
// no ICMP errors and no say over fragmentation.
type portable struct{}

func (portable) hasWildcard() bool      { return false }
func (portable) offloads(bool) Offloads { return Offloads{} }

func (portable) open(c *conn) (osSocket, error) {
	udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(c.local))
	if err != nil {
		return nil, err
	}
	// The system may give less, or refuse.
	_, _ = udp.SetReadBuffer(socketBuffer), udp.SetWriteBuffer(socketBuffer)
	c.local = netip.AddrPortFrom(c.local.Addr(), udp.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	return &netSocket{conn: c, udp: udp}, nil
}

// socketBuffer holds a few receive windows, or some milliseconds of GTP-U.
const socketBuffer = 4 << 20

type netSocket struct {
	conn *conn
	udp  *net.UDPConn

	mu  sync.Mutex // held while sending
	tos uint8
}

func (s *netSocket) serve() {
	buf, batch := make([]byte, netio.MaxDatagram), make([]netio.Datagram, 1)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil { // any other error is about one datagram
			from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
			batch[0] = netio.Datagram{Envelope: netio.Envelope{Local: s.conn.local, Remote: from}, Data: buf[:n]}
			s.conn.receive(batch)
		}
	}
}

func (s *netSocket) send(datagrams []netio.Datagram) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, d := range datagrams {
		if d.TOS != s.tos {
			// Windows leaves marking to its own policy, and the datagram should still go.
			if s.tos = d.TOS; d.Remote.Addr().Is4() {
				_ = ipv4.NewConn(s.udp).SetTOS(int(d.TOS))
			} else {
				_ = ipv6.NewConn(s.udp).SetTrafficClass(int(d.TOS))
			}
		}
		if _, err := s.udp.WriteToUDPAddrPort(d.Data, d.Remote); err != nil {
			return i, err
		}
	}
	return len(datagrams), nil
}

func (*netSocket) overruns() uint64 { return 0 }
func (s *netSocket) close()         { s.udp.Close() }
