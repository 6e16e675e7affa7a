package host

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ports"
	"github.com/tnlstack/tnl/stack"
)

// bindSCTP claims the port and opens what carriers it lacks. It needs host.mu.
func (k *socket) bindSCTP() error {
	h, b := k.host, k.Binding
	if h.rawSCTP() {
		if err := checkRawSCTP(); err != nil {
			return err
		}
	}
	if err := h.each(b.Addrs, h.canUseWildcards(), k.useCarrier); err != nil {
		return err
	}
	var err error
	ports.Pick(b.Port, h.Rand(), func(port uint16) bool {
		k.Binding.Port = port
		err = k.claim()
		return !errors.Is(err, stack.ErrPortInUse)
	})
	if errors.Is(err, stack.ErrPortInUse) {
		return ports.InUse(b, err)
	}
	return err
}

func (k *socket) claim() error {
	h, b := k.host, k.Binding
	unlock := func() {}
	if h.rawSCTP() {
		// The kernel knows nothing of these ports, so processes agree among themselves.
		var err error
		if unlock, err = lockPort(b.Port, b.Addrs); err != nil {
			return err
		}
	}
	if !h.sctp.Claim(b.Port, b.Addrs, k) {
		unlock()
		return stack.ErrPortInUse
	}
	k.unlock = unlock
	return nil
}

// canUseWildcards reports false when a UDP carrier on one address is in the
// way of one on all.
func (h *Host) canUseWildcards() bool {
	for a := range h.carriers {
		if !a.IsUnspecified() {
			return false
		}
	}
	return h.system.hasWildcard()
}

func (k *socket) useCarrier(addr netip.Addr) (err error) {
	h := k.host
	port := h.cfg.SCTPOverUDP.Port
	for _, c := range h.carriers {
		if c.covers(addr) {
			k.use(c)
			return nil
		}
		port = c.local.Port() // RFC 6951 §5.1: one port for the whole stack
	}
	var c *conn
	switch {
	case !h.rawSCTP():
		if c, err = h.openUDP(netip.AddrPortFrom(addr, port), newDemux); errors.Is(err, stack.ErrPortInUse) {
			return fmt.Errorf("carrying SCTP in %w", err)
		}
	case addr.Is4():
		c, err = h.open(netip.AddrPortFrom(netip.IPv4Unspecified(), 0), true, newDemux)
	default:
		c, err = h.open(netip.AddrPortFrom(netip.IPv6Unspecified(), 0), true, newDemux)
	}
	if err == nil {
		h.carriers[c.local.Addr()] = c
		k.use(c)
	}
	return err
}

// A demux is the Handler of a carrier. It finds each packet's socket.
type demux struct{ *conn }

func newDemux(c *conn) netio.Handler { return demux{c} }

func (m demux) HandleDatagrams(batch []netio.Datagram) {
	h := m.host
	for len(batch) > 0 {
		n := 1
		if len(batch[0].Data) < ip.SCTPLen {
			h.count(&h.stats.Malformed, 1)
			batch = batch[n:]
			continue
		}
		addr := batch[0].Local.Addr()
		_, port := ip.Ports(batch[0].Data)
		for ; n < len(batch) && len(batch[n].Data) >= ip.SCTPLen && batch[n].Local.Addr() == addr; n++ {
			if _, next := ip.Ports(batch[n].Data); next != port {
				break
			}
		}
		if k := h.sctp.Find(addr, port); k != nil {
			k.Handler.HandleDatagrams(batch[:n])
		} else {
			m.unclaimed(batch[:n])
		}
		batch = batch[n:]
	}
}

func (m demux) unclaimed(batch []netio.Datagram) {
	h := m.host
	h.count(&h.stats.NoPort, uint64(len(batch)))
	if m.raw {
		return
	}
	for _, d := range batch {
		h.strays.Answer(time.Since(h.epoch), d, func(b *netio.Batch) error { return m.transmit(b.Datagrams()) })
	}
}

func (m demux) HandleICMP(e netio.ICMPError) {
	if len(e.Data) < 4 {
		return // RFC 6951 §5.5: too little was quoted to tell whose it is
	}
	port, _ := ip.Ports(e.Data)
	if k := m.host.sctp.Find(e.Local.Addr(), port); k != nil {
		k.Handler.HandleICMP(e)
	}
}
