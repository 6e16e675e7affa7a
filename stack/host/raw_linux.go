package host

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/kernel"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

func checkRawSCTP() error {
	if kernel.HasSCTP() {
		return fmt.Errorf("%w; use the tun or udp link, which work beside it", ErrKernelSCTP)
	}
	return nil
}

func rawSocket(family int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(netio.SCTP))
	if errors.Is(err, os.ErrPermission) {
		program, _ := os.Executable()
		return -1, fmt.Errorf("SCTP on the host's addresses needs CAP_NET_RAW (%w); run `sudo setcap cap_net_raw+ep %s`, or use the udp link", err, program)
	} else if err != nil {
		return -1, fmt.Errorf("opening a raw socket for SCTP: %w; use the udp link", err)
	}
	_ = attachFilter(fd, dropAll) // until filterPorts; it only saves work
	return fd, nil
}

// lockPort claims an SCTP port among the processes of this network namespace,
// by binding abstract Unix sockets, which the kernel frees however the process
// ends. It claims first and then looks for an overlap, so of two processes that
// race, at least one gives way.
func lockPort(port uint16, addrs []netip.Addr) (unlock func(), err error) {
	prefix := fmt.Sprintf("@tnl/sctp/%d/", port)
	const wildcard = "any"
	names := []string{wildcard}
	if len(addrs) > 0 {
		names = nil
		for _, a := range addrs {
			names = append(names, a.String())
		}
	}
	var fds []int
	unlock = func() {
		for _, fd := range fds {
			unix.Close(fd)
		}
	}
	for _, name := range names {
		var fd int
		if fd, err = unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
			break
		}
		fds = append(fds, fd)
		_ = unix.Shutdown(fd, unix.SHUT_RD) // it is a name, not a mailbox
		if err = unix.Bind(fd, &unix.SockaddrUnix{Name: prefix + name}); err != nil {
			break
		}
	}
	if err == nil && len(addrs) > 0 && unix.Connect(fds[0], &unix.SockaddrUnix{Name: prefix + wildcard}) == nil {
		err = unix.EADDRINUSE
	} else if err == nil && len(addrs) == 0 {
		if all, _ := os.ReadFile(kernel.ProcNet + "unix"); bytes.Count(all, []byte(prefix)) > 1 {
			err = unix.EADDRINUSE
		}
	}
	if err == nil {
		return unlock, nil
	}
	unlock()
	if errors.Is(err, unix.EADDRINUSE) {
		return nil, stack.ErrPortInUse
	}
	return nil, fmt.Errorf("claiming SCTP port %d with a Unix socket: %w", port, err)
}

var (
	dropAll   = []unix.SockFilter{{Code: unix.BPF_RET | unix.BPF_K}}
	acceptAll = []unix.SockFilter{{Code: unix.BPF_RET | unix.BPF_K, K: 1<<32 - 1}}
)

// maxFiltered is how many ports are worth comparing one by one.
const maxFiltered = 32

// filterPorts has the kernel keep other processes' packets from our raw
// sockets, which would otherwise get a copy of each. It needs h.mu.
func (h *Host) filterPorts() {
	if !h.rawSCTP() {
		return
	}
	var bound []uint16
	for k := range h.sockets {
		if k.Protocol == netio.SCTP {
			if bound = append(bound, k.Binding.Port); len(bound) > maxFiltered {
				break
			}
		}
	}
	for addr, c := range h.carriers {
		fd := c.osSocket.(*fdSocket).fd
		if len(bound) > maxFiltered || attachFilter(fd, portFilter(addr.Is4(), bound)) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0) // the demux checks every port anyway
		}
	}
}

func portFilter(v4 bool, bound []uint16) (program []unix.SockFilter) {
	if v4 { // only here does the packet start at the IP header
		program = append(program, unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_B | unix.BPF_MSH})
	} else {
		program = append(program, unix.SockFilter{Code: unix.BPF_LDX | unix.BPF_IMM})
	}
	program = append(program, unix.SockFilter{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_IND, K: 2})
	for i, port := range bound {
		program = append(program, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(port), Jt: uint8(len(bound) - i)})
	}
	return append(program, dropAll[0], acceptAll[0])
}

func attachFilter(fd int, program []unix.SockFilter) error {
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
}
