package host

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"syscall"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/stack"
)

// A system opens the operating system's sockets.
type system interface {
	// open binds a socket for c, and sets the port in c.local if it was zero.
	open(c *conn) (osSocket, error)
	// hasWildcard reports whether a socket bound to every address can tell and
	// choose the local address of each datagram.
	hasWildcard() bool
	offloads(off bool) Offloads
}

// An osSocket is a UDP or raw socket of one IP version.
type osSocket interface {
	// serve calls its conn's receive and receiveICMP until close.
	serve()
	// send returns how many datagrams went, and what stopped the next one.
	send(datagrams []netio.Datagram) (int, error)
	overruns() uint64
	// close frees the port at once, and does not wait for serve.
	close()
}

// A conn is an osSocket with counters and capture.
type conn struct {
	osSocket
	host    *Host
	local   netip.AddrPort // unspecified for all addresses of one IP version
	raw     bool
	handler netio.Handler
	users   int // guarded by host.mu
}

func (h *Host) open(local netip.AddrPort, raw bool, handler func(*conn) netio.Handler) (*conn, error) {
	c := &conn{host: h, local: local, raw: raw}
	c.handler = handler(c)
	var err error
	if c.osSocket, err = h.system.open(c); err != nil {
		return nil, err
	}
	h.readers.Go(c.serve)
	return c, nil
}

// covers reports whether c can send from the local address addr.
func (c *conn) covers(addr netip.Addr) bool {
	own := c.local.Addr()
	return own == addr || own.IsUnspecified() && own.Is4() == addr.Is4()
}

func (c *conn) overhead() int {
	if c.raw {
		return ip.HeaderLen(c.local.Addr())
	}
	return ip.HeaderLen(c.local.Addr()) + ip.UDPLen
}

func (c *conn) receive(datagrams []netio.Datagram) {
	stats := &c.host.stats
	c.account(&stats.PacketsReceived, &stats.BytesReceived, datagrams)
	if c.host.cfg.Capture != nil {
		for _, d := range datagrams {
			c.record(d.Remote, d.Local, d)
		}
	}
	c.handler.HandleDatagrams(datagrams)
}

func (c *conn) receiveICMP(e netio.ICMPError) {
	c.host.count(&c.host.stats.ICMPErrors, 1)
	if e.Kind == netio.TooBig {
		c.host.routes.forget(e.Remote.Addr())
	}
	c.handler.HandleICMP(e)
}

// transmit sends all that it can, and returns the first error.
func (c *conn) transmit(datagrams []netio.Datagram) (first error) {
	stats := &c.host.stats
	if c.host.cfg.Capture != nil { // before sending, or an answer could be recorded first
		for _, d := range datagrams {
			c.record(netip.AddrPortFrom(c.source(d), c.local.Port()), d.Remote, d)
		}
	}
	for len(datagrams) > 0 {
		n, err := c.send(datagrams)
		c.account(&stats.PacketsSent, &stats.BytesSent, datagrams[:n])
		if err != nil {
			first = cmp.Or(first, c.sendError(err, datagrams[n]))
			n++
		}
		datagrams = datagrams[n:]
	}
	return first
}

func (c *conn) sendError(err error, d netio.Datagram) error {
	h, local := c.host, d.Local.Addr()
	counter := &h.stats.LinkErrors
	switch {
	case errors.Is(err, syscall.EMSGSIZE):
		counter, err = &h.stats.TooBig, stack.ErrTooBig
	case !errors.Is(err, syscall.ENETUNREACH) && !errors.Is(err, syscall.EHOSTUNREACH) && !errors.Is(err, syscall.EINVAL):
	case ip.IsUnicast(local) && !h.isLocal(local):
		counter, err = &h.stats.NoRoute, fmt.Errorf("%v is %w", local, stack.ErrNotLocal)
	default:
		counter, err = &h.stats.NoRoute, fmt.Errorf("%w (%w)", stack.ErrNoRoute, err)
	}
	h.count(counter, 1)
	return fmt.Errorf("sending %d bytes to %v: %w", len(d.Data), d.Remote.Addr(), err)
}

func (c *conn) account(packets, bytes *uint64, datagrams []netio.Datagram) {
	n := len(datagrams) * c.overhead()
	for i := range datagrams {
		n += len(datagrams[i].Data)
	}
	c.host.statsMu.Lock()
	*packets += uint64(len(datagrams))
	*bytes += uint64(n)
	c.host.statsMu.Unlock()
}

// source returns the address that d will leave from.
func (c *conn) source(d netio.Datagram) netip.Addr {
	if ip.IsUnicast(d.Local.Addr()) {
		return d.Local.Addr()
	}
	if own := c.local.Addr(); !own.IsUnspecified() {
		return own
	}
	return cmp.Or(c.host.routes.lookup(netip.Addr{}, d.Remote.Addr()).Source, c.local.Addr())
}

func (c *conn) record(src, dst netip.AddrPort, d netio.Datagram) {
	h := ip.Header{Src: src.Addr(), Dst: dst.Addr(), Protocol: ip.UDP, TOS: d.TOS}
	start, n := ip.HeaderLen(h.Dst), c.overhead()+len(d.Data)
	if n-start > ip.MaxPayload(h.Dst) {
		return
	}
	buf := pool.Get(n)
	defer buf.Release()
	packet := buf.B[:n]
	copy(packet[c.overhead():], d.Data)
	if c.raw {
		h.Protocol = ip.SCTP
	}
	h.Put(packet)
	if !c.raw {
		ip.PutUDP(packet, start, src.Port(), dst.Port())
	}
	c.host.cfg.Capture.Write(time.Now(), packet)
}
