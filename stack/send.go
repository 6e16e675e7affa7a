package stack

import (
	"cmp"
	"fmt"
	"net/netip"
	"sync"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
)

// Send writes each datagram's headers into its headroom, and gives each run of
// packets for one link to that link in one call.
func (k *socket) Send(b *netio.Batch) error {
	s := k.stack
	if k.closed.Load() || s.closed.Load() {
		return errClosed
	}
	out := s.newOutput()
	var (
		local, remote netip.Addr
		h             ip.Header
		w             way
	)
	datagrams := b.Datagrams()
	for i := range datagrams {
		d := &datagrams[i]
		if i == 0 || d.Local.Addr() != local || d.Remote.Addr() != remote {
			local, remote = d.Local.Addr(), d.Remote.Addr()
			h.Dst = remote.Unmap().WithZone("")
			w = k.way(local.Unmap(), h.Dst)
			h.Src = w.source
			out.aim(w.nic, h.Dst)
		}
		if w.nic == nil {
			out.fail(&s.stats.NoRoute, k.whyNoWay(local.Unmap(), h.Dst))
			continue
		}
		start, udp := ip.HeaderLen(h.Dst), 0
		h.Protocol, h.TOS, h.DF, h.ID = ip.SCTP, d.TOS, !d.Fragment, 0
		if k.inUDP() {
			h.Protocol, udp = ip.UDP, ip.UDPLen
		}
		packet := b.Frame(i, start+udp)
		mtu := out.mtu(&d.Envelope)
		fits := len(packet) <= mtu
		if !fits && (!d.Fragment || len(packet)-start > ip.MaxPayload(h.Dst)) {
			out.tooBig(packet)
			continue
		}
		if d.Fragment && fits && h.Dst.Is4() {
			h.ID = s.ids.whole(h.Dst)
		}
		h.Put(packet)
		if k.Protocol == netio.UDP {
			ip.PutUDP(packet, start, k.Binding.Port, d.Remote.Port())
		} else if udp != 0 {
			ip.PutUDP(packet, start, s.encap.Port, cmp.Or(d.Remote.Port(), s.encap.PeerPort))
		}
		if fits {
			out.add(Packet{Data: packet, Verified: udp != 0})
		} else {
			out.addFragments(h, packet[start:], mtu)
		}
	}
	return out.finish()
}

func (k *socket) way(local, remote netip.Addr) way {
	switch {
	case !local.IsValid() || local.IsUnspecified():
		return k.stack.bestWay(remote, k.Binding.Addrs...)
	case k.bound(local):
		return k.stack.bestWay(remote, local)
	}
	return way{}
}

func (k *socket) whyNoWay(local, remote netip.Addr) error {
	if ip.IsUnicast(local) && (!k.bound(local) || k.stack.table.Load().owner(local) == nil) {
		return fmt.Errorf("sending from %v: %w", local, ErrNotLocal)
	}
	return fmt.Errorf("%w to %v; add a route, and a local address of its IP version", ErrNoRoute, remote)
}

// An output gathers the packets of one call into batches for the links.
type output struct {
	stack   *Stack
	nic     *nic
	dst     netip.Addr
	linkMTU int
	pathMTU int // zero until it is needed
	packets []Packet
	pieces  *netio.Batch // holds the fragments among packets
	err     error
}

var outputs = sync.Pool{New: func() any { return new(output) }}

func (s *Stack) newOutput() *output {
	o := outputs.Get().(*output)
	o.stack = s
	return o
}

// aim says where the next packets go.
func (o *output) aim(n *nic, dst netip.Addr) {
	if n != o.nic && n != nil {
		o.flush()
		o.nic, o.linkMTU = n, max(n.link.MTU(), ip.MinMTU4)
	}
	o.dst, o.pathMTU = dst, 0
}

// mtu returns the largest packet that can go whole. One that may not be
// fragmented is held only to the link's MTU, so that its sender can probe.
func (o *output) mtu(env *netio.Envelope) int {
	if !env.Fragment {
		return o.linkMTU
	}
	if o.pathMTU == 0 {
		o.pathMTU = min(o.linkMTU, o.stack.pathMTUs.get(o.dst, o.stack.now))
	}
	if env.PathMTU != 0 {
		return min(o.pathMTU, ip.ClampMTU(o.dst, int(env.PathMTU)))
	}
	return o.pathMTU
}

func (o *output) add(p Packet) { o.packets = append(o.packets, p) }

func (o *output) addFragments(h ip.Header, payload []byte, mtu int) {
	if o.pieces == nil {
		o.pieces = netio.NewBatch()
	}
	h.ID = o.stack.ids.fragmented(h.Dst)
	for offset := 0; offset < len(payload); {
		if o.pieces.Full() {
			o.flush()
		}
		var piece []byte
		piece, offset = h.AppendFragment(o.pieces.Reserve(), payload, offset, mtu)
		o.pieces.Commit(netio.Envelope{}, piece)
		o.add(Packet{Data: piece})
	}
	o.stack.count(&o.stack.stats.Fragmented, 1)
}

func (o *output) tooBig(packet []byte) {
	o.fail(&o.stack.stats.TooBig,
		fmt.Errorf("%w: %d bytes for %v, and the MTU of %s is %d", ErrTooBig, len(packet), o.dst, o.nic.name, o.linkMTU))
}

func (o *output) fail(counter *uint64, err error) {
	o.stack.count(counter, 1)
	o.err = cmp.Or(o.err, err)
}

func (o *output) flush() {
	if len(o.packets) == 0 {
		return
	}
	s := o.stack
	s.record(o.packets, false)
	s.countTraffic(&s.stats.PacketsSent, &s.stats.BytesSent, o.packets)
	if err := o.nic.link.Send(o.packets); err != nil {
		o.fail(&s.stats.LinkErrors, fmt.Errorf("sending on %s: %w", o.nic.name, err))
	}
	clear(o.packets)
	o.packets = o.packets[:0]
	if o.pieces != nil {
		o.pieces.Reset()
	}
}

// finish sends what is left, recycles o and returns the first error.
func (o *output) finish() error {
	o.flush()
	if o.pieces != nil {
		o.pieces.Release()
	}
	err := o.err
	*o = output{packets: o.packets}
	outputs.Put(o)
	return err
}
