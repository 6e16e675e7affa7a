package engine

import (
	"net/netip"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/pool"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A packet is an outgoing packet under construction. It puts an AUTH chunk in
// front of the first chunk that the peer wants authenticated (RFC 4895 §6.2).
type packet struct {
	b      []byte
	auth   *authState
	key    wire.KeyID
	authAt int // zero while there is no AUTH chunk
}

func (a *Association) newPacket(dst []byte) packet {
	pkt := packet{b: wire.AppendHeader(dst, a.ep.port, a.peerPort, a.peerTag), auth: a.auth}
	if a.auth != nil {
		pkt.key = a.auth.active
	}
	return pkt
}

// prepare is called before appending a chunk of type t.
func (pkt *packet) prepare(t wire.ChunkType) {
	if pkt.auth != nil && pkt.authAt == 0 && pkt.auth.peerRequires.has(t) {
		pkt.authAt = len(pkt.b)
		pkt.key = pkt.auth.usable(pkt.key)
		pkt.b = pkt.auth.appendChunk(pkt.b, pkt.key)
	}
}

// seal finishes pkt, and returns it with its envelope.
func (a *Association) seal(pkt *packet, p *path, local netip.Addr) (netio.Envelope, []byte) {
	if pkt.authAt != 0 {
		pkt.auth.sign(pkt.b[pkt.authAt:])
	}
	a.counters.PacketsSent++
	p.packetsSent++
	env := a.envelope(p, local)
	if len(pkt.b) > p.room() { // §6.9: a chunk cannot be cut again, so IP must
		env.Fragment, env.PathMTU = true, uint16(p.mtu.current)
	}
	return env, wire.Seal(pkt.b)
}

func (a *Association) envelope(p *path, local netip.Addr) netio.Envelope {
	return netio.Envelope{
		Local:  netip.AddrPortFrom(local, 0),
		Remote: netip.AddrPortFrom(p.addr, p.udpPort),
		TOS:    a.ep.cfg.TOS,
	}
}

// control builds a packet of control chunks.
func (a *Association) control(p *path, local netip.Addr, chunks []byte) controlPacket {
	buf := pool.Get(wire.HeaderLen + a.auth.overhead() + len(chunks))
	pkt := a.newPacket(buf.B)
	for c, rest := wire.NextChunk(chunks); c != nil; c, rest = wire.NextChunk(rest) {
		pkt.prepare(c.Type())
		pkt.b = append(pkt.b, c[:len(c):len(c)]...)
		pkt.b = append(pkt.b, make([]byte, wire.Padded(len(c))-len(c))...)
	}
	out := controlPacket{buf: buf}
	out.env, buf.B = a.seal(&pkt, p, local)
	return out
}

// post queues a packet of control chunks. With no route to p it is lost, as it
// would be further along, and the same timer recovers.
func (a *Association) post(p *path, local netip.Addr, chunks []byte) {
	if local.IsValid() {
		a.ep.outbox.Push(a.control(p, local, chunks))
	}
}

func (a *Association) postChunk(p *path, t wire.ChunkType) {
	a.post(p, p.source, wire.AppendChunk(a.ep.chunks[:0], t, 0, nil))
}

// replyPath returns where an answer goes: back to the sender (§6.4), unless
// that address is unconfirmed (§5.4).
func (a *Association) replyPath(in *inbound) *path {
	if in.path.state == PathUnconfirmed {
		return a.dataPath()
	}
	return in.path
}

// localFor returns the source address for an answer sent on p: the one that
// the peer chose, if the answer goes straight back.
func (in *inbound) localFor(p *path) netip.Addr {
	if p.addr == in.source() {
		return in.env.Local.Addr()
	}
	return p.source
}

// reply adds chunks to the one packet that may answer in (§12.4). What does
// not fit, or is for another address, is dropped.
func (a *Association) reply(in *inbound, p *path, chunks []byte) {
	e := a.ep
	if in.replyTo != nil && (in.replyTo != p || len(e.replies)+len(chunks) > a.chunkRoom(p)) {
		e.stats.RepliesSuppressed++
		return
	}
	in.replyTo, e.replies = p, append(e.replies, chunks...)
}

func (a *Association) replyError(in *inbound, code wire.CauseCode, info []byte) {
	if a.state != CookieWait { // in which there is no tag to send it under
		a.ep.chunks = wire.AppendCauseChunk(a.ep.chunks[:0], wire.TypeError, 0, code, info)
		a.reply(in, a.replyPath(in), a.ep.chunks)
	}
}

func (a *Association) flushReplies(in *inbound) {
	switch e := a.ep; {
	case in.replyTo == nil || a.state == CookieWait:
	case e.outbox.Len() >= maxOutbox:
		e.stats.RepliesSuppressed++
	default:
		a.post(in.replyTo, in.localFor(in.replyTo), e.replies)
	}
}

// chunkRoom returns how many bytes of chunks fit in a packet on p.
func (a *Association) chunkRoom(p *path) int { return p.room() - wire.HeaderLen - a.auth.overhead() }
