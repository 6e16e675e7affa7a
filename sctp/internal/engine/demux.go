package engine

import (
	"errors"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ratelimit"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// An inbound is the packet being processed.
type inbound struct {
	wire.Packet
	env netio.Envelope
	now Time

	// Set once it is known to belong to an association.
	path      *path
	replyTo   *path // where the chunks in Endpoint.replies will go
	authentic bool  // a valid AUTH covers the chunks from here on
	data      dataSummary
}

func (in *inbound) source() netip.Addr { return in.env.Remote.Addr() }

// Receive processes one packet, which it only borrows.
func (e *Endpoint) Receive(now Time, d *netio.Datagram) {
	e.stats.PacketsReceived++
	p, err := wire.Parse(d.Data)
	if err != nil {
		if errors.Is(err, wire.ErrChecksum) {
			e.stats.BadChecksum++
		} else {
			e.stats.Malformed++
		}
		return
	}
	in := &inbound{Packet: p, env: d.Envelope, now: now}
	first, rest := wire.NextChunk(p.Body())
	switch {
	case !Unicast(in.source()) || !Unicast(d.Local.Addr()): // §8.4 rule 1
		e.stats.OutOfTheBlue++
	case first.Type() == wire.TypeInit || p.Tag() == 0:
		e.receiveInit(in)
	case first.Type() == wire.TypeCookieEcho:
		e.receiveCookie(in, nil, p.Body())
	case first.Type() == wire.TypeAuth && len(rest) > 0 && wire.ChunkType(rest[0]) == wire.TypeCookieEcho:
		e.receiveCookie(in, first, rest) // RFC 4895 §6.3
	case first.Type() == wire.TypeInitAck:
		e.receiveInitAck(in)
	default:
		if a := e.byPeer[netip.AddrPortFrom(in.source(), p.SrcPort())]; a != nil {
			a.receive(in)
		} else {
			e.stray(in)
		}
	}
}

// stray answers a packet that belongs to no association (§8.4).
func (e *Endpoint) stray(in *inbound) {
	e.stats.OutOfTheBlue++
	e.chunks = wire.AppendStrayReply(e.chunks[:0], in.Packet)
	if reply := wire.Packet(e.chunks); len(reply) > 0 && e.mayReply(in, &e.strayRate) {
		e.post(in.env, in.SrcPort(), reply.Tag(), reply.Body())
	}
}

// refuse answers a handshake chunk with an ABORT or ERROR, keeping no state.
func (e *Endpoint) refuse(in *inbound, tag wire.Tag, t wire.ChunkType, why *Abort) {
	e.stats.Refused++
	if e.mayReply(in, &e.strayRate) {
		e.chunks = wire.AppendCauseChunk(e.chunks[:0], t, 0, why.Code, why.Info)
		e.post(in.env, in.SrcPort(), tag, e.chunks)
	}
}

// mayReply decides whether to answer a packet whose source anyone could forge.
func (e *Endpoint) mayReply(in *inbound, rate *ratelimit.Limiter) bool {
	if e.outbox.Len() < maxOutbox && rate.Allow(time.Duration(in.now)) {
		return true
	}
	e.stats.RepliesSuppressed++
	return false
}

// receive checks the verification tag (§8.5), then processes the chunks.
func (a *Association) receive(in *inbound) {
	if a.state.opening() && contains(in.Packet, wire.TypeShutdownAck) {
		a.ep.stray(in) // §8.5.1 E
		return
	}
	want := a.localTag
	if reflects(in.Packet) { // §8.5.1 B, C
		want = a.peerTag
	}
	if in.Tag() != want {
		a.ep.stats.BadTag++
		return
	}
	a.begin(in)
	a.process(in, in.Body())
}

func contains(p wire.Packet, t wire.ChunkType) bool {
	for c := range p.Chunks() {
		if c.Type() == t {
			return true
		}
	}
	return false
}

// reflected reports whether c has a T bit, and it is set.
func reflected(c wire.Chunk) bool {
	return (c.Type() == wire.TypeAbort || c.Type() == wire.TypeShutdownComplete) && c.Flags().Has(wire.FlagReflected)
}

func reflects(p wire.Packet) bool {
	for c := range p.Chunks() {
		if reflected(c) {
			return true
		}
	}
	return false
}

// begin notes a packet that has proved to be the peer's.
func (a *Association) begin(in *inbound) {
	a.touch()
	a.counters.PacketsReceived++
	a.ep.replies = a.ep.replies[:0]
	if in.path = a.pathTo(in.source()); in.path == nil {
		in.path = a.dataPath() // a handshake chunk from an address that it did not list
	} else {
		in.path.udpPort = in.env.Remote.Port() // RFC 6951 §5.4
	}
	if a.state == ShutdownSent {
		a.errors = 0 // §9.2: the peer is alive, and may be draining its queue
	}
}

// process handles chunks in their order (§6.10), then answers them together.
func (a *Association) process(in *inbound, chunks []byte) {
	for len(chunks) > 0 && a.state != Closed {
		c, rest := wire.NextChunk(chunks)
		if c == nil || !c.Valid() {
			a.ep.stats.Malformed++
			break
		}
		if c.Type() == wire.TypeAuth && a.auth != nil {
			if !a.receiveAuth(in, chunks) {
				break
			}
		} else if a.admits(in, c) && !a.receiveChunk(in, c) {
			break
		}
		chunks = rest
	}
	if a.state != Closed { // §9.1: a packet with an ABORT gets no answer
		a.acknowledge(in)
		a.flushReplies(in)
	}
}

// admits applies the rules that go chunk by chunk. A reflected tag vouches only
// for the chunk with the T bit, and some chunks need an AUTH (RFC 4895 §6.3).
func (a *Association) admits(in *inbound, c wire.Chunk) bool {
	switch {
	case in.Tag() != a.localTag && !reflected(c):
		a.ep.stats.BadTag++
	case a.auth != nil && !in.authentic && a.ep.cfg.Auth.requires(c.Type()):
		a.ep.stats.AuthFailures++
	default:
		return true
	}
	return false
}

// receiveChunk reports whether to go on with the next chunk.
func (a *Association) receiveChunk(in *inbound, c wire.Chunk) bool {
	switch c.Type() {
	case wire.TypeData:
		a.receiveData(in, wire.Data(c))
	case wire.TypeSack:
		a.receiveSack(in.now, wire.Sack(c))
	case wire.TypeHeartbeat:
		a.receiveHeartbeat(in, c)
	case wire.TypeHeartbeatAck:
		a.receiveHeartbeatAck(in.now, c)
	case wire.TypeCookieAck:
		a.receiveCookieAck(in)
	case wire.TypeError:
		a.receiveError(in, c)
	case wire.TypeAbort:
		a.receiveAbort(c)
	case wire.TypeShutdown:
		a.receiveShutdown(in, c)
	case wire.TypeShutdownAck:
		a.receiveShutdownAck(in)
	case wire.TypeShutdownComplete:
		a.receiveShutdownComplete(in)
	case wire.TypeInit, wire.TypeInitAck, wire.TypeCookieEcho: // §6.10, §5.1: never after another chunk
		a.ep.stats.Malformed++
		return false
	case wire.TypePad:
	default: // §3.2
		a.ep.stats.UnknownChunks++
		if c.Type().Action().Report() {
			a.replyError(in, wire.CauseUnrecognizedChunk, c[:min(len(c), maxQuote)])
		}
		return c.Type().Action().Skip()
	}
	return true
}

// maxQuote caps how much of a peer's bytes we send back or keep in a report.
const maxQuote = 256
