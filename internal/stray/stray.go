// Package stray answers SCTP packets for ports that nobody has bound.
package stray

import (
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ratelimit"
	"github.com/tnlstack/tnl/internal/sctpwire"
)

// PerSecond is the most replies that a Responder sends.
const PerSecond = 1000

// A Responder is safe for concurrent use.
type Responder struct {
	mu    sync.Mutex
	limit ratelimit.Limiter
}

// New returns a Responder, which never answers if silent is set.
func New(silent bool) *Responder {
	if silent {
		return new(Responder)
	}
	return &Responder{limit: ratelimit.New(PerSecond)}
}

// Answer calls send with the reply that RFC 9260 §8.4 gives to d, if there is
// one and the rate allows.
func (r *Responder) Answer(now time.Duration, d netio.Datagram, send func(*netio.Batch) error) {
	b := netio.NewBatch()
	defer b.Release()
	reply := sctpwire.AppendStrayReply(b.Reserve(), d.Data)
	if len(reply) == 0 {
		return
	}
	r.mu.Lock()
	allowed := r.limit.Allow(now)
	r.mu.Unlock()
	if allowed {
		b.Commit(netio.Envelope{Local: d.Local, Remote: d.Remote}, reply)
		_ = send(b) // the node counts it, and the peer will try again
	}
}
