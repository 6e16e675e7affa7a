//go:build linux

package main

import (
	"net"
	"net/netip"
	"runtime"
	"sync"

	pion "github.com/pion/sctp"
)

// pionUDP returns a socket with the kernel buffers that the other stacks ask for.
func pionUDP(from, to netip.AddrPort) net.Conn {
	c := must(net.DialUDP("udp", net.UDPAddrFromAddrPort(from), net.UDPAddrFromAddrPort(to)))
	growBuffers(c)
	return c
}

func pionConfig(c net.Conn) pion.Config {
	const ipAndUDP = 28
	return pion.Config{NetConn: c, MTU: 1500 - ipAndUDP, MaxReceiveBufferSize: bufferSize}
}

func pionSocket() net.Conn {
	return pionUDP(netip.AddrPortFrom(local, udpPort), netip.AddrPortFrom(remote, udpPort))
}

func pionDial() conn {
	a := must(pion.ClientWithOptions(pionConfig(pionSocket())))
	return newPionConn(must(a.OpenStream(0, pion.PayloadTypeWebRTCBinary)))
}

func pionAccept() conn {
	socket := pionSocket()
	ready()
	return newPionConn(must(must(pion.ServerWithOptions(pionConfig(socket))).AcceptStream()))
}

// A pionConn gives pion, whose writes do not block, a send buffer like the others'.
type pionConn struct {
	*pion.Stream
	low chan struct{}
}

func newPionConn(s *pion.Stream) conn {
	c := pionConn{s, make(chan struct{}, 1)}
	s.SetBufferedAmountLowThreshold(bufferSize * 3 / 4)
	s.OnBufferedAmountLow(func() {
		select {
		case c.low <- struct{}{}:
		default:
		}
	})
	return c
}

func (c pionConn) send(message []byte) {
	for c.BufferedAmount() >= bufferSize {
		<-c.low
	}
	must(c.WriteSCTP(message, pion.PayloadTypeWebRTCBinary))
}

func (c pionConn) receive(buf []byte) []byte { return buf[:must(c.Read(buf))] }

func (pionConn) report(r result) result { return r }

// pionIdle opens associations with itself, over pipes, and counts each end.
func pionIdle() result {
	bytes, goroutines := memory(), runtime.NumGoroutine()
	ends := make([]*pion.Association, *idle)
	for i := 0; i < len(ends); i += 2 {
		a, b := net.Pipe()
		var wg sync.WaitGroup
		wg.Go(func() { ends[i] = must(pion.ServerWithOptions(pionConfig(a))) })
		ends[i+1] = must(pion.ClientWithOptions(pionConfig(b)))
		wg.Wait()
	}
	defer runtime.KeepAlive(ends)
	return perIdle(bytes, goroutines)
}
