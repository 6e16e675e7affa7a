package engine

import (
	"errors"
	"net/netip"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// This file is the data receiver (§6.2): what it takes in, and when it says so.

// maxPacketsPerSack caps how many packets share a SACK when they arrive in one
// batch. Otherwise it is two.
const maxPacketsPerSack = 16

// ackState is what the peer has not been told yet.
type ackState struct {
	due     bool // a SACK goes at the next Transmit
	at      Time // or when this expires
	packets int  // with DATA, since the last SACK
	reports int  // SACKs with gaps since the last Transmit

	path  *path // where the last DATA came from (§6.7),
	local netip.Addr

	offered  int // the window as the peer sees it
	promised int // or has seen it: a large message shrinks it as it completes
}

func (s *ackState) owed() bool { return s.due || s.at != 0 }

// A dataSummary is what the DATA chunks of one packet call for.
type dataSummary struct {
	any       bool
	immediate bool // an acknowledgement without delay
	sack      bool // that only a SACK can give
}

func (a *Association) receiveData(in *inbound, d wire.Data) {
	if !a.state.receivesData() {
		return
	}
	h, payload := d.Header(), d.Payload()
	if len(payload) == 0 {
		a.abort(&Abort{Code: wire.CauseNoUserData, Info: be.AppendUint32(nil, uint32(h.TSN))})
		return
	}
	in.data.any = true
	in.data.immediate = in.data.immediate || h.Flags.Has(wire.FlagImmediate) || a.arrivals.hasGaps()
	switch r := &a.arrivals; {
	case r.inRange(h.TSN) && r.duplicate(h.TSN):
		a.counters.Duplicates++
		in.data.sack = true
	case !r.inRange(h.TSN) || !a.hasRoomFor(h.TSN):
		a.counters.WindowDrops++
		in.data.sack = true
	default:
		a.ack.offered = max(a.ack.offered-charge(len(payload)), 0)
		a.ack.promised = max(a.ack.promised-charge(len(payload)), 0)
		if why := a.store(in, &h, payload); why != nil {
			if errors.Is(why, ErrMessageTooLarge) {
				a.ep.stats.OversizeMessages++
			}
			a.abort(why)
		}
	}
}

// hasRoomFor is the receive window's rule. Where §6.2 would drop acknowledged
// chunks to make room for one that fills a gap, we let the buffer run over, up
// to twice its size; and past that, only for what the reader is waiting for.
func (a *Association) hasRoomFor(t wire.TSN) bool {
	if room := a.inbox.free() > 0 || a.ack.promised > 0; room || t.After(a.arrivals.highest) {
		return room
	}
	return !a.inbox.overfull() || (t == a.arrivals.cum+1 && a.inbox.messages == 0)
}

func (a *Association) store(in *inbound, h *wire.DataHeader, payload []byte) (why *Abort) {
	r, box, cfg := &a.reassembly, &a.inbox, &a.ep.cfg
	a.arrivals.add(h.TSN)
	switch inOrder := h.TSN == a.arrivals.cum; {
	case uint16(h.Stream) >= a.inStreams: // §6.5
		a.counters.InvalidStreams++
		a.replyError(in, wire.CauseInvalidStream, be.AppendUint32(nil, uint32(h.Stream)<<16))
		if inOrder {
			why = r.skip()
		}
	case inOrder:
		why = r.inOrder(box, h, payload, cfg.MaxMessageSize)
	default:
		why = r.early(box, h, payload, cfg.MaxMessageSize)
	}
	for why == nil && a.arrivals.advance() {
		why = r.catchUp(box, a.arrivals.cum, cfg.MaxMessageSize)
	}
	return why
}

// acknowledge decides, once per packet, when its DATA is acknowledged.
func (a *Association) acknowledge(in *inbound) {
	if !in.data.any {
		return
	}
	s, cfg := &a.ack, &a.ep.cfg
	a.reassembly.makeRoom(&a.inbox, cfg.PartialDelivery)
	if a.inbox.messages > 0 {
		a.announce()
	}
	first := s.path == nil // §5.1
	s.path = a.replyPath(in)
	s.local = in.localFor(s.path)
	s.packets++
	gaps := a.arrivals.hasGaps()
	switch {
	case a.state == ShutdownSent: // §9.2
		a.replyShutdown(in)
		// A SHUTDOWN carries no window, which a sender that sets the I bit may be waiting for.
		s.due = s.due || gaps || in.data.sack || in.data.immediate
	case in.replyTo == nil && (s.packets >= maxPacketsPerSack || (gaps && s.reports < missThreshold)):
		// §7.2.4: a batch must yield the three reports that its packets would have.
		a.postSack()
	case first || gaps || in.data.sack || in.data.immediate || s.packets > 1 || cfg.SackDelay == 0:
		s.due = true
	case s.at == 0:
		s.at = in.now.Add(cfg.SackDelay)
	}
	a.updateWindow()
	// §12.4: one packet in answer to one.
	if room := a.chunkRoom(s.path) - len(a.ep.replies); s.due && in.replyTo == s.path && room >= wire.SackHeaderLen {
		a.ep.replies = a.appendSackChunk(a.ep.replies, room)
	}
}

// updateWindow sends a SACK when the peer may be waiting for room that we now
// have: a quarter of the buffer (§6.2), or all that it is going to get.
func (a *Association) updateWindow() {
	b, offered := &a.inbox, a.ack.offered
	if offered >= b.size/2 || a.ack.path == nil || !a.state.receivesData() {
		return
	}
	if gain := b.free() - offered; gain >= b.size/4 || (gain > 0 && b.messages == 0 && offered < minWindow && !a.arrivals.hasGaps()) {
		a.ack.due = true
		a.touch()
	}
}

// advertise returns a_rwnd. It does not grow in small steps, which would
// invite small packets (RFC 1122 §4.2.3.3).
func (a *Association) advertise() uint32 {
	b, s := &a.inbox, &a.ack
	if free := b.free(); free < s.offered || free-s.offered >= min(b.size/4, minWindow) || b.messages == 0 {
		s.offered, s.promised = free, max(s.promised, free)
	}
	return uint32(s.offered)
}

func (a *Association) appendSack(pkt *packet) {
	pkt.prepare(wire.TypeSack)
	pkt.b = a.appendSackChunk(pkt.b, a.chunkRoom(a.ack.path))
}

// appendSackChunk appends a SACK of at most room bytes, which settles what is owed.
func (a *Association) appendSackChunk(dst []byte, room int) []byte {
	e, r, s := a.ep, &a.arrivals, &a.ack
	entries := (room - wire.SackHeaderLen) / 4
	var all bool
	if e.gaps, all = r.appendGaps(e.gaps[:0], min(entries, e.cfg.MaxGapBlocks)); !all {
		a.counters.GapsTruncated++
	}
	dst = wire.AppendSack(dst, r.cum, a.advertise(), e.gaps, r.duplicates[:min(len(r.duplicates), entries-len(e.gaps))])
	r.duplicates = r.duplicates[:0]
	s.due, s.at, s.packets = false, 0, 0
	return dst
}

// sendSack adds a packet with just a SACK to b.
func (a *Association) sendSack(b *netio.Batch) {
	pkt := a.newPacket(b.Reserve())
	a.appendSack(&pkt)
	b.Commit(a.seal(&pkt, a.ack.path, a.ack.local))
}

// postSack queues a SACK of how things stand now, before the batch goes on.
func (a *Association) postSack() {
	if a.ep.outbox.Len() >= maxOutbox {
		a.ack.due = true
		return
	}
	if a.arrivals.hasGaps() {
		a.ack.reports++
	}
	a.ep.chunks = a.appendSackChunk(a.ep.chunks[:0], a.chunkRoom(a.ack.path))
	a.post(a.ack.path, a.ack.local, a.ep.chunks)
}
