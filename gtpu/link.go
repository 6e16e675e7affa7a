package gtpu

import (
	"sync"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/stack"
)

// Link returns the tunnel as a link for another stack, such as a simulated
// UE's. Attaching it takes the place of the tunnel's Handler or Relay, and
// drops what waits to be read. Closing it closes the tunnel, after any delivery
// that is running. An mtu of zero means [Tunnel.MTU]; a larger one leads to
// outer fragmentation.
func (t *Tunnel) Link(mtu int) stack.Link {
	if mtu <= 0 {
		mtu = t.MTU()
	}
	return &link{tunnel: t, mtu: mtu}
}

type link struct {
	tunnel *Tunnel
	mtu    int

	mu       sync.RWMutex // read-locked during a delivery, which Close waits for
	receiver stack.Receiver
}

var innerBatches = sync.Pool{New: func() any { return new([netio.BatchSize]stack.Packet) }}

func (l *link) MTU() int { return l.mtu }

func (l *link) Attach(r stack.Receiver) {
	l.mu.Lock()
	l.receiver = r
	l.mu.Unlock()
	if _, err := l.tunnel.modify(func(c *TunnelConfig) { c.Handler, c.Relay = l.deliver, nil }); err != nil {
		r.LinkChanged(err)
	} else if in := l.tunnel.inbox.Load(); in != nil {
		// Nobody will read these, and r may not be ready to take them yet.
		unread := in.takeAll()
		l.tunnel.drop(unread.len())
		unread.discard()
	}
}

func (l *link) deliver(_ *Tunnel, packets []Packet) {
	array := innerBatches.Get().(*[netio.BatchSize]stack.Packet)
	defer innerBatches.Put(array)
	inner := array[:0]
	for i := range packets {
		if len(packets[i].Payload) > 0 {
			inner = append(inner, stack.Packet{Data: packets[i].Payload})
		}
	}
	defer clear(inner)
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.receiver != nil && len(inner) > 0 {
		l.receiver.Receive(inner)
	}
}

func (l *link) Send(inner []stack.Packet) error {
	t := l.tunnel
	t.ep.sending.RLock()
	defer t.ep.sending.RUnlock()
	s, b := t.state.Load(), batch{ep: t.ep}
	for i := range inner {
		one := []Packet{{Payload: inner[i].Data}}
		if err := s.check(one); err == nil {
			b.add(t, s, one, false)
		} else if b.err == nil {
			b.err = err
		}
	}
	return b.flush()
}

func (l *link) Close() error {
	l.mu.Lock()
	l.receiver = nil
	l.mu.Unlock()
	return l.tunnel.Close()
}
