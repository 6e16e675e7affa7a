//go:build linux

package main

import (
	"context"
	"log"
	"net/netip"
	"runtime"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

// Everything here has tnl's default settings.

const (
	sctpPort = 5000 // the one that pion uses
	udpPort  = 9899
)

var ctx = context.Background()

func openNode() stack.Node {
	switch *link {
	case "udp":
		return must(host.New(host.Config{SCTPOverUDP: stack.Encapsulation{Port: udpPort}}))
	case "host":
		return must(host.New(host.Config{}))
	}
	own := []netip.Prefix{netip.PrefixFrom(local, local.BitLen())}
	return must(stack.New(stack.Config{Link: must(tun.Open(tun.Config{Routes: own})), Addrs: own}))
}

func sctpAddr(ip netip.Addr, port int) sctp.Addr {
	return sctp.Addr{IPs: []netip.Addr{ip}, Port: uint16(port)}
}

type tnlConn struct {
	*sctp.Conn
	idle result
}

// tnlDial first opens the idle associations, from the ports of two addresses.
func tnlDial() conn {
	node := openNode()
	for i := range *idle {
		from := sctpAddr([]netip.Addr{local, third}[i%2], 10_000+i/2)
		must(sctp.Dial(ctx, node, from, sctpAddr(remote, sctpPort), sctp.Config{}))
	}
	return tnlConn{Conn: must(sctp.Dial(ctx, node, sctpAddr(local, sctpPort), sctpAddr(remote, sctpPort), sctp.Config{}))}
}

func tnlAccept() conn {
	ln := must(sctp.Listen(openNode(), sctpAddr(local, sctpPort), sctp.Config{}))
	bytes, goroutines := memory(), runtime.NumGoroutine()
	ready()
	var c tnlConn
	for i := range *idle {
		if must(ln.AcceptSCTP(ctx)); i == *idle-1 {
			c.idle = perIdle(bytes, goroutines)
		}
	}
	c.Conn = must(ln.AcceptSCTP(ctx))
	return c
}

func perIdle(bytesBefore float64, goroutinesBefore int) result {
	return result{
		"idle_bytes":      (memory() - bytesBefore) / float64(*idle),
		"idle_goroutines": float64(max(runtime.NumGoroutine()-goroutinesBefore, 0)) / float64(*idle),
	}
}

func (c tnlConn) send(message []byte) { check(c.Send(ctx, sctp.Message{Data: message})) }

func (c tnlConn) receive(buf []byte) []byte {
	for {
		if d := must(c.Receive(ctx, buf)); d.Event == nil {
			return d.Data
		}
	}
}

func (c tnlConn) report(r result) result {
	if open := c.Stats().Associations; open != *idle+1 {
		log.Fatalf("%d associations are left", open)
	}
	for name, v := range c.idle {
		r[name] = v
	}
	return r
}

// tnlRelay is "tnl gtpu relay" beside idle tunnels.
func tnlRelay() result {
	e := must(gtpu.Open(openNode(), gtpu.Config{Addrs: []netip.Addr{local}}))
	out := gtpu.Addr{IP: remote, TEID: outTEID}
	t := must(e.Add(gtpu.TunnelConfig{Local: gtpu.Addr{IP: local, TEID: inTEID}, Remote: out}))
	cfg := t.Config()
	cfg.Relay = t
	check(t.Update(cfg))
	for range *idle {
		must(e.Add(gtpu.TunnelConfig{Remote: out}))
	}
	return relayUntilStopped(func() uint64 { return e.Stats().PacketsReceived })
}
