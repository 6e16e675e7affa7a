package scenario

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	eventSetUp           = newEventKind("set_up")
	eventAssociationUp   = newEventKind("association_up")
	eventAssociationDown = newEventKind("association_down")
	eventRefused         = newEventKind("refused")
	eventDialFailed      = newEventKind("dial_failed")
	eventCongestion      = newEventKind("congestion")
)

// A signalling is a node's one bearer endpoint for a profile, which all
// traffic shares.
type signalling struct {
	*bearer.Endpoint
	config bearer.Config
	peers  []signallingPeer
	buffer []byte
}

type signallingPeer struct {
	*bearer.Neighbour
	addr   sctp.Addr
	handle func(bearer.Delivery)
}

// neighbour makes remote a neighbour of local in its present boot. handle gets
// its deliveries, whose data is borrowed, also those that a crash causes.
func (r *run) neighbour(local, remote host, cfg bearer.Config, peerName string, handle func(bearer.Delivery)) (*signalling, *bearer.Neighbour, error) {
	cfg.Local.IPs = local.addrs
	s, err := shared(r, local.Stack(), "bearer "+cfg.Profile.String(), func() (s *signalling, err error) {
		s = &signalling{config: cfg}
		if s.Endpoint, err = bearer.Open(local.Stack(), cfg); err == nil {
			s.Notify(s.poll)
		}
		return s, err
	})
	if err != nil {
		return nil, nil, err
	}
	if was := s.config; !slices.Equal(was.Local.IPs, local.addrs) || (was.DTLS == nil) != (cfg.DTLS == nil) ||
		cfg.DTLS != nil && !was.DTLS.Certificate.Leaf.Equal(cfg.DTLS.Certificate.Leaf) {
		return nil, nil, fmt.Errorf("all its %v traffic shares one endpoint, so it must agree on links and certificates", cfg.Profile)
	}
	addr := sctp.Addr{IPs: remote.addrs}
	n, err := s.AddNeighbour(bearer.NeighbourConfig{Name: remote.Name(), Addr: addr, PeerName: peerName})
	if err != nil {
		return nil, nil, err
	}
	s.peers = append(s.peers, signallingPeer{n, addr, handle})
	return s, n, nil
}

func (s *signalling) poll() {
	for d, ok := s.Poll(s.buffer); ok; d, ok = s.Poll(s.buffer) {
		s.buffer = d.Data
		refused, _ := d.Event.(bearer.Refused)
		for _, p := range s.peers {
			if p.Neighbour == d.Neighbour || len(refused.Remote.IPs) > 0 && slices.Contains(p.addr.IPs, refused.Remote.IPs[0]) {
				p.handle(d)
			}
		}
	}
}

// number gives each node an identity of its own, from 1.
func (r *run) number(node *simnet.Node) uint32 { return uint32(1 + slices.Index(r.nodes.all, node)) }

// logBearer puts an event about peer on the timeline.
func (b *trafficBase) logBearer(node, peer *simnet.Node, d bearer.Delivery) {
	switch e := d.Event.(type) {
	case bearer.Up:
		b.log(eventUp, node, "%s is up", peer.Name())
	case bearer.Down:
		kind := eventDown
		if errors.Is(e.Err, sctp.ErrRestarted) {
			kind = eventRestart
		}
		b.log(kind, node, "%s is %v", peer.Name(), e)
	case bearer.AssociationUp:
		b.log(eventAssociationUp, node, "%v", e)
	case bearer.AssociationDown:
		b.log(eventAssociationDown, node, "%v", e)
	case bearer.Refused:
		b.log(eventRefused, node, "%v", e)
	case bearer.DialFailed:
		b.log(eventDialFailed, node, "%v", e)
	case bearer.Congestion:
		b.log(eventCongestion, node, "%v", e)
	case bearer.PathChange:
		b.logSCTP(node, sctp.PathChange(e))
	}
}

// plotNeighbour plots the paths of all associations with the neighbour that
// current returns.
func (b *trafficBase) plotNeighbour(node *simnet.Node, current func() *bearer.Neighbour) {
	b.plotPaths(node, true, func() (all sctp.Status) {
		for _, a := range current().Status().Associations {
			if a.State == bearer.AssociationActive {
				all.State, all.Paths = sctp.StateEstablished, append(all.Paths, a.SCTP.Paths...)
			}
		}
		return all
	})
}
