// Package host is a [stack.Node] on the machine's own sockets and addresses.
//
// GTP-U uses the machine's UDP, and needs no privilege. SCTP uses raw IP
// sockets, which needs Linux and CAP_NET_RAW, or with [Config.SCTPOverUDP] the
// machine's UDP, which needs nothing. No socket of the kernel's SCTP is opened.
package host

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/ports"
	"github.com/tnlstack/tnl/internal/stray"
	"github.com/tnlstack/tnl/stack"
)

// A Config describes a [Host]. The zero value puts SCTP directly on IP.
type Config struct {
	// SCTPOverUDP carries SCTP in UDP. The UDP port is bound only on the
	// addresses that SCTP endpoints use, so two processes can have the same
	// one on different addresses.
	SCTPOverUDP stack.Encapsulation
	// SilentSCTP stops the replies to SCTP packets in UDP for ports that nobody
	// has bound. Directly on IP there never are any, because the port may be
	// another process's.
	SilentSCTP bool
	// Capture, if set, records every datagram sent and received. The kernel
	// keeps the real IP and UDP headers, so the capture has equivalent ones.
	Capture *stack.Capture
	// NoOffloads turns off UDP segmentation and coalescing.
	NoOffloads bool
}

// ErrKernelSCTP means that the kernel has SCTP of its own, which would abort
// every association made on a raw socket.
var ErrKernelSCTP = errors.New("the kernel's own SCTP is loaded and would abort our associations")

var errClosed = fmt.Errorf("host: %w", net.ErrClosed)

// A Host is the machine as a [stack.Node]. Its methods are safe for concurrent
// use. Each socket that it opens has one goroutine.
type Host struct {
	seal

	cfg     Config
	system  system
	epoch   time.Time
	sctp    ports.Table[*socket]
	strays  *stray.Responder
	routes  routeCache
	readers sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	sockets  map[*socket]struct{}
	carriers map[netip.Addr]*conn // of SCTP, which its sockets share

	statsMu sync.Mutex
	stats   stack.Stats
}

var _ stack.Node = (*Host)(nil)

// seal keeps the embedded field out of the API.
type seal = netio.Seal

// New returns a Host. It opens no socket until an endpoint is bound, so that is
// when a missing privilege shows.
func New(cfg Config) (*Host, error) { return newHost(cfg, native), nil }

func newHost(cfg Config, sys system) *Host {
	cfg.SCTPOverUDP.PeerPort = cmp.Or(cfg.SCTPOverUDP.PeerPort, cfg.SCTPOverUDP.Port)
	h := &Host{
		cfg: cfg, system: sys, epoch: time.Now(), strays: stray.New(cfg.SilentSCTP),
		sockets: make(map[*socket]struct{}), carriers: make(map[netip.Addr]*conn),
	}
	h.seal = netio.NewSeal(network{h})
	return h
}

// rawSCTP reports whether SCTP goes directly on IP.
func (h *Host) rawSCTP() bool { return h.cfg.SCTPOverUDP.PeerPort == 0 }

// Addrs returns the addresses of the interfaces that are up, loopback last,
// without IPv6's link-local ones.
func (h *Host) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, a := range h.routes.interfaces() {
		addrs = append(addrs, a.Addr())
	}
	return addrs
}

// Clock returns [stack.SystemClock].
func (*Host) Clock() stack.Clock { return stack.SystemClock{} }

// Rand returns [crypto/rand.Reader].
func (*Host) Rand() io.Reader { return rand.Reader }

// Offloads says which work is passed to the kernel in bulk.
type Offloads struct {
	Batch bool // many datagrams in one system call
	GSO   bool // UDP segmentation on sending
	GRO   bool // UDP coalescing on receiving
}

// Offloads returns the offloads that the kernel has and the Config allows.
func (h *Host) Offloads() Offloads { return h.system.offloads(h.cfg.NoOffloads) }

// Stats returns the counters of the Host's own sockets. What the kernel does
// before them, such as reassembly and checksums, is not counted.
func (h *Host) Stats() stack.Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	conns := make(map[*conn]bool)
	for k := range h.sockets {
		for _, c := range k.conns {
			conns[c] = true
		}
	}
	h.statsMu.Lock()
	stats := h.stats
	h.statsMu.Unlock()
	for c := range conns {
		stats.Overruns += c.overruns()
	}
	return stats
}

func (h *Host) count(counter *uint64, n uint64) {
	h.statsMu.Lock()
	*counter += n
	h.statsMu.Unlock()
}

// Close closes the endpoints that are still open, waits for its goroutines and
// flushes the capture. It sends nothing, and must not be called from a handler.
func (h *Host) Close() error {
	h.mu.Lock()
	h.closed = true
	sockets := slices.SortedFunc(maps.Keys(h.sockets), func(a, b *socket) int {
		return cmp.Or(cmp.Compare(b.Protocol, a.Protocol), cmp.Compare(a.Port(), b.Port()))
	})
	h.mu.Unlock()
	for _, k := range sockets {
		k.Close()
	}
	for _, k := range sockets {
		ports.Evict(k.Handler)
	}
	h.readers.Wait()
	if h.cfg.Capture != nil {
		return h.cfg.Capture.Flush()
	}
	return nil
}
