package simtests

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	bearerSeeds = flag.Uint64("bearer.seeds", 200, "how many seeds TestBearerSweep runs")
	bearerFirst = flag.Uint64("bearer.first", 0, "the first of them")
)

// TestBearerSweep runs two nodes through random traffic, changes and faults,
// and holds them to the bearer's rules throughout.
func TestBearerSweep(t *testing.T) {
	if testing.Short() {
		*bearerSeeds = 10
	}
	for i := range *bearerSeeds {
		t.Run(fmt.Sprint(*bearerFirst+i), func(t *testing.T) { sweepBearers(t, *bearerFirst+i) })
	}
}

// These seeds have failed before: a UE used again after its release, an
// interface that ends while unread, a crash while a message is held, and a
// held message that was overtaken.
func TestBearerSeedsThatFailed(t *testing.T) {
	for _, seed := range []uint64{9, 581, 916, 2007} {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { sweepBearers(t, seed) })
	}
}

func TestBearerRunsReplay(t *testing.T) {
	for seed := range uint64(10) {
		first, second := sweepBearers(t, seed), sweepBearers(t, seed)
		if !first.secured && !slices.Equal(first.story, second.story) {
			t.Errorf("two runs of seed %d differ", seed)
		}
	}
}

// A bearerWorld is one run of the sweep.
type bearerWorld struct {
	*simnet.Network
	t       *testing.T
	rand    *rand.Rand
	profile bearer.Profile
	secured bool
	links   [2]*simnet.Link
	nodes   [2]*bearerNode
	cutPort uint16
	fates   []bearerFate // by message number
	arrived []int        // message numbers, in order
	story   []string
}

type bearerFate struct {
	bearerFlow
	from                           *bearerBoot
	to                             *bearerBoot // whose bearer has it
	arrived, handedBack, neverSent bool
}

// A bearerFlow is messages that must keep their order. A UE that is used again
// after its release, which going down includes, is another UE.
type bearerFlow struct {
	via      *bearer.Neighbour
	ue       bearer.UE
	releases int
	downs    uint64
}

func sweepBearers(t *testing.T, seed uint64) *bearerWorld {
	w := &bearerWorld{Network: simnet.ForTest(t, simnet.Config{Seed: seed}), t: t}
	w.rand = w.Rand("sweep")
	w.profile = []bearer.Profile{bearer.ProfileX2, bearer.ProfileENDC, bearer.ProfileXn, bearer.ProfileXn, bearer.ProfileNG}[w.rand.IntN(5)]
	w.secured = w.profile == bearer.ProfileXn && w.rand.IntN(8) == 0
	for i := range w.links {
		w.links[i] = w.AddLink(fmt.Sprint("link", i), w.conditions(false))
	}
	passive := w.rand.IntN(4) // or neither
	for i := range w.nodes {
		w.nodes[i] = w.addNode(i, i == passive)
	}
	w.Intercept(func(p *simnet.Packet) {
		if b := p.Payload(); len(b) >= 4 && w.cutPort != 0 && slices.Contains([]uint16{uint16(b[0])<<8 | uint16(b[1]), uint16(b[2])<<8 | uint16(b[3])}, w.cutPort) {
			p.Drop()
		}
	})
	for range 150 {
		w.step(w.nodes[w.rand.IntN(2)])
		w.RunFor(time.Duration(w.rand.ExpFloat64() * float64([]time.Duration{time.Millisecond, 20 * time.Millisecond, 600 * time.Millisecond}[w.rand.IntN(3)])))
		for _, n := range w.nodes {
			n.checkStatus()
		}
	}
	w.recover()
	w.checkFates()
	return w
}

func (w *bearerWorld) note(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf("%12v ", w.Elapsed())+fmt.Sprintf(format, args...))
}

func (w *bearerWorld) require(ok bool, format string, args ...any) {
	if !ok {
		w.t.Helper()
		w.t.Fatalf("%v, DTLS %v\n%s\n%s", w.profile, w.secured, strings.Join(w.story, "\n"), fmt.Sprintf(format, args...))
	}
}

func (w *bearerWorld) several() bool {
	return w.profile == bearer.ProfileENDC || w.profile == bearer.ProfileXn
}

func (w *bearerWorld) conditions(faulty bool) simnet.Conditions {
	c := simnet.Conditions{Delay: time.Duration(1+w.rand.IntN(30)) * time.Millisecond}
	if faulty {
		c.Loss, c.Reorder, c.Duplicate = w.rand.Float64()/5, w.rand.Float64()/4, w.rand.Float64()/10
	}
	return c
}

// step does one thing at random.
func (w *bearerWorld) step(n *bearerNode) {
	link, other := w.links[w.rand.IntN(2)], w.nodes[1-n.index]
	associations := n.peer.Status().Associations
	var some bearer.AssociationStatus
	if len(associations) > 0 {
		some = associations[w.rand.IntN(len(associations))]
	}
	switch dice := w.rand.IntN(100); {
	case dice < 55:
		for range 1 + w.rand.IntN(12) {
			n.send(w.ue(), w.rand.IntN(12) == 0)
		}
	case dice < 65 && w.several():
		cfg := bearer.AssociationConfig{Remote: sctp.Addr{Port: 50000 + uint16(w.rand.IntN(3))}, Update: []byte("update " + n.Name())}
		id, err := n.peer.AddAssociation(cfg)
		w.note("%s adds #%d to %v: %v", n.Name(), id, cfg.Remote, err)
	case dice < 68 && w.several():
		w.note("%s removes #%d: %v", n.Name(), some.ID, n.peer.RemoveAssociation(some.ID))
	case dice < 78 && w.several():
		if ue := w.ue(); n.peer.Rebind(ue, some.ID) == nil {
			delete(n.bound, ue)
			n.send(ue, false)
		}
	case dice < 70:
		n.paused = true
		w.note("%s stops reading", n.Name())
	case dice < 81:
		link.SetConditions(w.conditions(true))
	case dice < 83:
		w.note("%s is cut", link.Name())
		link.Cut()
	case dice < 85:
		w.note("%s cannot send on %s", n.Name(), link.Name())
		link.Port(n.Node).CutSending()
	case dice < 87:
		w.cutPort = some.Remote.Port
		w.note("port %d is cut", w.cutPort)
	case dice < 89:
		w.note("%s reboots", n.Name())
		n.reboot()
	case dice < 90:
		w.note("%s removes and adds %s", n.Name(), other.Name())
		n.peer.Remove()
		n.addNeighbour()
	default:
		w.heal()
	}
}

func (w *bearerWorld) ue() bearer.UE {
	if id := w.rand.Uint64N(9); id < 8 {
		return bearer.ForUE(id)
	}
	return bearer.UE{}
}

func (w *bearerWorld) heal() {
	w.note("all faults end")
	w.cutPort = 0
	for _, link := range w.links {
		link.Restore()
		link.SetConditions(w.conditions(false))
	}
	for _, n := range w.nodes {
		n.paused = false
		n.read()
	}
}

// recover requires that the nodes find each other, agree, talk and part cleanly.
func (w *bearerWorld) recover() {
	w.heal()
	w.RunFor(30 * time.Second)
	a, b := w.nodes[0].peer.Status(), w.nodes[1].peer.Status()
	w.require(a.Up && b.Up && len(a.Associations) == len(b.Associations), "no recovery:\n%+v\n%+v", a, b)
	last := len(w.fates)
	for _, n := range w.nodes {
		for id := range uint64(8) {
			w.require(n.send(bearer.ForUE(id), true), "%s cannot send", n.Name())
			w.RunFor(100 * time.Millisecond)
		}
	}
	w.RunFor(2 * time.Second)
	for i, fate := range w.fates[last:] {
		w.require(fate.arrived, "message %d did not arrive on a sound network", last+i)
	}
	for _, n := range w.nodes {
		s := n.peer.Status()
		w.require(s.UEs == 0 && s.Queued == 0 && !s.Congested, "%s keeps state: %+v", n.Name(), s)
		w.require(n.Close() == nil, "%s cannot close", n.Name())
	}
	w.RunFor(5 * time.Second)
	for _, n := range w.nodes {
		for _, port := range n.Stats().SCTP {
			w.require(port.Associations == 0, "%s has an association left", n.Name())
		}
	}
}

func (w *bearerWorld) checkFates() {
	for i, f := range w.fates {
		w.require(f.arrived || f.handedBack || f.from.crashed || f.to != nil && f.to.crashed, "message %d of %v vanished", i, f.ue)
		w.require(!f.arrived || !f.neverSent, "message %d arrived, and was handed back as not sent", i)
	}
	latest := map[bearerFlow]int{}
	for _, i := range w.arrived {
		// What was handed back, or would have been, may straggle in after what replaced it.
		if f := w.fates[i]; !f.handedBack && !f.from.crashed {
			key := f.bearerFlow
			w.require(i >= latest[key], "message %d of %v was overtaken by %d", i, f.ue, latest[key])
			latest[key] = i
		}
	}
}

// A bearerNode is an application that checks what its bearer tells it.
type bearerNode struct {
	*simnet.Node
	*bearerBoot
	w       *bearerWorld
	index   int
	passive bool
}

// A bearerBoot is what a node forgets when it crashes.
type bearerBoot struct {
	*bearer.Endpoint
	peer            *bearer.Neighbour
	releases        map[bearer.UE]int
	bound           map[bearer.UE][2]uint64 // association and stream
	up, congested   map[*bearer.Neighbour]bool
	paused, crashed bool
}

var bearerCA = pki.NewCA("sweep")

func (w *bearerWorld) addNode(index int, passive bool) *bearerNode {
	n := &bearerNode{Node: w.AddNode("ab"[index : index+1]), w: w, index: index, passive: passive}
	for i, link := range w.links {
		link.MustAttach(n.Node, fmt.Sprintf("10.0.%d.%d/24", i, index+1))
	}
	n.boot()
	return n
}

func (n *bearerNode) reboot() {
	n.paused = false
	n.read() // so that only what is held for a joining association dies with the node
	n.crashed = true
	n.Notify(nil)
	n.Reboot()
	n.boot()
}

func (n *bearerNode) boot() {
	w := n.w
	cfg := bearer.Config{
		Profile: w.profile, Classifier: n, QueueLimit: 4000, RedialMax: 4 * time.Second,
		SCTP: sctp.Config{OutStreams: 2 + uint16(w.rand.IntN(5)), SendBuffer: 200 << w.rand.IntN(6)},
	}
	if w.secured {
		cfg.DTLS = &dtls.Config{Certificate: bearerCA.Issue(n.Name()), CAs: bearerCA.Pool(), HandshakeTimeout: 10 * time.Second}
	}
	endpoint, err := bearer.Open(n.Stack(), cfg)
	w.require(err == nil, "%v", err)
	n.bearerBoot = &bearerBoot{
		Endpoint: endpoint, releases: map[bearer.UE]int{},
		up: map[*bearer.Neighbour]bool{}, congested: map[*bearer.Neighbour]bool{},
	}
	for i := uint16(0); i < 3 && w.several(); i++ {
		_, err = n.Listen(sctp.Addr{Port: 50000 + i})
		w.require(err == nil, "%v", err)
	}
	n.addNeighbour()
	n.Notify(n.read)
}

func (n *bearerNode) addNeighbour() {
	var err error
	addr := sctp.MustParseAddr(fmt.Sprintf("10.0.%d.%d", n.w.rand.IntN(2), 2-n.index))
	n.peer, err = n.AddNeighbour(bearer.NeighbourConfig{Addr: addr, Passive: n.passive})
	n.w.require(err == nil, "%v", err)
	n.bound = map[bearer.UE][2]uint64{}
}

// Classify reads "setup NODE", "update NODE", or "data" with the UE (8 for none),
// whether it is the last, its number and padding.
func (n *bearerNode) Classify(_ string, pdu []byte) (class bearer.Class) {
	switch word, rest, _ := bytes.Cut(pdu, []byte(" ")); string(word) {
	case "setup":
		return bearer.Class{Procedure: bearer.ProcedureSetup, Node: bearer.NodeID(rest)}
	case "update":
		return bearer.Class{Procedure: bearer.ProcedureConfigurationUpdate, Node: bearer.NodeID(rest)}
	default:
		_, fate := n.w.fateOf(pdu)
		fate.to = n.bearerBoot
		if rest[0] < 8 {
			class.UE, class.Last = bearer.ForUE(uint64(rest[0])), rest[1] == 1
		}
		if class.Last {
			n.releases[class.UE]++
		}
		return class
	}
}

func (w *bearerWorld) fateOf(pdu []byte) (int, *bearerFate) {
	if !bytes.HasPrefix(pdu, []byte("data ")) {
		return -1, new(bearerFate)
	}
	i := int(pdu[7])<<8 | int(pdu[8])
	return i, &w.fates[i]
}

func (n *bearerNode) send(ue bearer.UE, last bool) bool {
	w, number := n.w, len(n.w.fates)
	id, isUE := ue.ID()
	m := bearer.Message{UE: ue, Last: last && isUE, Priority: bearer.Priority(w.rand.IntN(3) - 1)}
	m.Data = append([]byte("data "), 8, 0, byte(number>>8), byte(number))
	if isUE {
		m.Data[5] = byte(id)
	}
	if m.Last {
		m.Data[6] = 1
	}
	m.Data = append(m.Data, make([]byte, w.rand.IntN(1<<w.rand.IntN(12)))...)
	if n.peer.TrySend(m) != nil {
		return false
	}
	w.fates = append(w.fates, bearerFate{bearerFlow: bearerFlow{n.peer, ue, n.releases[ue], n.peer.Status().Counters.Downs}, from: n.bearerBoot})
	if m.Last {
		n.releases[ue]++
	}
	if association, stream, ok := n.peer.Binding(ue); m.Last || !ok {
		delete(n.bound, ue)
	} else if _, known := n.bound[ue]; !known {
		n.bound[ue] = [2]uint64{uint64(association), uint64(stream)}
	}
	return true
}

func (n *bearerNode) read() {
	for !n.paused {
		d, ok := n.Poll(nil)
		if !ok {
			return
		}
		if d.Event != nil {
			n.handleEvent(d)
			continue
		}
		_, isUE := d.UE.ID()
		n.w.require(n.up[d.Neighbour], "%s got a message from a neighbour that is down", n.Name())
		n.w.require(isUE == (d.Stream != 0), "%v came on stream %d", d.UE, d.Stream)
		if d.Last {
			n.releases[d.UE]++ // again, in case the message was held
			delete(n.bound, d.UE)
		}
		n.arrive(d.Data)
	}
}

func (n *bearerNode) arrive(pdu []byte) {
	if i, fate := n.w.fateOf(pdu); i >= 0 {
		n.w.require(!fate.arrived, "message %d arrived twice", i)
		fate.arrived, n.w.arrived = true, append(n.w.arrived, i)
	}
}

func (n *bearerNode) handleEvent(d bearer.Delivery) {
	w := n.w
	w.note("%s #%d: %v", n.Name(), d.Association, d.Event)
	var loss bearer.Loss
	switch e := d.Event.(type) {
	case bearer.Up:
		w.require(!n.up[d.Neighbour], "up twice")
		n.up[d.Neighbour] = true
		_ = d.Neighbour.TrySend(bearer.Message{Data: []byte("setup " + n.Name())}) // it may be down again
	case bearer.Down:
		w.require(n.up[d.Neighbour], "down twice")
		n.up[d.Neighbour], loss = false, e.Loss
	case bearer.AssociationDown:
		loss = e.Loss
	case bearer.Rebound:
		delete(n.bound, e.UE)
	case bearer.Congestion:
		w.require(n.congested[d.Neighbour] != e.Onset, "%v twice", e)
		n.congested[d.Neighbour] = e.Onset
	case bearer.Refused:
		for _, pdu := range e.Messages {
			n.arrive(pdu)
		}
	}
	for _, u := range loss.Undelivered {
		if i, fate := w.fateOf(u.Data); i >= 0 {
			w.require(!fate.handedBack && u.UE == fate.ue, "message %d of %v is handed back again, or as that of %v", i, fate.ue, u.UE)
			w.require(u.UE == bearer.UE{} || slices.Contains(loss.UEs, u.UE), "%v has lost a message, and is not named", u.UE)
			fate.handedBack, fate.neverSent = true, !u.Sent
		}
	}
}

func (n *bearerNode) checkStatus() {
	active, nonUE := map[uint64]bool{}, 0
	for _, a := range n.peer.Status().Associations {
		if a.State == bearer.AssociationActive {
			active[uint64(a.ID)] = true
		}
		if a.NonUE {
			nonUE++
		}
	}
	n.w.require(nonUE == min(len(active), 1), "%s has %d associations for non-UE signalling", n.Name(), nonUE)
	n.w.require(len(active) <= 1 || n.w.several(), "%s has %d associations", n.Name(), len(active))
	for ue, was := range n.bound {
		association, stream, _ := n.peer.Binding(ue)
		if now := [2]uint64{uint64(association), uint64(stream)}; !active[was[0]] {
			delete(n.bound, ue)
		} else if !n.paused {
			n.w.require(now == was, "%s moved %v from %v to %v without cause", n.Name(), ue, was, now)
		}
	}
}
