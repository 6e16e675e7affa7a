package sctp

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ring"
	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp/internal/engine"
	"github.com/tnlstack/tnl/stack"
)

// A port drives one engine.Endpoint for a Listener, an Endpoint or a dialled
// Conn. It has no goroutine: whoever brings an input (the link, a timer or the
// application) takes mu, tells the engine, and calls settle.
type port struct {
	sock  netio.Socket
	clock stack.Clock
	epoch time.Time
	ppid  PPID

	mu    sync.Mutex
	core  *engine.Endpoint
	conns map[*engine.Association]*Conn // those that are open

	timer      stack.Timer // for the engine's deadline
	timerAt    engine.Time
	soon       stack.Timer // for work that a call leaves behind
	soonArmed  bool
	flushing   bool
	flushed    wait.Queue
	sendErrors uint64

	// For a Listener, ready holds the associations that wait to be accepted.
	// For an Endpoint it holds those that have deliveries, which take turns.
	oneToMany bool
	ready     ring.Ring[*Conn]
	readers   wait.Queue

	watcher   watcher             // the Endpoint's
	due       ring.Ring[*watcher] // those to be called
	notifying bool

	closed   bool // by its owner; the socket lasts until the associations are gone
	released bool
}

// bind returns a port with its lock held, so that no packet is processed
// before the caller has said what the port is for.
func bind(node stack.Node, local Addr, cfg Config) (*port, error) {
	resolved, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	if _, err := io.ReadFull(node.Rand(), seed[:]); err != nil {
		return nil, err
	}
	ips := local.distinct()
	if slices.ContainsFunc(ips, netip.Addr.IsUnspecified) {
		ips = nil
	}
	p := &port{clock: node.Clock(), ppid: cfg.PPID, conns: make(map[*engine.Association]*Conn)}
	p.epoch = p.clock.Now()
	p.mu.Lock()
	p.sock, err = netio.Of(node).Bind(netio.Binding{Protocol: netio.SCTP, Addrs: ips, Port: local.Port, Handler: p})
	if err != nil {
		return nil, err
	}
	p.core = engine.NewEndpoint(resolved, p.sock, rand.NewChaCha8(seed))
	return p, nil
}

func (p *port) addr() Addr { return Addr{slices.Clone(p.sock.Addrs()), p.sock.Port()} }

// now is never zero, which to the engine is a stopped timer.
func (p *port) now() engine.Time {
	if _, ok := p.clock.(stack.SystemClock); ok {
		return engine.Time(time.Since(p.epoch)) + 1 // half the cost of time.Now
	}
	return engine.Time(p.clock.Now().Sub(p.epoch)) + 1
}

// HandleDatagrams implements netio.Handler.
func (p *port) HandleDatagrams(batch []netio.Datagram) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now()
	for i := range batch {
		p.core.Receive(now, &batch[i])
	}
	p.settleAndNotify()
}

// HandleICMP implements netio.Handler.
func (p *port) HandleICMP(e netio.ICMPError) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.core.ICMP(p.now(), &e)
	p.settleAndNotify()
}

// HandleClose implements netio.CloseHandler: with its node gone, the port can tell
// only the application.
func (p *port) HandleClose() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.core.Drop(errNodeClosed)
	p.dispatch()
	p.closed = true
	p.readers.Wake()
	p.alert(&p.watcher)
	p.settleAndNotify() // no timer may be left to do it later
}

var errNodeClosed = fmt.Errorf("the node is down: %w", net.ErrClosed)

func (p *port) onTimer() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timerAt = 0
	p.core.Expire(p.now())
	p.settleAndNotify()
}

func (p *port) onSoon() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.soonArmed = false
	p.settleAndNotify()
}

// settleSoon has settleAndNotify run after the caller has returned, with no
// time passing. What the caller queues until then shares packets.
func (p *port) settleSoon() {
	if !p.soonArmed {
		p.soonArmed = true
		p.arm(&p.soon, 0, (*port).onSoon)
	}
}

func (p *port) arm(t *stack.Timer, d time.Duration, f func(*port)) {
	if *t == nil {
		*t = p.clock.AfterFunc(d, func() { f(p) })
	} else {
		(*t).Reset(d)
	}
}

// flush wakes whoever waits, sends what is pending and arms the timer. The
// lock is free during the send; one goroutine at a time does it, which keeps
// packets in order, and takes on whatever the others add meanwhile.
func (p *port) flush() {
	p.dispatch()
	if p.flushing || p.released {
		return
	}
	if p.core.Pending() {
		p.flushing = true
		b := netio.NewBatch()
		for p.core.Pending() {
			if p.core.Transmit(p.now(), b); b.Len() > 0 {
				p.send(b)
			}
		}
		b.Release()
		p.flushing = false
	}
	// The deadline seldom moves, so most packets touch no timer.
	if at := p.core.Deadline(); at != 0 && at != p.timerAt {
		p.timerAt = at
		p.arm(&p.timer, at.Sub(p.now()), (*port).onTimer)
	}
	p.flushed.Wake()
	if p.closed && p.core.Len() == 0 {
		p.release()
	}
}

func (p *port) send(b *netio.Batch) {
	p.mu.Unlock()
	err := p.sock.Send(b)
	p.mu.Lock()
	if err != nil {
		p.sendErrors++ // a loss like any other, which the timers recover
	}
	b.Reset()
}

func (p *port) release() {
	p.released = true
	if p.timer != nil {
		p.timer.Stop()
	}
	_ = p.sock.Close() // it has nothing to flush
}

// dispatch passes on the news of each association to whoever reads it.
func (p *port) dispatch() {
	for a := p.core.NextChanged(); a != nil; a = p.core.NextChanged() {
		c, known := p.conns[a]
		if !known {
			if c = p.adopt(a); !p.oneToMany {
				p.enqueue(c)
			}
		}
		if a.State() == engine.Closed {
			delete(p.conns, a)
		}
		c.changed()
	}
}

func (p *port) adopt(a *engine.Association) *Conn {
	c := &Conn{port: p, assoc: a, shared: p.oneToMany}
	p.conns[a] = c
	return c
}

func (p *port) enqueue(c *Conn) {
	if !c.enqueued {
		c.enqueued = true
		p.ready.Push(c)
	}
	p.alert(&p.watcher)
	p.readers.Wake()
}

// connect starts a handshake.
func (p *port) connect(remote Addr) (*Conn, error) {
	ips := remote.distinct()
	switch {
	case p.closed:
		return nil, net.ErrClosed
	case len(ips) == 0 || remote.Port == 0:
		return nil, errors.New("the peer needs an IP address and a port")
	}
	for _, ip := range ips {
		if !engine.Unicast(ip) {
			return nil, fmt.Errorf("%v is not a unicast address", ip)
		}
	}
	a, err := p.core.Connect(p.now(), ips, remote.Port)
	if errors.Is(err, engine.ErrNoRoute) {
		err = fmt.Errorf("%w from %v", stack.ErrNoRoute, p.sock.Addrs())
	}
	if err != nil {
		return nil, err
	}
	return p.adopt(a), nil
}

// close stops listening, and closes the associations that nobody else owns.
func (p *port) close() error {
	if p.closed {
		return net.ErrClosed
	}
	p.closed, p.watcher.f = true, nil
	p.core.Listen(false)
	for p.ready.Len() > 0 {
		if c := p.ready.Pop(); !p.oneToMany {
			c.assoc.Abort([]byte("listener closed"))
			c.close()
		} else if c.shared {
			c.close()
		}
	}
	for _, a := range p.core.Associations() {
		if c := p.conns[a]; c.shared {
			c.close()
		}
	}
	p.readers.Wake()
	p.settle()
	return nil
}
