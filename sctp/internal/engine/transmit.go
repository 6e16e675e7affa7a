package engine

import (
	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// transmit adds the association's DATA and SACK packets to b (§6.1). If b fills
// up, it goes on from there at the next call.
func (a *Association) transmit(now Time, b *netio.Batch) {
	a.ack.reports = 0
	a.advanceShutdown(now)
	a.trimLater(now)
	if a.state.sendsData() {
		for !b.Full() && a.resend(now, b) {
		}
		if a.flight.lost == 0 { // rule C
			a.sendNew(now, b)
		}
	}
	if a.ack.due && !b.Full() {
		a.sendSack(b)
	}
}

// rwnd returns the room that we believe the peer has (§6.2.1).
func (a *Association) rwnd() int { return a.peerWindow - a.flight.charged }

// fragmentSize returns the payload that fits every path in use (§7.3), and half
// of a small receive buffer, so that the peer can always make room for it.
func (a *Association) fragmentSize(data *path) int {
	room := a.chunkRoom(data)
	for _, p := range a.paths {
		if p.state == PathActive {
			room = min(room, a.chunkRoom(p))
		}
	}
	return min(room-wire.DataHeaderLen, a.peerBuffer/2&^3)
}

// sendNew sends queued messages as far as the windows and the burst limit allow.
func (a *Association) sendNew(now Time, b *netio.Batch) {
	p := a.dataPath()
	if !a.queue.hasUnsent() {
		p.limited, a.burst = p.limited && !p.open(), 0
		return
	}
	p.decay(now, p.rto.value, p.mss())
	if a.flight.charged == 0 {
		a.burst = max(a.burst, a.ep.cfg.MaxBurst) // no SACK is coming to allow more
	}
	limit, wantLarger := a.fragmentSize(p), false
	for a.burst > 0 && p.open() && a.mayCut(limit) { // rules D, B and A
		if b.Full() {
			return
		}
		a.burst--
		a.sendNewPacket(now, b, p, limit)
		wantLarger = wantLarger || a.queue.hasUnsent()
	}
	p.limited, a.burst = !p.open(), 0
	if wantLarger {
		a.raiseMTU(now)
	}
	// Rule A: nothing is outstanding, so if the window update is lost, only a
	// probe will find out.
	if a.queue.hasUnsent() && a.Idle() && a.probeWindowAt == 0 {
		a.probeWindowAt = now.Add(p.rto.value)
	}
}

// mayCut reports whether there is a new chunk and the peer has room for it.
func (a *Association) mayCut(limit int) bool {
	if !a.queue.hasUnsent() || a.flight.chunks.Len() >= maxOutstanding {
		return false
	}
	n, _ := a.queue.peek(limit)
	return charge(n) <= a.rwnd() || a.probeWindow
}

func (a *Association) sendNewPacket(now Time, b *netio.Batch, p *path, limit int) {
	first := a.flight.next()
	if p.timedAt == 0 { // §6.3.1 C4
		p.timedTSN, p.timedAt = first, now
	}
	if a.probeWindow {
		a.heardSack = false // only an answer to the probe shows that the path still works
	}
	n, key := a.queue.peek(limit)
	pkt := a.newDataPacket(b, p, n, key)
	for {
		pkt.add(a.flight.add(&a.queue, n, p))
		a.probeWindow, a.probeWindowAt = false, 0
		if !a.mayCut(limit) {
			break
		}
		var nextKey wire.KeyID
		n, nextKey = a.queue.peek(limit)
		// A message that has to be cut anyway starts in what is left. Full packets
		// are fewer, and being of one size they can leave as a train.
		if left := pkt.left(); a.queue.exceeds(limit) && left >= minCharge {
			n = min(n, left)
		}
		if nextKey != key || !pkt.fits(n) {
			break
		}
	}
	size := a.finishDataPacket(now, b, &pkt)
	for t, end := first, a.flight.next(); t != end; t++ {
		a.flight.at(t).packetSize = size
	}
}

// resendPathFor is §6.4: a chunk that timed out tries another path.
func (a *Association) resendPathFor(c *sentChunk) *path {
	if c.state == missing && c.path.state == PathActive {
		return c.path
	}
	if p := a.dataPath(); p != c.path {
		return p
	}
	return a.alternatePath(c.path)
}

// resend sends one packet of lost chunks, and reports whether it could.
func (a *Association) resend(now Time, b *netio.Batch) bool {
	f := &a.flight
	c := f.nextLost()
	if c == nil {
		a.resendNow = false
		return false
	}
	p := a.resendPathFor(c)
	p.decay(now, p.rto.value, p.mss())
	// §6.3.3 E3, §7.2.4 step 3. With nothing in flight it also probes the window.
	if !a.resendNow && (!p.open() || (charge(len(c.payload)) > a.rwnd() && f.charged > 0)) {
		p.limited = !p.open()
		return false
	}
	a.resendNow = false
	if c.TSN == f.cum+1 {
		p.t3 = 0 // §6.1: the oldest chunk restarts the timer
	}
	for _, q := range a.paths {
		if !q.timedTSN.Before(c.TSN) {
			q.timedAt = 0 // §6.3.1 C5
		}
	}
	key := c.key
	pkt := a.newDataPacket(b, p, len(c.payload), key)
	for {
		if c.state == missing && p == a.dataPath() {
			f.repairs.Push(repair{c.TSN, f.next()})
		}
		c.resent, c.moved = true, c.moved || c.path != p
		f.setState(c, inFlight, p)
		pkt.add(c)
		c.packetSize = uint16(len(pkt.b) + p.overhead)
		a.counters.Retransmits++
		if c = f.nextLost(); c == nil || c.key != key || !pkt.fits(len(c.payload)) || a.resendPathFor(c) != p {
			break
		}
	}
	if a.finishDataPacket(now, b, &pkt); len(pkt.b) > p.room() {
		a.raiseMTU(now)
	}
	return true
}

// A dataPacket is a packet that is being filled with DATA chunks.
type dataPacket struct {
	packet
	path *path
	last int // offset of the last chunk
}

// newDataPacket starts a packet whose first chunk will have n bytes of payload.
// A SACK that is owed rides along if it fits (§6.1).
func (a *Association) newDataPacket(b *netio.Batch, p *path, n int, key wire.KeyID) dataPacket {
	pkt := dataPacket{packet: a.newPacket(b.Reserve()), path: p}
	pkt.key = key
	if a.ack.owed() && a.ack.path == p && a.arrivals.plain() && wire.SackHeaderLen+wire.DataLen(n) <= a.chunkRoom(p) {
		a.appendSack(&pkt.packet)
	}
	pkt.prepare(wire.TypeData)
	return pkt
}

// left returns the most payload that another chunk could have.
func (pkt *dataPacket) left() int { return pkt.path.room() - len(pkt.b) - wire.DataHeaderLen }

func (pkt *dataPacket) fits(n int) bool { return n <= pkt.left() }

func (pkt *dataPacket) add(c *sentChunk) {
	pkt.last = len(pkt.b)
	pkt.b = wire.AppendData(pkt.b, c.DataHeader, c.payload)
}

// finishDataPacket sends pkt and returns its size at the IP layer.
func (a *Association) finishDataPacket(now Time, b *netio.Batch, pkt *dataPacket) uint16 {
	p := pkt.path
	if a.waitsForSack(p) {
		pkt.b[pkt.last+1] |= byte(wire.FlagImmediate)
	}
	if p.t3 == 0 { // §6.3.2 R1
		p.t3 = now.Add(p.rto.value)
	}
	p.lastSent = now
	if env, data := a.seal(&pkt.packet, p, p.source); p.source.IsValid() {
		b.Commit(env, data)
	}
	return uint16(len(pkt.b) + p.overhead)
}

// waitsForSack reports whether a delayed SACK would hold us up, which is what
// the I bit is for (§6.1).
func (a *Association) waitsForSack(p *path) bool {
	if !a.queue.hasUnsent() {
		return p.timedOut || a.flushing || a.state != Established
	}
	return p.timedOut || (a.rwnd() < p.mss() && p.flight < 2*p.mss())
}
