//go:build interop && linux

package interop

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"testing"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

func bindSCTP(node stack.Node, port uint16, addrs ...netip.Addr) error {
	_, err := netio.Of(node).Bind(netio.Binding{Protocol: netio.SCTP, Port: port, Addrs: addrs, Handler: nodetest.Func(func([]netio.Datagram) {})})
	return err
}

// Two Hosts share nothing but the kernel, so they stand for two processes.
func TestLinkHostNodesKeepToTheirOwnPorts(t *testing.T) {
	inNetns(t, giveMachineAddrs, asNobody("net_raw"), func() {
		a, b := hostNode(t, host.Config{}), hostNode(t, host.Config{})
		one, two := machineAddrs[0], machineAddrs[1]
		from, to, all := nodetest.Bind(t, a, netio.SCTP, 1, one), nodetest.Bind(t, b, netio.SCTP, 1, two), nodetest.Bind(t, a, netio.SCTP, 2)
		for _, err := range []error{bindSCTP(b, 1, one), bindSCTP(b, 2), bindSCTP(b, 2, two), bindSCTP(hostNode(t, host.Config{}), 1)} {
			if !errors.Is(err, stack.ErrPortInUse) {
				t.Errorf("binding a taken port: %v", err)
			}
		}
		all.Close()
		if err := bindSCTP(b, 2, two); err != nil {
			t.Errorf("binding a freed port: %v", err)
		}

		// A closed port would answer these.
		for _, port := range []uint16{1, 3, 1} {
			d := from.To(two, port, 12, 0)
			d.Data = sctpwire.Seal(sctpwire.AppendShutdown(sctpwire.AppendHeader(nil, 1, port, 7), 0))
			if from.Put(d); port == 1 {
				to.Expect(d)
			}
		}
		marker := to.To(one, 1, 20, 0)
		to.Put(marker)
		from.Expect(marker)
		if sa, sb := a.Stats(), b.Stats(); sa.PacketsSent != 3 || sb.PacketsSent != 1 || len(from.Errors) > 0 {
			t.Errorf("somebody answered:\n%+v\n%+v", sa, sb)
		}
	})
}

func TestLinkHostWithoutPrivilegeNamesTheRemedy(t *testing.T) {
	inNetns(t, "", asNobody(), func() {
		err := bindSCTP(hostNode(t, host.Config{}), 1)
		if requireError(t, err, "CAP_NET_RAW", "setcap cap_net_raw+ep /", "udp link"); !errors.Is(err, os.ErrPermission) {
			t.Errorf("%v is not os.ErrPermission", err)
		}
	})
}

// To a peer, "protocol unreachable" means that it must abort (RFC 9260 §10).
func TestLinkHostThatFallsBehindDoesNotDisownSCTP(t *testing.T) {
	inNetns(t, giveMachineAddrs, nil, func() {
		h, stalled := hostNode(t, host.Config{}), make(chan struct{})
		defer close(stalled)
		if _, err := netio.Of(h).Bind(netio.Binding{Protocol: netio.SCTP, Port: 1, Handler: nodetest.Func(func([]netio.Datagram) { <-stalled })}); err != nil {
			t.Fatal(err)
		}
		s := stackBehind(t, openDevice(t, tun.Config{}), stack.Config{})
		from, marker := nodetest.Bind(t, s, netio.SCTP, 1), nodetest.Bind(t, s, netio.UDP, 1)
		for _, addr := range []netip.Addr{machineAddrs[0], machineAddrs[2]} {
			before, d := h.Stats().Overruns, from.To(addr, 1, 1400, 0)
			for range 8000 {
				from.Put(d)
			}
			marker.Put(marker.To(addr, 9, 1, 0))
			if nodetest.Next(t, marker.Errors); len(from.Errors) > 0 || h.Stats().Overruns == before {
				t.Errorf("%v: %d ICMP errors, %+v", addr, len(from.Errors), h.Stats())
			}
		}
	})
}

// A wireTap keeps the UDP, SCTP and fragments that a device delivers.
type wireTap chan ip.Packet

func (wireTap) LinkChanged(error) {}

func (w wireTap) Receive(packets []stack.Packet) {
	for _, packet := range packets {
		var p ip.Packet
		if p.Parse(bytes.Clone(packet.Data)) && (p.Protocol == ip.UDP || p.Protocol == ip.SCTP) {
			w <- p
		}
	}
}

func TestLinkHostSetsDFAndFollowsThePathMTU(t *testing.T) {
	inNetns(t, giveMachineAddrs, nil, func() {
		dev, tap := openDevice(t, tun.Config{}), make(wireTap, 64)
		dev.Attach(tap)
		h := hostNode(t, host.Config{})
		for i, dst := range behindAddrs {
			p := nodetest.Bind(t, h, []netio.Protocol{netio.UDP, netio.SCTP}[i%2], 0)
			d := p.To(dst, 1, 1400, i)
			d.Local = netip.AddrPortFrom(machineAddrs[i/2*2+1], 0)
			send := func(fragment bool) ip.Packet {
				d.Fragment = fragment
				p.Put(d)
				first := nodetest.Next(t, tap)
				if first.More {
					nodetest.Next(t, tap)
				}
				return first
			}
			if got := send(true); got.DF || got.More {
				t.Errorf("%v, allowed to fragment: %+v", dst, got.Header)
			}
			d.PathMTU = 1280
			if got := send(true); len(got.Data) > 1280 && got.Protocol == ip.SCTP || got.Src != d.Local.Addr() {
				t.Errorf("%v, given an MTU: %d bytes, %+v", dst, len(got.Data), got.Header)
			}
			d.PathMTU = 0
			whole := send(false)
			if whole.DF != dst.Is4() || whole.More {
				t.Errorf("%v, by default: %+v", dst, whole.Header)
			}

			if err := dev.Send([]stack.Packet{{Data: nodetest.TooBig(dst, whole.Src, 1300, whole.Data[:200])}}); err != nil {
				t.Fatal(err)
			}
			e := nodetest.Next(t, p.Errors)
			if e.Kind != netio.TooBig || e.MTU != 1300 || e.Local.Addr() != whole.Src || e.Remote != d.Remote || len(e.Data) < 100 || !bytes.HasPrefix(d.Data, e.Data) {
				t.Errorf("%v: %+v", dst, e)
			}
			if got := send(true); len(got.Data) > 1300 || p.Routes(nil, dst)[0].MTU != 1300 || send(false).More {
				t.Errorf("%v, after the error: %d bytes, routes %v", dst, len(got.Data), p.Routes(nil, dst))
			}
		}
	})
}
