package bearer

import (
	"context"
	"net"

	"github.com/tnlstack/tnl/internal/pool"
	"github.com/tnlstack/tnl/internal/ring"
)

// An inbox is what the application has yet to read. With it between SCTP and
// the application, the bearer goes on dialling and sending while nobody reads.
type inbox struct {
	items     ring.Ring[inboxItem]
	bytes     int
	behind    bool // SCTP has more, which did not fit
	unbounded bool // every association has ended, so no more can arrive

	notify          func()
	news, notifying bool
}

type inboxItem struct {
	Delivery
	buf    *pool.Buffer
	charge int
}

// itemCharge is about what an item costs without its data.
const itemCharge = 128

// deliver queues d, and takes over buf.
func (e *Endpoint) deliver(d Delivery, buf *pool.Buffer, size int) {
	b := &e.inbox
	b.items.Push(inboxItem{d, buf, itemCharge + size})
	b.bytes += itemCharge + size
	b.news = b.notify != nil
	e.readers.Wake()
}

func (n *Neighbour) emit(id AssociationID, event Event) {
	n.ep.deliver(Delivery{Neighbour: n, Association: id, Event: event}, nil, 0)
}

// Receive waits for the next message or event of any neighbour. A message's
// data is appended to buf[:0], so a buffer that is large enough saves an
// allocation, and nil works too.
func (e *Endpoint) Receive(ctx context.Context, buf []byte) (Delivery, error) {
	e.mu.Lock()
	defer e.unlock()
	for {
		if err := ctx.Err(); err != nil {
			return Delivery{}, err
		}
		if d, ok := e.poll(buf); ok {
			return d, nil
		}
		if e.released {
			return Delivery{}, net.ErrClosed
		}
		e.readers.Wait(ctx, &e.mu)
	}
}

// Poll is [Endpoint.Receive] without waiting: it reports whether there was a delivery.
func (e *Endpoint) Poll(buf []byte) (Delivery, bool) {
	e.mu.Lock()
	defer e.unlock()
	return e.poll(buf)
}

func (e *Endpoint) poll(buf []byte) (Delivery, bool) {
	b := &e.inbox
	if b.items.Len() == 0 {
		if e.pull(); b.items.Len() == 0 {
			b.news = false
			return Delivery{}, false
		}
	}
	item := b.items.Pop()
	b.bytes -= item.charge
	if item.Data = buf[:0]; item.buf != nil {
		item.Data = append(item.Data, item.buf.B...)
		item.buf.Release()
	}
	if _, down := item.Event.(Down); down {
		item.Neighbour.unreadDowns--
	}
	if b.behind && !e.stalled() {
		b.behind = false
		e.pull()
	}
	return item.Delivery, true
}

// Notify has f called whenever Poll has something new, or stops that if f is
// nil. f runs on the goroutine of a link or a timer, so it must not block. It
// may call anything that does not, is never called from inside such a call,
// and never runs twice at once. What it leaves unread stays for a later Poll,
// and in the end holds the peers back.
func (e *Endpoint) Notify(f func()) {
	e.mu.Lock()
	defer e.unlock()
	e.inbox.notify, e.inbox.news = f, f != nil && e.inbox.items.Len() > 0
}

func (e *Endpoint) notify() {
	for b := &e.inbox; b.news && !b.notifying; {
		b.news = false
		e.call(b.notify)
	}
}

func (e *Endpoint) call(f func()) {
	e.inbox.notifying = true
	e.mu.Unlock()
	defer func() {
		e.mu.Lock()
		e.inbox.notifying = false
	}()
	f()
}
