package simnet

import (
	"cmp"

	"github.com/tnlstack/tnl/internal/pool"
)

// A flight is a packet on its way:
//
//	Port.Send → Network.sent → depart → launch → Network.agenda → arrive → finish
//
// Send only queues it, because the sender may hold locks that a hook needs.
type flight struct {
	Packet
	arrival event
	buffer  *pool.Buffer
	origin  *Node // the first sender, also beyond a NAT; nil if not a node
	next    *flight
}

type flightQueue struct{ head, tail *flight }

func (q *flightQueue) push(f *flight) {
	if q.head == nil {
		q.head = f
	} else {
		q.tail.next = f
	}
	q.tail = f
}

func (q *flightQueue) pop() *flight {
	f := q.head
	if f != nil {
		q.head, f.next = f.next, nil
	}
	return f
}

// newFlight copies p. It needs n.mu.
func (n *Network) newFlight(p Packet, origin *Node) *flight {
	f := n.spare.pop()
	if f == nil {
		f = new(flight)
		f.arrival.run = f.arrive
	}
	f.Packet, f.origin, f.buffer = p, origin, pool.Copy(p.Data)
	f.Data = f.buffer.B
	return f
}

// Send puts a copy of packet on the link as if the port had sent it, whatever
// its source address. It meets the hooks and conditions like any other.
func (p *Port) Send(packet []byte) { p.forward(packet, p.node) }

func (p *Port) forward(packet []byte, origin *Node) {
	l, n := p.link, p.link.net
	dst := parseIP(packet).dst
	n.mu.Lock()
	defer n.mu.Unlock()
	f := n.newFlight(Packet{Data: packet, From: p, To: l.byAddr[dst], Sent: n.Elapsed()}, origin)
	if f.To == nil && p != l.gateway {
		f.To = l.gateway
	}
	f.Fate = f.obstacle()
	n.sent.push(f)
	n.pump.wake()
}

// obstacle returns the fault that stops f now, or FateDelivered. It needs n.mu.
func (f *flight) obstacle() Fate {
	switch {
	case f.From.link.cut || f.From.mute || f.To != nil && f.To.deaf:
		return FateCut
	case f.To == nil:
		return FateUnreachable
	case f.From.link.net.partitioned && f.origin != nil && f.To.node != nil && f.origin.group != f.To.node.group:
		return FatePartitioned
	}
	return FateDelivered
}

// depart takes f through the hooks, the capture and the link's narrowest hop.
func (f *flight) depart(hooks []*func(*Packet)) {
	l, n := f.From.link, f.From.link.net
	for _, hook := range hooks {
		if (*hook)(&f.Packet); f.Fate == FateDropped {
			break
		}
	}
	if len(hooks) > 0 { // Data may now be the hook's own memory
		f.buffer.B = f.buffer.B[:0]
		f.buffer.Append(f.Data)
		f.Data = f.buffer.B
	}
	if n.config.Capture != nil {
		n.config.Capture.Write(n.Now(), f.Data)
	}

	n.mu.Lock()
	conditions := f.From.channel.Conditions
	n.mu.Unlock()
	switch mtu := min(cmp.Or(conditions.PathMTU, l.mtu), l.mtu); {
	case !f.Fate.Arrived() || f.To == nil:
		f.finish()
	case len(f.Data) > mtu:
		f.squeeze(mtu, conditions.BlackHole)
	default:
		f.launch()
	}
}

// squeeze does what a router does with a packet too big for its next hop.
func (f *flight) squeeze(mtu int, silent bool) {
	n := f.From.link.net
	h := parseIP(f.Data)
	if h.src.Is4() && !h.dontFragment {
		for piece := range fragments(f.Data, mtu) {
			p := f.Packet
			p.Data = piece
			n.mu.Lock()
			part := n.newFlight(p, f.origin)
			n.mu.Unlock()
			part.launch()
		}
		f.recycle()
		return
	}
	if !silent && h.src.IsValid() && !h.isICMPError() {
		reply := Packet{Data: tooBig(f.Data, mtu), From: f.To, To: f.From, Sent: f.Sent}
		n.mu.Lock()
		n.sent.push(n.newFlight(reply, nil))
		n.mu.Unlock()
	}
	f.Fate = FateTooBig
	f.finish()
}

// launch applies the conditions, and schedules the arrival.
func (f *flight) launch() {
	n, c := f.From.link.net, &f.From.channel
	n.mu.Lock()
	fate, at := c.carry(n.Elapsed(), len(f.Data))
	if f.Fate = fate; !fate.Arrived() {
		n.mu.Unlock()
		f.finish()
		return
	}
	at = later(at, f.Delay)
	n.agenda.set(&f.arrival, at)
	if c.chance(c.Duplicate) {
		twin := n.newFlight(f.Packet, f.origin)
		twin.Fate = FateDuplicated
		n.agenda.set(&twin.arrival, at)
	}
	if len(f.Data) > 0 && c.chance(c.Corrupt) {
		bit := c.random.IntN(8 * len(f.Data))
		f.Data[bit/8] ^= 1 << (bit % 8)
		f.Fate = FateCorrupted
	}
	n.mu.Unlock()
}

func (f *flight) arrive() {
	n := f.From.link.net
	n.mu.Lock()
	f.Fate = cmp.Or(f.obstacle(), f.Fate)
	n.mu.Unlock()
	if f.Fate.Arrived() && f.To.node != nil && f.To.nic.Load() == nil {
		f.Fate = FateUnreachable
	}
	f.finish()
}

// finish tells the watchers, and delivers f if that is its fate.
func (f *flight) finish() {
	n := f.From.link.net
	n.mu.Lock()
	watchers := n.watchers
	n.mu.Unlock()
	for _, watch := range watchers {
		(*watch)(f.Packet)
	}
	if f.Fate.Arrived() && f.To != nil {
		if f.To.node == nil {
			f.To.receive(f)
		} else if c := f.To.nic.Load(); c != nil {
			c.deliver(f.Data)
		}
	}
	f.recycle()
}

func (f *flight) recycle() {
	n := f.From.link.net
	f.buffer.Release()
	n.mu.Lock()
	n.spare.push(f)
	n.mu.Unlock()
}
