package host

import (
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/kernel"
)

var native system = linux{}

type linux struct{}

func (linux) hasWildcard() bool { return true }

func (linux) offloads(off bool) Offloads {
	o := Offloads{Batch: true}
	if fd, err := udpSocket(unix.AF_INET); err == nil {
		if !off {
			o.GSO, o.GRO = enableOffloads(fd)
		}
		unix.Close(fd)
	}
	return o
}

func udpSocket(family int) (int, error) {
	return unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
}

func enableOffloads(fd int) (gso, gro bool) {
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	return err == nil, unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) == nil
}

// An ipOptions is the numbers that differ between the IP versions.
type ipOptions struct {
	family, level                                        int
	recvInfo, recvTOS, recvErr, discover, mtu, ownHeader int
}

var (
	options4 = ipOptions{unix.AF_INET, unix.SOL_IP, unix.IP_PKTINFO, unix.IP_RECVTOS, unix.IP_RECVERR, unix.IP_MTU_DISCOVER, unix.IP_MTU, unix.IP_HDRINCL}
	options6 = ipOptions{unix.AF_INET6, unix.SOL_IPV6, unix.IPV6_RECVPKTINFO, unix.IPV6_RECVTCLASS, unix.IPV6_RECVERR, unix.IPV6_MTU_DISCOVER, unix.IPV6_MTU, unix.IPV6_HDRINCL}
)

func optionsFor(addr netip.Addr) *ipOptions {
	if addr.Is4() {
		return &options4
	}
	return &options6
}

func pathMTU(probe *net.UDPConn, dst netip.Addr) (mtu int) {
	if raw, err := probe.SyscallConn(); err == nil {
		o := optionsFor(dst)
		_ = raw.Control(func(fd uintptr) { mtu, _ = unix.GetsockoptInt(int(fd), o.level, o.mtu) }) // zero means unknown
	}
	return mtu
}

// An fdSocket is a socket that we drive with recvmmsg and sendmmsg.
type fdSocket struct {
	conn *conn
	*ipOptions
	poller *kernel.Poller

	// The system calls do not block. Each holds one of these, and close both.
	recvMu, sendMu sync.Mutex
	fd             int // -1 once closed
	// A raw socket whose buffer is full counts as absent, and the kernel tells
	// the peer that we have no SCTP. This one takes nothing, so is never full.
	// It also sends the fragments that we cut ourselves.
	placeholder int

	gso, mayFragment bool // guarded by sendMu
	kernelSCTP       kernel.SCTPWatch
	errorsQueued     atomic.Bool // a send has seen that an ICMP error came
}

func (linux) open(c *conn) (_ osSocket, err error) {
	s := &fdSocket{conn: c, ipOptions: optionsFor(c.local.Addr()), placeholder: -1}
	if !c.raw {
		s.fd, err = udpSocket(s.family)
	} else if s.fd, err = rawSocket(s.family); err == nil {
		s.placeholder, err = rawSocket(s.family)
	}
	if err == nil {
		s.setOptions()
		err = s.bind()
	}
	if err == nil {
		s.poller, err = kernel.NewPoller(s.fd)
	}
	if err != nil {
		s.closeFDs()
		return nil, err
	}
	return s, nil
}

// setOptions asks for what helps, and goes without what a sandbox refuses.
func (s *fdSocket) setOptions() {
	set := func(level, option, value int) bool { return unix.SetsockoptInt(s.fd, level, option, value) == nil }
	// Without CAP_NET_ADMIN the size is capped by net.core.rmem_max and wmem_max.
	_ = set(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) || set(unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer)
	_ = set(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer) || set(unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	set(s.level, s.recvTOS, 1)
	set(s.level, s.recvErr, 1)
	if s.conn.local.Addr().IsUnspecified() {
		set(s.level, s.recvInfo, 1)
	}
	s.allowFragments(false)
	if s.conn.raw {
		return
	}
	if s.family == unix.AF_INET6 {
		set(s.level, unix.IPV6_V6ONLY, 1)
	}
	if !s.conn.host.cfg.NoOffloads {
		s.gso, _ = enableOffloads(s.fd)
	}
}

func (s *fdSocket) bind() error {
	c := s.conn
	if c.raw {
		return nil
	}
	var name sockaddr
	size := name.set(c.local)
	if _, _, errno := unix.RawSyscall(unix.SYS_BIND, uintptr(s.fd), uintptr(unsafe.Pointer(&name)), uintptr(size)); errno != 0 {
		return errno
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(s.fd), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size))); errno != 0 {
		return errno
	}
	c.local = netip.AddrPortFrom(c.local.Addr(), name.get().Port())
	return nil
}

func (s *fdSocket) overruns() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0) // zero if refused
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

func (s *fdSocket) close() {
	s.closeFDs()
	s.poller.Close()
}

func (s *fdSocket) closeFDs() {
	s.recvMu.Lock()
	defer s.recvMu.Unlock()
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	for _, fd := range []int{s.fd, s.placeholder} {
		if fd >= 0 {
			unix.Close(fd)
		}
	}
	s.fd, s.placeholder = -1, -1
}

// An mmsghdr is struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	n uint32
}

// mmsg calls recvmmsg or sendmmsg. Neither blocks, so the scheduler need not
// be told.
func (s *fdSocket) mmsg(call uintptr, messages []mmsghdr, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), flags, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// A sockaddr is struct sockaddr_in6, or sockaddr_in in its first bytes.
type sockaddr unix.RawSockaddrInet6

func (a *sockaddr) in4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(a)) }
func (a *sockaddr) port() *[2]byte              { return (*[2]byte)(unsafe.Pointer(&a.Port)) }

func (a *sockaddr) set(to netip.AddrPort) (size uint32) {
	addr := to.Addr()
	if addr.Is4() {
		*a.in4(), size = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: addr.As4()}, unix.SizeofSockaddrInet4
	} else {
		*a, size = sockaddr{Family: unix.AF_INET6, Addr: addr.As16(), Scope_id: scopeOf(addr.Zone())}, unix.SizeofSockaddrInet6
	}
	*a.port() = [2]byte{byte(to.Port() >> 8), byte(to.Port())}
	return size
}

func (a *sockaddr) get() netip.AddrPort {
	port := uint16(a.port()[0])<<8 | uint16(a.port()[1])
	if a.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(a.in4().Addr), port)
	}
	addr := netip.AddrFrom16(a.Addr)
	if a.Scope_id != 0 {
		addr = addr.WithZone(strconv.Itoa(int(a.Scope_id)))
	}
	return netip.AddrPortFrom(addr, port)
}

func scopeOf(zone string) uint32 {
	if zone == "" {
		return 0
	}
	index, err := strconv.Atoi(zone)
	if err != nil {
		if i, err := net.InterfaceByName(zone); err == nil {
			index = i.Index
		}
	}
	return uint32(index)
}
