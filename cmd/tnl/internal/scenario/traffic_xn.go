package scenario

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/xap"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// xnTraffic is UEs that signal over Xn: each in turn has a message from one
// node, which the other answers.
type xnTraffic struct {
	trafficBase
	From      name          `yaml:"from,required"`
	To        name          `yaml:"to,required"`
	Links     []name        `yaml:"links"`
	UEs       uint32        `yaml:"ues"`
	Size      yamlfile.Size `yaml:"size"`
	DTLS      bool          `yaml:"dtls"`
	Untrusted name          `yaml:"untrusted"`
	schedule

	ends   [2]*xnEnd
	ledger ledger
	asked  int
	moves  []xnMove

	returned, crashed, cleartext int
}

func newXnTraffic() traffic {
	return &xnTraffic{UEs: 100, Size: 100, schedule: schedule{Interval: 10 * time.Millisecond}}
}

// An xnPlace is where a UE's messages arrive.
type xnPlace struct {
	association bearer.AssociationID
	stream      sctp.StreamID
}

// An xnMove is a UE seen in a new place.
type xnMove struct {
	at       time.Duration
	from, to xnPlace
	ended    map[bearer.AssociationID]time.Duration // of the boot that saw it
}

// justified reports whether the association that the UE left has ended. The
// receiver may be the last to notice that, by as much as its timers allow.
func (m xnMove) justified() bool {
	end, ended := m.ended[m.from.association]
	return m.from.association != m.to.association && ended && end <= m.at+15*time.Second
}

func (t *xnTraffic) results() []trace.Result {
	unjustified := len(slices.DeleteFunc(slices.Clone(t.moves), xnMove.justified))
	results := slices.Insert(t.ledger.results(), 2, countOf("handed_back", t.returned), countOf("crashed", t.crashed))
	return append(results, countOf("moved", len(t.moves)), countOf("moved_without_cause", unjustified), countOf("cleartext", t.cleartext))
}

func (t *xnTraffic) start(r *run) error {
	const minSize, maxSize, maxUEs = 48, 16000, 1_000_000
	from, err1 := r.host(t.From, t.Links)
	to, err2 := r.host(t.To, t.Links)
	switch err := errors.Join(err1, err2, t.settle(&t.trafficBase)); {
	case err != nil:
		return err
	case from.Node == to.Node:
		return t.Errorf("to", `must be another node than "from"`)
	case t.Size < minSize || t.Size > maxSize:
		return t.Errorf("size", "must be from %d to %d bytes", minSize, maxSize)
	case t.UEs == 0 || t.UEs > maxUEs:
		return t.Errorf("ues", "must be from 1 to %d", maxUEs)
	case t.Interval == 0:
		return t.Errorf("interval", "must be at least 1µs")
	case t.Untrusted.given() && (!t.DTLS || t.Untrusted.text != from.Name() && t.Untrusted.text != to.Name()):
		return t.Errorf("untrusted", `must be the node of "from" or "to", with "dtls: true"`)
	}
	if _, _, err := r.route(from, to); err != nil {
		return err
	}
	t.ends = [2]*xnEnd{{xnTraffic: t, local: from, remote: to, asks: true}, {xnTraffic: t, local: to, remote: from}}
	for _, end := range t.ends {
		r.onBoot(end.local.Node, t.Pos, end.boot)
		t.plotNeighbour(end.local.Node, func() *bearer.Neighbour { return end.peer })
	}
	r.net.Watch(t.eavesdrop)
	return nil
}

// eavesdrop counts the packets in which the ledger's pattern can be read.
func (t *xnTraffic) eavesdrop(p simnet.Packet) {
	if p.To == nil || !bytes.Contains(p.Data, []byte("abcdefghijkl")) {
		return
	}
	for _, end := range t.ends {
		if p.From.Node() == end.local.Node && p.To.Node() == end.remote.Node {
			t.cleartext++
		}
	}
}

// An xnEnd is the application at one end.
type xnEnd struct {
	*xnTraffic
	local, remote host
	asks          bool

	endpoint *signalling
	peer     *bearer.Neighbour
	ready    bool // the interface is set up
	places   map[uint32]xnPlace
	ended    map[bearer.AssociationID]time.Duration
	buffer   []byte
}

func (e *xnEnd) boot(s *stack.Stack) (err error) {
	e.ready, e.places, e.ended = false, map[uint32]xnPlace{}, map[bearer.AssociationID]time.Duration{}
	cfg, peerName := bearer.Config{Profile: bearer.ProfileXn, Classifier: bearer.ClassifierFunc(xap.ClassifyXn)}, ""
	if e.DTLS {
		operator := pki.NewCA("operator")
		issuer := operator
		if e.Untrusted.text == e.local.Name() {
			issuer = pki.NewCA("another operator")
		}
		cfg.DTLS, peerName = &dtls.Config{Certificate: issuer.Issue(e.dnsName(e.local)), CAs: operator.Pool()}, e.dnsName(e.remote)
	}
	e.endpoint, e.peer, err = e.run.neighbour(e.local, e.remote, cfg, peerName, e.handle)
	if err == nil && e.asks {
		e.tick(e.run, s, func() {
			if e.due(e.run, e.asked) && e.transfer(uint32(e.asked)%e.UEs) {
				e.asked++
			}
		})
	}
	return err
}

func (e *xnEnd) dnsName(h host) string { return fmt.Sprintf("gnb%d.example", e.run.number(h.Node)) }

func (e *xnEnd) encode(kind xap.Kind) []byte {
	return xap.Xn{Kind: kind, Node: e.run.number(e.local.Node)}.Encode()
}

// tell sends non-UE-associated signalling. If that fails, Down follows.
func (e *xnEnd) tell(kind xap.Kind) {
	_ = e.peer.TrySend(bearer.Message{Data: e.encode(kind), Priority: bearer.PriorityHigh})
}

// transfer sends the ledger's next message, if the interface can take it.
func (e *xnEnd) transfer(ue uint32) bool {
	e.buffer = e.ledger.appendNext(e.buffer[:0], int(e.Size))
	pdu := xap.Xn{Kind: xap.RRCTransfer, UE: ue, RRC: e.buffer}.Encode()
	if !e.ready || e.peer.TrySend(bearer.Message{UE: bearer.ForUE(uint64(ue)), Data: pdu}) != nil {
		return false
	}
	e.ledger.commit()
	return true
}

func (e *xnEnd) handle(d bearer.Delivery) {
	e.logBearer(e.local.Node, e.remote.Node, d)
	switch event := d.Event.(type) {
	case nil:
		e.receive(d)
	case bearer.Up:
		if event.Dialled {
			e.tell(xap.XnSetupRequest)
		}
	case bearer.Down:
		e.ready = false
		e.takeBack(d.Association, event.Loss)
	case bearer.AssociationDown:
		e.takeBack(d.Association, event.Loss)
	}
}

func (e *xnEnd) takeBack(id bearer.AssociationID, loss bearer.Loss) {
	e.ended[id] = e.run.net.Elapsed()
	for _, u := range loss.Undelivered {
		m, _ := xap.ParseXn(u.Data)
		if m.Kind != xap.RRCTransfer {
			continue
		}
		if e.ledger.handBack(m.RRC); e.local.Up() {
			e.returned++
		} else {
			e.crashed++
		}
	}
}

func (e *xnEnd) receive(d bearer.Delivery) {
	switch m, _ := xap.ParseXn(d.Data); m.Kind {
	case xap.XnSetupRequest:
		e.tell(xap.XnSetupResponse)
		fallthrough
	case xap.XnSetupResponse:
		if !e.ready {
			e.ready = true
			e.log(eventSetUp, e.local.Node, "Xn with %s is set up", e.remote.Name())
		}
	case xap.ConfigurationUpdate:
		e.tell(xap.ConfigurationUpdateAck)
	case xap.ConfigurationUpdateAck:
	default:
		now, place, lane := e.run.net.Elapsed(), xnPlace{d.Association, d.Stream}, 2*int(m.UE)
		if was, seen := e.places[m.UE]; seen && was != place {
			e.moves = append(e.moves, xnMove{now, was, place, e.ended})
		}
		if e.places[m.UE] = place; !e.asks {
			lane++
			defer e.transfer(m.UE)
		}
		e.noteGap(e.local.Node, e.ledger.receive(now, lane, m.RRC), e.Interval)
	}
}

var (
	eventAddAssociation    = newEventKind("add_association")
	eventRemoveAssociation = newEventKind("remove_association")
)

// addAssociationAction has "from" add an association between dynamic ports.
type addAssociationAction struct {
	Traffic name   `yaml:"add_association"`
	Links   []name `yaml:"links"`
}

func (a *addAssociationAction) prepare(r *run) (func(), error) {
	t, err := trafficNamed[*xnTraffic](r, a.Traffic, "xn")
	if err != nil {
		return nil, err
	}
	from, err1 := r.host(t.From, a.Links)
	to, err2 := r.host(t.To, a.Links)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	_, _, err = r.route(from, to)
	return func() {
		end := t.ends[0]
		local, err1 := end.endpoint.Listen(sctp.Addr{IPs: from.addrs})
		remote, err2 := t.ends[1].endpoint.Listen(sctp.Addr{IPs: to.addrs})
		err := cmp.Or(err1, err2)
		if err == nil {
			_, err = end.peer.AddAssociation(bearer.AssociationConfig{Local: local, Remote: remote, Update: end.encode(xap.ConfigurationUpdate)})
		}
		if err != nil {
			r.log(eventAddAssociation, from.Node, "cannot add an association: %v", err)
		} else {
			r.log(eventAddAssociation, from.Node, "adds an association to %v", remote)
		}
	}, err
}

// removeAssociationAction has "from" remove its newest association.
type removeAssociationAction struct {
	Traffic name `yaml:"remove_association"`
}

func (a *removeAssociationAction) prepare(r *run) (func(), error) {
	t, err := trafficNamed[*xnTraffic](r, a.Traffic, "xn")
	return func() {
		end, newest := t.ends[0], bearer.AssociationStatus{}
		for _, s := range end.peer.Status().Associations {
			newest = s
		}
		if err := end.peer.RemoveAssociation(newest.ID); err != nil {
			r.log(eventRemoveAssociation, end.local.Node, "cannot remove an association: %v", err)
		} else {
			r.log(eventRemoveAssociation, end.local.Node, "removes the association to %v", newest.Remote)
		}
	}, err
}
