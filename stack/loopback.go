package stack

import (
	"errors"
	"sync"

	"github.com/tnlstack/tnl/internal/pool"
)

// maxDeferredBytes caps what a deferred queue holds.
const maxDeferredBytes = 8 << 20

// A deferred queue hands items over later, in order, from a zero-delay timer.
// That keeps a handler from being called inside its own Send.
type deferred[T any] struct {
	clock   Clock
	deliver func([]T)

	mu            sync.Mutex
	items, spare  []T
	bytes         int
	timer         Timer
	armed, closed bool
}

// put queues an item that holds size bytes, or reports that there is no room.
func (q *deferred[T]) put(item T, size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed || q.bytes+size > maxDeferredBytes {
		return false
	}
	q.items = append(q.items, item)
	q.bytes += size
	if q.timer == nil {
		q.timer = q.clock.AfterFunc(0, q.run)
	} else if !q.armed {
		q.timer.Reset(0)
	}
	q.armed = true
	return true
}

func (q *deferred[T]) run() {
	q.mu.Lock()
	items := q.items
	q.items, q.spare, q.bytes = q.spare, nil, 0
	q.mu.Unlock()

	q.deliver(items)
	clear(items)

	q.mu.Lock()
	defer q.mu.Unlock()
	q.spare = items[:0]
	// The queue stayed armed, so that no second timer could overtake this one.
	if q.armed = len(q.items) > 0; q.armed {
		q.timer.Reset(0)
	}
}

func (q *deferred[T]) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed, q.items = true, nil
	if q.timer != nil {
		q.timer.Stop()
	}
}

// loopback is the Link from a stack to itself.
type loopback struct{ deferred[*pool.Buffer] }

var errLoopbackFull = errors.New("the queue is full")

func newLoopback(clock Clock) *loopback {
	return &loopback{deferred[*pool.Buffer]{clock: clock}}
}

func (*loopback) MTU() int { return 1<<16 - 1 }

func (l *loopback) Attach(r Receiver) {
	var packets []Packet
	l.deliver = func(bufs []*pool.Buffer) {
		packets = packets[:0]
		for _, b := range bufs {
			packets = append(packets, Packet{Data: b.B})
		}
		r.Receive(packets)
		clear(packets)
		for _, b := range bufs {
			b.Release()
		}
	}
}

func (l *loopback) Send(packets []Packet) (err error) {
	for _, p := range packets {
		if b := pool.Copy(p.Data); !l.put(b, cap(b.B)) {
			b.Release()
			err = errLoopbackFull
		}
	}
	return err
}

func (l *loopback) Close() error {
	l.close()
	return nil
}
