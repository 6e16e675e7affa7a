// Package signalling runs a node's interfaces and neighbours, and serves them
// to applications on the signalling socket.
//
//	bearers ── pump ──▶ inbox ── receive ──▶ application
//	bearers ◀────────────────────── send ─── application
//
// A delivery stays in the inbox until an application has acknowledged it. While
// the inbox is full the pump stops, and SCTP's windows close on the peers.
package signalling

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/internal/wait"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack"
)

// A Service is the interfaces, and the roster.Driver of their neighbours. It is
// safe for concurrent use.
type Service struct {
	log        *slog.Logger
	interfaces []*iface
	news       chan struct{} // wakes the pump
	life       context.Context
	end        context.CancelFunc
	workers    sync.WaitGroup

	// mu is taken before a bearer's own lock, and never held over a socket.
	mu         sync.Mutex
	changed    wait.Queue // woken by all that a request may wait for
	configured map[string]configured
	inbox      inbox
	sessions   int
	receiver   *session
	stopping   bool
}

type iface struct {
	*bearer.Endpoint
	cfg      nodeconfig.Interface
	counters nodestate.InterfaceCounters
}

type configured struct {
	*bearer.Neighbour
	spec nodeconfig.Neighbour
}

// New opens the interfaces.
func New(node stack.Node, interfaces []nodeconfig.Interface, log *slog.Logger) (*Service, error) {
	s := &Service{log: log, news: make(chan struct{}, 1), configured: map[string]configured{}}
	s.inbox.downs = map[*bearer.Neighbour]int{}
	for _, cfg := range interfaces {
		ep, err := bearer.Open(node, cfg.Config())
		if err != nil {
			for _, f := range s.interfaces {
				f.Close()
			}
			return nil, fmt.Errorf("interface %s: %w", cfg.Name, err)
		}
		ep.Notify(s.wakePump)
		s.interfaces = append(s.interfaces, &iface{Endpoint: ep, cfg: cfg})
	}
	s.life, s.end = context.WithCancel(context.Background())
	s.workers.Go(s.pump)
	return s, nil
}

// Open adds a neighbour, on an interface that New was given. It takes the place
// of one that accept_unknown has let in from the same address.
func (s *Service) Open(spec nodeconfig.Neighbour) (nodeconfig.Neighbour, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.interfaces[slices.IndexFunc(s.interfaces, func(f *iface) bool { return f.cfg.Name == spec.Interface })]
	n, err := f.AddNeighbour(spec.Config())
	if errors.Is(err, bearer.ErrExists) {
		for _, other := range f.Neighbours() {
			if st := other.Status(); st.Learnt && overlap(st.Config.Addr, spec.Config().Addr) {
				other.Remove()
			}
		}
		n, err = f.AddNeighbour(spec.Config())
	}
	if err == nil {
		s.configured[spec.Name] = configured{n, spec}
	}
	return spec, err
}

// CanUpdate reports whether the neighbour stays on its interface, and takes no
// address from another that is about to give it up.
func (s *Service) CanUpdate(old, spec nodeconfig.Neighbour) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, other := range s.configured {
		if name != spec.Name && other.spec.Interface == spec.Interface && overlap(other.spec.Config().Addr, spec.Config().Addr) {
			return false
		}
	}
	return old.Interface == spec.Interface
}

func overlap(a, b sctp.Addr) bool {
	return a.Port == b.Port && slices.ContainsFunc(a.IPs, func(ip netip.Addr) bool { return slices.Contains(b.IPs, ip) })
}

// Update changes a neighbour. Its associations last unless its address changes.
func (s *Service) Update(spec nodeconfig.Neighbour) (nodeconfig.Neighbour, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := s.configured[spec.Name]
	err := n.Update(spec.Config())
	if err == nil {
		n.spec = spec
		s.configured[spec.Name] = n
	}
	return spec, err
}

// Remove shuts a neighbour's associations down gracefully, without waiting.
func (s *Service) Remove(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.configured[name].Remove()
	delete(s.configured, name)
}

// Shutdown ends every association gracefully, and lets the application that is
// receiving have what remains. Each step has its own timeout, since an abort
// hands messages back. What it has to abort or discard, it logs.
func (s *Service) Shutdown(timeout time.Duration) {
	ctx, cancel := context.WithTimeout(s.life, timeout)
	defer cancel()
	var closing sync.WaitGroup
	for _, f := range s.interfaces {
		closing.Go(func() {
			if f.Shutdown(ctx) != nil {
				s.log.Warn("associations did not end in time, and were aborted", "interface", f.cfg.Name)
			}
		})
	}
	closing.Wait()

	ctx, cancel = context.WithTimeout(s.life, timeout)
	defer cancel()
	s.mu.Lock()
	s.stopping = true
	for s.fill() {
	}
	for s.inbox.Len() > 0 && s.receiver != nil && ctx.Err() == nil {
		s.changed.Wait(ctx, &s.mu)
	}
	s.mu.Unlock()
	s.end()
	s.workers.Wait()
	if received, undelivered := s.inbox.count(typeMessage), s.inbox.count(typeUndelivered); received+undelivered > 0 {
		s.log.Warn("messages that no application took are discarded", "received", received, "undelivered", undelivered)
	}
}
