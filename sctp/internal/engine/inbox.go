package engine

import (
	"net/netip"

	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A NoticeKind is the type of a Notice.
type NoticeKind uint8

// The notices of §11.2, and two for drivers that do not block.
const (
	Up NoticeKind = iota
	Restart
	Down
	PathChange
	PeerShutdown
	PeerError
	Writable
	Drained
)

// A Notice is an event for the application. Its kind says which fields count.
type Notice struct {
	Kind                  NoticeKind
	OutStreams, InStreams uint16
	Undelivered           []Undelivered
	Err                   error
	Addr                  netip.Addr
	State                 PathState
	Code                  wire.CauseCode
	Info                  []byte
}

// These two recur in steady traffic, so they are not allocated each time.
var writableNotice, drainedNotice = &Notice{Kind: Writable}, &Notice{Kind: Drained}

// An inboxItem is a notice, or if that is nil, data.
type inboxItem struct {
	pool.Span
	notice  *Notice
	charged int32
	ppid    wire.PPID
	stream  wire.StreamID
	flags   wire.Flags
}

// An inbox is the messages and notices that the application has yet to read,
// in one order, and the account of the receive buffer.
type inbox struct {
	items    ring.Ring[inboxItem]
	messages int                // how many of the items are data
	notices  [Drained + 1]int32 // and how many are notices, by kind
	size     int                // of the receive buffer
	used     int                // of it, here and in reassembly
}

func (b *inbox) free() int { return max(b.size-b.used, 0) }

// overfull reports that even chunks that fill gaps have to be refused.
func (b *inbox) overfull() bool { return b.used >= 2*b.size }

// hold copies a chunk into the receive buffer.
func (b *inbox) hold(h *wire.DataHeader, payload []byte) piece {
	p := piece{buf: pool.Copy(payload), DataHeader: *h}
	b.recharge(&p, charge(len(payload)))
	return p
}

func (b *inbox) extend(p *piece, payload []byte) {
	p.buf.Append(payload)
	b.recharge(p, int(p.charged)+len(payload))
}

func (b *inbox) recharge(p *piece, n int) {
	b.used += n - int(p.charged)
	p.charged = int32(n)
}

func (b *inbox) drop(p piece) {
	b.used -= int(p.charged)
	p.buf.Release()
}

// push delivers a piece that was held.
func (b *inbox) push(p piece) { b.add(pool.Own(p.buf), p.charged, &p.DataHeader) }

// pushCopy delivers a whole message straight from its packet.
func (b *inbox) pushCopy(h *wire.DataHeader, payload []byte) {
	var last *pool.Span
	if b.items.Len() > 0 {
		last = &b.items.Back().Span
	}
	b.used += charge(len(payload))
	b.add(pool.CopyAfter(last, payload), int32(charge(len(payload))), h)
}

func (b *inbox) add(data pool.Span, charged int32, h *wire.DataHeader) {
	item := b.items.Add()
	item.Span, item.charged, item.ppid, item.stream, item.flags = data, charged, h.PPID, h.Stream, h.Flags
	b.messages++
}

// notify queues a notice. Those that a peer can repeat at will are capped, or
// merged if they must not be lost.
func (a *Association) notify(n *Notice) {
	b := &a.inbox
	switch n.Kind {
	case PathChange, PeerError:
		if b.items.Len()-b.messages >= a.ep.cfg.MaxEvents {
			a.ep.stats.EventsDropped++
			return
		}
	case Writable, Drained, PeerShutdown:
		if b.notices[n.Kind] > min(b.notices[Restart], 1) { // one on each side of a restart
			return
		}
	case Restart:
		// Nothing can be sent while a restart is unread, so this one has no
		// messages to hand back.
		if b.items.Len() > 0 {
			if last := b.items.Back().notice; last != nil && last.Kind == Restart {
				last.OutStreams, last.InStreams = n.OutStreams, n.InStreams
				a.announce()
				return
			}
		}
	}
	b.items.Push(inboxItem{notice: n})
	b.notices[n.Kind]++
	a.announce()
}

// Readable reports whether Peek has something.
func (a *Association) Readable() bool { return a.inbox.items.Len() > 0 }

// Peek returns the next notice, or if that is nil the next message, whose data
// is borrowed until Pop. The association must be Readable.
func (a *Association) Peek() (Message, *Notice) {
	item := a.inbox.items.At(0)
	if item.notice != nil {
		return Message{}, item.notice
	}
	return Message{item.B, item.ppid, item.stream, item.flags}, nil
}

// Pop removes what Peek returns.
func (a *Association) Pop() {
	b := &a.inbox
	item := b.items.At(0)
	if item.notice != nil {
		b.notices[item.notice.Kind]--
		b.items.Drop()
		return
	}
	a.counters.BytesReceived += uint64(len(item.B))
	if item.flags.Has(wire.FlagEnd) {
		a.counters.MessagesReceived++
	}
	b.messages--
	b.used -= int(item.charged)
	item.Release()
	b.items.Drop()
	if a.state != Closed {
		a.reassembly.makeRoom(b, a.ep.cfg.PartialDelivery)
		a.updateWindow()
	}
}
