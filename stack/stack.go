// Package stack is an IP host inside the process, built on gVisor's netstack:
// IPv4 and IPv6 addresses, routes, links and packet capture. SCTP and GTP-U run
// on a [Node], which is such a [Stack] or the machine's own sockets.
//
// A whole UDP or SCTP packet for a bound port goes straight to its protocol, in
// batches and without allocation, and leaves the same way. Netstack takes the
// rest: IP options, extension headers, ping, TCP, and the ICMP errors that the
// host sends. A Stack does not forward, and has no goroutine unless
// [Config.TCP] is set.
package stack

import (
	"cmp"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ports"
	"github.com/tnlstack/tnl/internal/stray"
)

// A Config describes a [Stack]. The zero value gives one with no addresses.
type Config struct {
	// Link and Addrs are short for one [Stack.AddLink] with default routes.
	// With Addrs alone, the stack can reach only itself.
	Link  Link
	Addrs []netip.Prefix

	// Clock runs all timers. Nil means [SystemClock].
	Clock Clock
	// Rand is the source of all randomness, and must not fail. Nil means
	// crypto/rand. The same Clock, Rand and input give the same output, byte
	// for byte, except for TCP.
	Rand io.Reader

	// Capture, if set, records every packet sent and received.
	Capture *Capture
	// Logger, if set, is told when a link goes down or comes back.
	Logger *slog.Logger
	// OnLinkChange, if set, is called with the reason when a link goes down,
	// and with nil when it comes back. It must not block or close the stack.
	OnLinkChange func(link string, err error)

	// SCTPOverUDP carries SCTP in UDP.
	SCTPOverUDP Encapsulation
	// SilentSCTP stops the replies to SCTP packets for ports that nobody has
	// bound (RFC 9260 §8.4).
	SilentSCTP bool
	// TCP enables [Stack.DialTCP] and [Stack.ListenTCP], at the cost of a
	// goroutine for each CPU. Under testing/synctest, close the stack before
	// the test ends, which ends them.
	TCP bool
}

// A Stack is one IP host. Its methods are safe for concurrent use.
type Stack struct {
	seal

	clock        Clock
	epoch        time.Time
	rand         io.Reader
	capture      *Capture
	log          *slog.Logger
	onLinkChange func(string, error)
	encap        Encapsulation
	tcp          bool

	udp, sctp ports.Table[*socket]
	strays    *stray.Responder
	loopback  *nic
	ids       fragmentIDs
	pathMTUs  pathMTUs
	fragments reassembly
	counters

	mu       sync.Mutex // held to change the three below
	table    atomic.Pointer[table]
	netstack atomic.Pointer[netstack]
	closed   atomic.Bool
}

// seal keeps the embedded field out of the API.
type seal = netio.Seal

// New returns a Stack. The Stack owns cfg.Link, unless New fails.
func New(cfg Config) (*Stack, error) {
	s := &Stack{
		clock:        cmp.Or[Clock](cfg.Clock, SystemClock{}),
		rand:         cryptorand.Reader,
		capture:      cfg.Capture,
		log:          cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		onLinkChange: cfg.OnLinkChange,
		encap:        cfg.SCTPOverUDP,
		tcp:          cfg.TCP,
		strays:       stray.New(cfg.SilentSCTP),
	}
	if cfg.Rand != nil {
		s.rand = &lockedReader{r: cfg.Rand}
	}
	s.seal = netio.NewSeal(network{s})
	s.epoch = s.clock.Now()
	s.ids.seed(s.rand)
	s.table.Store(new(table))
	s.loopback = &nic{stack: s, name: "loopback", link: newLoopback(s.clock)}
	s.loopback.link.Attach(s.loopback)

	if s.encap != (Encapsulation{}) {
		// The claim keeps UDP sockets off the port.
		ports.Pick(s.encap.Port, s.rand, func(port uint16) bool {
			s.encap.Port = port
			return s.udp.Claim(port, nil, nil)
		})
		s.encap.PeerPort = cmp.Or(s.encap.PeerPort, s.encap.Port)
	}

	var err error
	if cfg.Link != nil {
		err = s.AddLink(LinkConfig{Link: cfg.Link, Addrs: cfg.Addrs, Default: true})
	} else {
		err = s.change(func(t *table) error { return t.addAddrs(s.loopback, cfg.Addrs) })
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// A LinkConfig describes one link of a [Stack].
type LinkConfig struct {
	// Name is for routes and logs. Empty means link0, link1 and so on.
	Name string
	Link Link
	// Addrs are the stack's addresses on the link. Each prefix is also a route.
	Addrs []netip.Prefix
	// Default adds routes to all of IPv4 and IPv6.
	Default bool
}

// AddLink attaches a link. The Stack owns it from then on, unless AddLink fails.
//
// A packet for any of the stack's addresses is accepted on any link. A packet
// leaves by the link that has its source address if that link is up and has a
// route, and otherwise by the most specific route.
func (s *Stack) AddLink(cfg LinkConfig) error {
	if cfg.Link == nil {
		return errors.New("stack: LinkConfig.Link is nil")
	}
	n := &nic{stack: s, name: cfg.Name, link: cfg.Link}
	if err := s.change(func(t *table) error { return t.addLink(n, cfg) }); err != nil {
		return err
	}
	cfg.Link.Attach(n)
	return nil
}

// A Route sends packets for Dst through the link named Link.
type Route struct {
	Dst  netip.Prefix
	Link string
}

// AddRoute adds a route. Of two that are equally specific, the earlier wins.
func (s *Stack) AddRoute(r Route) error {
	return s.change(func(t *table) error {
		n := t.link(r.Link)
		if n == nil {
			return fmt.Errorf("route to %v: there is no link named %q; add the link first", r.Dst, r.Link)
		}
		if !r.Dst.IsValid() {
			return fmt.Errorf("route through %s: Dst is not a valid prefix", r.Link)
		}
		t.addRoute(r.Dst, n)
		return nil
	})
}

// change publishes an edited copy of the table, so that readers take no lock.
func (s *Stack) change(edit func(*table) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed.Load() {
		return errClosed
	}
	old := s.table.Load()
	t := &table{slices.Clone(old.links), slices.Clone(old.addrs), slices.Clone(old.routes)}
	if err := edit(t); err != nil {
		return fmt.Errorf("stack: %w", err)
	}
	s.table.Store(t)
	if ns := s.netstack.Load(); ns != nil {
		ns.mirror(t)
	}
	return nil
}

// Addrs returns the stack's addresses in the order that they were added.
func (s *Stack) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, a := range s.table.Load().addrs {
		addrs = append(addrs, a.Addr())
	}
	return addrs
}

// Clock returns the stack's clock.
func (s *Stack) Clock() Clock { return s.clock }

// Rand returns the stack's source of randomness.
func (s *Stack) Rand() io.Reader { return s.rand }

func (s *Stack) now() time.Duration { return s.clock.Now().Sub(s.epoch) }

// Close closes the links and the endpoints that are still open, and flushes the
// capture. It sends nothing: to their peers, the host has lost power.
func (s *Stack) Close() error {
	s.mu.Lock()
	was := s.closed.Swap(true)
	s.mu.Unlock()
	if was {
		return nil
	}
	errs := []error{s.loopback.link.Close()}
	for _, n := range s.table.Load().links {
		errs = append(errs, n.link.Close())
	}
	for _, k := range slices.Concat(s.sctp.All(), s.udp.All()) {
		if k != nil && k.close() { // nil holds the port of SCTP in UDP
			ports.Evict(k.Handler)
		}
	}
	s.fragments.close()
	if ns := s.netstack.Load(); ns != nil {
		ns.gate.close()
		ns.Destroy()
	}
	if s.capture != nil {
		errs = append(errs, s.capture.Flush())
	}
	return errors.Join(errs...)
}

type lockedReader struct {
	mu sync.Mutex
	r  io.Reader
}

func (l *lockedReader) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, err := io.ReadFull(l.r, p); err != nil {
		panic("stack: Config.Rand failed: " + err.Error())
	}
	return len(p), nil
}
