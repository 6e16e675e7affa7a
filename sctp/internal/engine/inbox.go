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

type inboxItem struct {
	piece
	notice *Notice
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
func (b *inbox) hold(h wire.DataHeader, payload []byte) piece {
	p := piece{buf: pool.Copy(payload), DataHeader: h}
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

func (b *inbox) push(p piece) {
	b.items.Push(inboxItem{piece: p})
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
			if last := b.items.At(b.items.Len() - 1).notice; last != nil && last.Kind == Restart {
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
	return Message{item.buf.B, item.PPID, item.Stream, item.Flags}, nil
}

// Pop removes what Peek returns.
func (a *Association) Pop() {
	b := &a.inbox
	item := b.items.Pop()
	if item.notice != nil {
		b.notices[item.notice.Kind]--
		return
	}
	a.counters.BytesReceived += uint64(len(item.buf.B))
	if item.Flags.Has(wire.FlagEnd) {
		a.counters.MessagesReceived++
	}
	b.messages--
	b.drop(item.piece)
	if a.state != Closed {
		a.reassembly.makeRoom(b, a.ep.cfg.PartialDelivery)
		a.updateWindow()
	}
}
