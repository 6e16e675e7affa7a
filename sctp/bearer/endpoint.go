package bearer

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer/internal/route"
	"github.com/tnlstack/tnl/stack"
)

// An Endpoint is a node's end of one kind of interface, towards all its
// neighbours. It is safe for concurrent use.
type Endpoint struct {
	// Whoever brings an input (SCTP, a timer or the application) takes mu,
	// acts, and calls settle. SCTP is called with mu held, and never calls back
	// from inside.
	mu     sync.Mutex
	node   stack.Node
	cfg    Config
	rules  rules
	limits route.Limits
	epoch  time.Time
	jitter *rand.Rand

	ports   []*sctp.Endpoint // the first is Config.Local
	scratch []byte
	conns   map[*sctp.Conn]*association
	lastID  AssociationID
	roster  roster
	waiting []*association // that are up, and have yet to join a neighbour
	touched []*Neighbour   // that settle has to look at

	inbox            inbox
	readers, closers wait.Queue
	soon, retry      stack.Timer
	deadline         stack.Timer // of Close
	stats            Stats
	closed, released bool
}

// Open claims the local address. Neighbours are added with [Endpoint.AddNeighbour].
func Open(node stack.Node, cfg Config) (*Endpoint, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	if _, err := io.ReadFull(node.Rand(), seed[:]); err != nil {
		return nil, err
	}
	e := &Endpoint{
		node:   node,
		cfg:    cfg,
		rules:  cfg.Profile.rules(),
		limits: route.Limits{UEs: cfg.MaxUEs, Queue: cfg.QueueLimit, Onset: cfg.CongestionOnset, Abatement: cfg.CongestionAbatement},
		epoch:  node.Clock().Now(),
		jitter: rand.New(rand.NewChaCha8(seed)),
		conns:  make(map[*sctp.Conn]*association),
		roster: newRoster(),
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, err := e.listen(cfg.Local); err != nil {
		return nil, err
	}
	return e, nil
}

// Addr returns the address that the endpoint was opened on.
func (e *Endpoint) Addr() sctp.Addr {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.ports[0].Addr()
}

// Listen claims a further local address for added associations, and returns
// it. Port zero means a dynamic one. It lasts as long as the endpoint.
func (e *Endpoint) Listen(local sctp.Addr) (sctp.Addr, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closed:
		return sctp.Addr{}, net.ErrClosed
	case !e.rules.several:
		return sctp.Addr{}, e.errSingle()
	}
	return e.listen(local)
}

func (e *Endpoint) errSingle() error {
	return fmt.Errorf("bearer: %v has one association for each neighbour; en-dc and xn can add more", e.cfg.Profile)
}

func (e *Endpoint) listen(local sctp.Addr) (sctp.Addr, error) {
	port, err := sctp.Open(e.node, local, e.cfg.SCTP)
	if err != nil {
		return sctp.Addr{}, err
	}
	e.ports = append(e.ports, port)
	port.Notify(e.run)
	return port.Addr(), nil
}

func (e *Endpoint) now() time.Duration { return e.node.Clock().Now().Sub(e.epoch) }

// run handles the inputs that are not the application's.
func (e *Endpoint) run() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.released && e.ports[0].Err() != nil { // the node has closed
		e.inbox.unbounded = true
		_ = e.close() // it may be closing already
	}
	e.pull()
	e.notify()
}

// after calls f, with the lock held, unless *timer has been cancelled by then.
func (e *Endpoint) after(timer *stack.Timer, d time.Duration, f func()) {
	cancel(timer)
	var t stack.Timer
	t = e.node.Clock().AfterFunc(d, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.pull(); *timer == t {
			*timer = nil
			f()
			e.pull()
		}
		e.notify()
	})
	*timer = t
}

func cancel(timer *stack.Timer) {
	if *timer != nil {
		(*timer).Stop()
		*timer = nil
	}
}

// pull acts on what SCTP has delivered, for as long as the inbox has room.
// What it leaves closes the receive windows, and so holds the peers back.
func (e *Endpoint) pull() {
	for e.settle(); !e.stalled(); e.settle() {
		idle := true
		for _, port := range e.ports {
			if d, ok := port.Poll(e.scratch); ok {
				idle = false
				e.handle(d)
				if d.Data != nil && cap(d.Data) <= 64<<10 {
					e.scratch = d.Data
				}
			}
		}
		if idle {
			return
		}
	}
	if !e.inbox.behind {
		e.inbox.behind = true
		e.feedLater()
	}
}

// stalled gives a closed endpoint more room, since nobody may be reading it.
func (e *Endpoint) stalled() bool {
	if e.closed {
		return !e.inbox.unbounded && e.inbox.bytes >= 8*e.cfg.QueueLimit
	}
	return e.inbox.bytes >= e.cfg.QueueLimit
}

// touch has settle look at n.
func (e *Endpoint) touch(n *Neighbour) {
	if !n.touched {
		n.touched = true
		e.touched = append(e.touched, n)
	}
}

// settle does what the last input has made possible.
func (e *Endpoint) settle() {
	for i := 0; i < len(e.touched); i++ {
		n := e.touched[i]
		n.touched, e.touched[i] = false, nil
		n.settle()
	}
	e.touched = e.touched[:0]
	if e.closed && !e.released && len(e.conns) == 0 {
		e.released = true
		cancel(&e.deadline)
		for _, port := range e.ports {
			_ = port.Close() // it fails only if the node has closed it already
		}
		e.readers.Wake()
		e.closers.Wake()
	}
}

// unlock ends a call by the application, into which it does not call back.
func (e *Endpoint) unlock() {
	e.settle()
	if e.inbox.news && !e.inbox.notifying {
		e.runSoon()
	}
	e.mu.Unlock()
}

func (e *Endpoint) runSoon() {
	if e.soon == nil {
		e.soon = e.node.Clock().AfterFunc(0, e.run)
	} else {
		e.soon.Reset(0)
	}
}

// Close removes every neighbour, as [Neighbour.Remove] does, and returns at
// once. Deliveries can still be read; after the last, Receive returns
// [net.ErrClosed].
func (e *Endpoint) Close() error {
	e.mu.Lock()
	defer e.unlock()
	return e.close()
}

func (e *Endpoint) close() error {
	if e.closed {
		return net.ErrClosed
	}
	e.closed = true
	for _, n := range e.roster.all() {
		n.remove()
	}
	for _, a := range e.associations() {
		if a.neighbour == nil {
			a.abort(errClosing)
		}
	}
	e.after(&e.deadline, e.cfg.ShutdownTimeout, e.abortAll)
	e.pull()
	return nil
}

// abortAll ends a close that takes too long, whether or not anybody reads.
func (e *Endpoint) abortAll() {
	for _, a := range e.associations() {
		a.abort(errSlowShutdown)
	}
	e.inbox.unbounded = true
}

var errClosing = fmt.Errorf("the endpoint is closing: %w", net.ErrClosed)

// associations returns them all, oldest first.
func (e *Endpoint) associations() []*association {
	all := make([]*association, 0, len(e.conns))
	for _, a := range e.conns {
		all = append(all, a)
	}
	slices.SortFunc(all, func(a, b *association) int { return cmp.Compare(a.id, b.id) })
	return all
}

// Shutdown is Close, and then waits until every association has ended. If ctx
// ends first, it aborts the rest and returns the context's error. Either way,
// what was not delivered is in the [Down] events that remain to be read.
func (e *Endpoint) Shutdown(ctx context.Context) (err error) {
	e.mu.Lock()
	_ = e.close() // after an earlier Close there may still be something to wait for
	for !e.released && err == nil {
		if err = ctx.Err(); err == nil {
			e.closers.Wait(ctx, &e.mu)
			continue
		}
		e.abortAll()
		e.pull()
	}
	ports := e.ports
	e.unlock()
	for _, port := range ports {
		_ = port.Shutdown(ctx) // only the last packets are left to wait for
	}
	return err
}
