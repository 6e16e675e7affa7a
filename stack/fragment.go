package stack

import (
	"encoding/binary"
	"io"
	"math"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/pool"
)

// The stack fragments and reassembles in front of netstack. Netstack draws IPv4
// identifiers at random and keeps stale fragments for 30 s whatever the rate,
// so under loss it joins the fragments of different datagrams.

// fragmentIDs hands out identifiers in sequence, from counters that start at
// random and that destinations share by hash (RFC 7739 §5.3).
type fragmentIDs [32]struct{ whole, fragmented atomic.Uint32 }

func (f *fragmentIDs) seed(rand io.Reader) {
	var b [4 * len(f)]byte
	_, _ = rand.Read(b[:]) // a node's source never fails
	for i := range f {
		start := binary.BigEndian.Uint32(b[4*i:])
		f[i].whole.Store(start >> 16)
		f[i].fragmented.Store(start)
	}
}

func (f *fragmentIDs) index(dst netip.Addr) int {
	b := dst.As16()
	return int(ip.Sum(b[:], 0)) % len(f)
}

// IPv4 packets that leave whole, for a router to fragment, use one half of the
// identifiers, so that they do not hurry the other half round.
const fragmentedHalf = 0x8000

func (f *fragmentIDs) whole(dst netip.Addr) uint32 {
	return f[f.index(dst)].whole.Add(1) % fragmentedHalf
}

func (f *fragmentIDs) fragmented(dst netip.Addr) uint32 {
	id := f[f.index(dst)].fragmented.Add(1)
	if dst.Is4() {
		return id%fragmentedHalf + fragmentedHalf
	}
	return id
}

type reassembly struct {
	mu sync.Mutex
	ip.Reassembler
	timer         Timer
	armed, closed bool
}

func (s *Stack) reassemble(p *ip.Packet) *pool.Buffer {
	r := &s.fragments
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil
	}
	if r.timer == nil {
		r.timer = s.clock.AfterFunc(ip.ReassemblyTimeout, s.expireFragments)
	} else if !r.armed {
		r.timer.Reset(ip.ReassemblyTimeout)
	}
	r.armed = true
	whole := r.Add(s.now(), p)
	if whole != nil {
		s.count(&s.stats.Reassembled, 1)
	}
	return whole
}

func (s *Stack) expireFragments() {
	r := &s.fragments
	r.mu.Lock()
	defer r.mu.Unlock()
	now := s.now()
	var next time.Duration
	if next, r.armed = r.Expire(now); r.armed {
		r.timer.Reset(next - now)
	}
}

func (r *reassembly) dropped() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.Dropped
}

func (r *reassembly) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.Expire(math.MaxInt64)
	if r.timer != nil {
		r.timer.Stop()
	}
}

const (
	maxPathMTUs     = 256
	pathMTULifetime = 10 * time.Minute // RFC 1191 §6.3, RFC 8201 §4
)

// pathMTUs is what ICMP has said about paths: the size to fragment to.
type pathMTUs struct {
	mu    sync.Mutex
	known []pathMTU // oldest first
}

type pathMTU struct {
	dst     netip.Addr
	mtu     int
	expires time.Duration
}

func (c *pathMTUs) get(dst netip.Addr, now func() time.Duration) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.known {
		if p.dst == dst && now() < p.expires {
			return p.mtu
		}
	}
	return math.MaxInt
}

func (c *pathMTUs) lower(dst netip.Addr, mtu int, now time.Duration) {
	mtu = ip.ClampMTU(dst, mtu)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known = slices.DeleteFunc(c.known, func(p pathMTU) bool {
		return p.expires <= now || p.dst == dst && p.mtu > mtu
	})
	if slices.ContainsFunc(c.known, func(p pathMTU) bool { return p.dst == dst }) {
		return
	}
	if len(c.known) == maxPathMTUs {
		c.known = slices.Delete(c.known, 0, 1)
	}
	c.known = append(c.known, pathMTU{dst, mtu, now + pathMTULifetime})
}
