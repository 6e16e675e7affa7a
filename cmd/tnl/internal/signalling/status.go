package signalling

import (
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/sctp/bearer"
)

// Describe fills in the applications, interfaces and neighbours. It marks each
// neighbour as learnt: the caller knows which are not.
func (s *Service) Describe(node *nodestate.Node) {
	node.Interfaces, node.Neighbours = []nodestate.Interface{}, []nodestate.Neighbour{}
	s.mu.Lock()
	node.Applications = nodestate.Applications{Connections: s.sessions, Receiving: s.receiver != nil, Waiting: s.inbox.Len(), Full: s.inbox.full()}
	for _, f := range s.interfaces {
		node.Interfaces = append(node.Interfaces, nodestate.Interface{
			Name: f.cfg.Name, Profile: f.cfg.Profile, Local: f.Addr(), DTLS: f.cfg.DTLS != nil, Counters: f.counters, SCTP: f.Stats().SCTP[0],
		})
	}
	s.mu.Unlock()
	for _, f := range s.interfaces {
		for _, n := range f.Neighbours() {
			node.Neighbours = append(node.Neighbours, f.describe(n))
		}
	}
}

// Neighbour is [Service.Describe] for one neighbour.
func (s *Service) Neighbour(name string) (nodestate.Neighbour, bool) {
	for _, f := range s.interfaces {
		if n := f.Neighbour(name); n != nil {
			return f.describe(n), true
		}
	}
	return nodestate.Neighbour{}, false
}

func (f *iface) describe(n *bearer.Neighbour) nodestate.Neighbour {
	st := n.Status()
	out := nodestate.Neighbour{
		Config: nodeconfig.Neighbour{
			Name: n.Name(), Interface: f.cfg.Name, Addresses: st.Config.Addr.IPs, Port: st.Config.Addr.Port,
			Passive: st.Config.Passive, PeerName: st.Config.PeerName,
		},
		Source: nodestate.Learnt, State: nodestate.NeighbourDown,
		UEs: st.UEs, QueuedBytes: st.Queued, Congested: st.Congested,
		MessagesSent: st.Counters.MessagesSent, MessagesReceived: st.Counters.MessagesReceived, Restarts: st.Counters.Restarts,
		Associations: []nodestate.Association{},
	}
	if st.Up {
		out.State = nodestate.NeighbourUp
	} else if st.Err != nil {
		out.Cause = st.Err.Error()
	}
	for _, a := range st.Associations {
		assoc := nodestate.Association{
			ID: a.ID, State: a.State.String(), Remote: a.Remote, OutStreams: a.SCTP.OutStreams, InStreams: a.SCTP.InStreams,
			Retransmits: a.SCTP.Counters.Retransmits, Paths: []nodestate.Path{},
		}
		for _, p := range a.SCTP.Paths {
			assoc.Paths = append(assoc.Paths, nodestate.Path{
				Local: p.Source, Remote: p.Addr, State: p.State.String(), Primary: p.Primary,
				MTU: p.MTU, RTT: p.RTT.Seconds(), RTO: p.RTO.Seconds(), Cwnd: p.Cwnd,
			})
		}
		out.Associations = append(out.Associations, assoc)
	}
	return out
}
