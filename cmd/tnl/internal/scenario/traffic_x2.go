package scenario

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/xap"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// x2Traffic is the X2 interface of two eNBs, which carries their handovers.
type x2Traffic struct {
	trafficBase
	From  name   `yaml:"from,required"`
	To    name   `yaml:"to,required"`
	Links []name `yaml:"links"`

	ends      [2]*x2End
	handovers []*x2Handover // that are under way
	lastUE    uint16

	sent, delivered, returned int
}

func newX2Traffic() traffic { return new(x2Traffic) }

func (t *x2Traffic) results() []trace.Result {
	return []trace.Result{countOf("sent", t.sent), countOf("delivered", t.delivered), countOf("handed_back", t.returned)}
}

func (t *x2Traffic) start(r *run) error {
	from, err1 := r.host(t.From, t.Links)
	to, err2 := r.host(t.To, t.Links)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if from.Node == to.Node {
		return t.Errorf("to", `must be another node than "from"`)
	}
	if _, _, err := r.route(from, to); err != nil {
		return err
	}
	t.ends = [2]*x2End{{x2Traffic: t, local: from, remote: to}, {x2Traffic: t, local: to, remote: from}}
	for _, end := range t.ends {
		r.onBoot(end.local.Node, t.Pos, end.boot)
		t.plotNeighbour(end.local.Node, func() *bearer.Neighbour { return end.peer })
	}
	return nil
}

// endAt returns node's end, or nil.
func (t *x2Traffic) endAt(node *simnet.Node) *x2End {
	for _, end := range t.ends {
		if end.local.Node == node {
			return end
		}
	}
	return nil
}

// An x2End is X2AP at one eNB.
type x2End struct {
	*x2Traffic
	local, remote host

	peer  *bearer.Neighbour
	ready bool // the interface is set up
}

func (e *x2End) boot(*stack.Stack) (err error) {
	e.ready = false
	cfg := bearer.Config{Profile: bearer.ProfileX2, Classifier: bearer.ClassifierFunc(xap.ClassifyX2)}
	_, e.peer, err = e.run.neighbour(e.local, e.remote, cfg, "", e.handle)
	return err
}

// send fails only if the interface is down, and then Down tells the handovers.
func (e *x2End) send(m xap.X2) {
	m.Node = e.run.number(e.local.Node)
	pdu := m.Encode()
	class := xap.ClassifyX2("", pdu)
	if e.peer.TrySend(bearer.Message{Data: pdu, UE: class.UE, Last: class.Last}) == nil {
		e.sent++
	}
}

func (e *x2End) handle(d bearer.Delivery) {
	e.logBearer(e.local.Node, e.remote.Node, d)
	switch event := d.Event.(type) {
	case nil:
		e.delivered++
		m, _ := xap.ParseX2(d.Data)
		e.receive(m)
	case bearer.Up:
		if event.Dialled {
			e.send(xap.X2{Kind: xap.X2SetupRequest})
		}
	case bearer.Down:
		e.ready = false
		e.returned += len(event.Undelivered)
		for _, h := range slices.Clone(e.handovers) {
			h.interfaceLost()
		}
	}
}

func (e *x2End) receive(m xap.X2) {
	switch m.Kind {
	case xap.X2SetupRequest:
		e.send(xap.X2{Kind: xap.X2SetupResponse})
		fallthrough
	case xap.X2SetupResponse:
		if !e.ready {
			e.ready = true
			e.log(eventSetUp, e.local.Node, "X2 with %s is set up", e.remote.Name())
		}
	default:
		if i := slices.IndexFunc(e.handovers, func(h *x2Handover) bool { return h.ue == m.UE }); i >= 0 {
			e.handovers[i].receive(m)
		} else {
			e.peer.Release(bearer.ForUE(uint64(m.UE))) // its handover has failed
		}
	}
}

// An x2Handover is a handover whose steps follow its X2AP messages
// (TS 36.423 §8.2). The radio and S1AP remain fixed delays.
type x2Handover struct {
	*handover
	delays             *handoverAction
	atSource, atTarget *x2End
	ue                 uint16

	left      bool // the UE has left the source
	awaited   int  // of the UE and its SN status, at the target
	hasStatus bool
	releasing bool // the UE CONTEXT RELEASE is sent
	orphan    bool // the interface has gone down on the way
}

// begin sends the HANDOVER REQUEST.
func (t *x2Traffic) begin(plain *handover, delays *handoverAction) {
	t.lastUE = (t.lastUE + 1) % 4096
	h := &x2Handover{handover: plain, delays: delays, ue: t.lastUE, awaited: 2}
	if h.atSource, h.atTarget = t.endAt(h.source.Node), t.endAt(h.to.Node); h.atSource == nil || !h.atSource.ready {
		plain.fail(fmt.Errorf("%s has no X2 with it that is set up", h.source.Name()))
		return
	}
	t.handovers = append(t.handovers, h)
	h.atSource.send(xap.X2{Kind: xap.HandoverRequest, UE: h.ue, Target: t.run.number(h.to.Node), Gateway: h.erab.downlink.Local()})
}

func (h *x2Handover) receive(m xap.X2) {
	switch m.Kind {
	case xap.HandoverRequest:
		if ends, err := h.prepare(); err != nil {
			h.end(err)
		} else {
			h.atTarget.send(xap.X2{Kind: xap.HandoverRequestAck, UE: h.ue, Forwarding: ends})
		}
	case xap.HandoverRequestAck:
		next, err := h.forward(m.Forwarding)
		if err != nil {
			h.end(err)
			return
		}
		h.left = true
		h.atSource.send(xap.X2{Kind: xap.SNStatusTransfer, UE: h.ue, Downlink: uint32(next)})
		h.erab.run.net.AfterFunc(h.delays.Interruption, h.arrive)
	case xap.SNStatusTransfer:
		if !h.orphan {
			h.target.nextSN, h.hasStatus = wire.PDCPSN(m.Downlink), true
			h.arrive()
		}
	case xap.UEContextRelease:
		h.end(nil)
	}
}

// arrive completes the handover once the target has both the UE and its status.
func (h *x2Handover) arrive() {
	if h.awaited--; h.awaited != 0 {
		return
	}
	network, s1 := h.erab.run.net, h.attach()
	network.AfterFunc(h.delays.Signalling, func() {
		if err := h.switchPath(s1); err != nil {
			h.end(err)
			return
		}
		network.AfterFunc(releaseAfter, func() {
			if h.orphan {
				h.end(nil)
			} else {
				h.releasing = true
				h.atTarget.send(xap.X2{Kind: xap.UEContextRelease, UE: h.ue})
			}
		})
	})
}

// interfaceLost ends the handover, unless the UE is on its way: then the nodes
// finish it without each other.
func (h *x2Handover) interfaceLost() {
	switch {
	case !h.left:
		h.end(errors.New("X2 has gone down"))
	case h.releasing:
		h.end(nil)
	case !h.orphan:
		if h.orphan = true; !h.hasStatus {
			h.arrive()
		}
	}
}

func (h *x2Handover) end(err error) {
	t := h.atSource.x2Traffic
	t.handovers = slices.DeleteFunc(t.handovers, func(other *x2Handover) bool { return other == h })
	for _, end := range t.ends {
		end.peer.Release(bearer.ForUE(uint64(h.ue)))
	}
	if err != nil {
		h.fail(err)
	} else {
		h.release()
	}
}
