//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"log"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The load and the plain relay use nothing of tnl's.

const (
	gtpuPort        = 2152
	gtpuHeaderLen   = 8
	inTEID, outTEID = 1, 2

	// loadWindow is how many packets the load keeps under way: enough to keep a
	// relay busy, and few enough for no queue to overflow.
	loadWindow = 256
)

func setOption(c *net.UDPConn, level, name, value int) {
	check(must(c.SyscallConn()).Control(func(fd uintptr) { check(unix.SetsockoptInt(int(fd), level, name, value)) }))
}

func growBuffers(c *net.UDPConn) {
	setOption(c, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4*bufferSize)
	setOption(c, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 4*bufferSize)
}

func listenGTPU() *net.UDPConn {
	c := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, gtpuPort))))
	growBuffers(c)
	return c
}

// gtpuLoad sends numbered G-PDUs to a relay, and verifies what comes back.
func gtpuLoad() result {
	c := listenGTPU()
	setOption(c, unix.SOL_UDP, unix.UDP_GRO, 1)
	var sent, received atomic.Uint64
	progress := make(chan struct{}, 1)
	go func() {
		packets, control := make([]byte, *train**size), segmentControl()
		for over := after(duration()); !over.Load(); {
			for sent.Load()-received.Load() > uint64(loadWindow-*train) {
				<-progress
			}
			for p := packets; len(p) > 0; p = p[*size:] {
				binary.BigEndian.PutUint64(p, 0x30ff<<48|uint64(*size-gtpuHeaderLen)<<32|inTEID)
				binary.BigEndian.PutUint64(p[gtpuHeaderLen:], sent.Add(1)-1)
			}
			_, _, err := c.WriteMsgUDPAddrPort(packets, control, netip.AddrPortFrom(remote, gtpuPort))
			check(err)
		}
	}()

	check(c.SetReadDeadline(time.Now().Add(duration() + 200*time.Millisecond)))
	for buf := make([]byte, 1<<16); ; {
		n, err := c.Read(buf)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return result{"sent": float64(sent.Load()), "received": float64(received.Load()), "seconds": *seconds}
		}
		check(err)
		for p := buf[:n]; len(p) > 0; p = p[*size:] {
			if want := received.Add(1) - 1; len(p) < *size || binary.BigEndian.Uint32(p[4:]) != outTEID || binary.BigEndian.Uint64(p[gtpuHeaderLen:]) != want {
				log.Fatalf("packet %d came back as %.16x", want, p)
			}
		}
		select {
		case progress <- struct{}{}:
		default:
		}
	}
}

// segmentControl returns the control message that makes one send a train.
func segmentControl() []byte {
	if *train == 1 {
		return nil
	}
	b := make([]byte, unix.CmsgSpace(2))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	h.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(b[unix.CmsgLen(0):], uint16(*size))
	return b
}

// plainRelay is what one would write first: a read and a write for each packet.
func plainRelay() result {
	c, to := listenGTPU(), netip.AddrPortFrom(remote, gtpuPort)
	var count atomic.Uint64
	go func() {
		for buf := make([]byte, 1<<16); ; count.Add(1) {
			n := must(c.Read(buf))
			binary.BigEndian.PutUint32(buf[4:], outTEID)
			must(c.WriteToUDPAddrPort(buf[:n], to))
		}
	}()
	return relayUntilStopped(count.Load)
}

// relayUntilStopped measures the CPU time, the kernel's included, that the
// process takes from now until it is stopped.
func relayUntilStopped(packets func() uint64) result {
	memory() // so that no collection of the set-up's garbage is left to do
	before := cpuSeconds()
	ready()
	allocs := meterAllocations(packets)
	awaitStop()
	return result{"cpu": cpuSeconds() - before, "relay_allocs": allocs()}
}

func cpuSeconds() float64 {
	var t unix.Timespec
	check(unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t))
	return time.Duration(t.Nano()).Seconds()
}
