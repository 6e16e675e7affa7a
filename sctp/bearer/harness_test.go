package bearer_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

// classify reads the tests' protocol: "setup NODE", "update NODE", "ue N …"
// and "last N". Anything else is non-UE-associated.
var classify = bearer.ClassifierFunc(func(_ string, pdu []byte) bearer.Class {
	word, rest, _ := strings.Cut(string(pdu), " ")
	rest, _, _ = strings.Cut(rest, " ")
	id, _ := strconv.ParseUint(rest, 10, 64)
	switch word {
	case "setup":
		return bearer.Class{Procedure: bearer.ProcedureSetup, Node: bearer.NodeID(rest)}
	case "update":
		return bearer.Class{Procedure: bearer.ProcedureConfigurationUpdate, Node: bearer.NodeID(rest)}
	case "ue", "last":
		return bearer.Class{UE: bearer.ForUE(id), Last: word == "last"}
	}
	return bearer.Class{}
})

// A lab is three nodes, a to c, on two links. They are 192.0.2.1 to .3 on the
// first, and 198.51.100.1 to .3 on the second.
type lab struct {
	*simnet.Network
	t       *testing.T
	links   [2]*simnet.Link
	a, b, c *simnet.Node
	packets []simnet.Packet
}

const delay = 5 * time.Millisecond

func newLab(t *testing.T) *lab { return labOn(t, simnet.ForTest(t, simnet.Config{Seed: 1})) }

func labOn(t *testing.T, network *simnet.Network) *lab {
	l := &lab{Network: network, t: t}
	l.a, l.b, l.c = l.AddNode("a"), l.AddNode("b"), l.AddNode("c")
	for i, prefix := range []string{"192.0.2", "198.51.100"} {
		l.links[i] = l.AddLink(prefix, simnet.Conditions{Delay: delay})
		for j, node := range []*simnet.Node{l.a, l.b, l.c} {
			l.links[i].MustAttach(node, fmt.Sprintf("%s.%d/24", prefix, j+1))
		}
	}
	return l
}

// record keeps every packet from now on.
func (l *lab) record() {
	l.Watch(func(p simnet.Packet) {
		p.Data = slices.Clone(p.Data)
		l.packets = append(l.packets, p)
	})
}

func chunks(p simnet.Packet) (all []wire.Chunk) {
	for rest := p.Payload()[12:]; len(rest) > 0; {
		var c wire.Chunk
		c, rest = wire.NextChunk(rest)
		all = append(all, c)
	}
	return all
}

func ports(p simnet.Packet) (src, dst uint16) {
	b := p.Payload()
	return uint16(b[0])<<8 | uint16(b[1]), uint16(b[2])<<8 | uint16(b[3])
}

// cutPort loses all packets to and from a port, until the result is called.
func (l *lab) cutPort(port uint16) (restore func()) {
	return l.Intercept(func(p *simnet.Packet) {
		if src, dst := ports(*p); src == port || dst == port {
			p.Drop()
		}
	})
}

// An app is an endpoint, and all that it has delivered.
type app struct {
	*bearer.Endpoint
	t    *testing.T
	peer *bearer.Neighbour
	log  []bearer.Delivery
	on   func(bearer.Delivery)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func addr(s string) sctp.Addr { return sctp.MustParseAddr(s) }

func (l *lab) open(node *simnet.Node, cfg bearer.Config) *app {
	p := &app{Endpoint: must(bearer.Open(node.Stack(), cfg)), t: l.t}
	p.Notify(p.read)
	return p
}

func (p *app) read() {
	for d, ok := p.Poll(nil); ok; d, ok = p.Poll(nil) {
		if p.log = append(p.log, d); p.on != nil {
			p.on(d)
		}
	}
}

func (p *app) dial(remote string) *app {
	p.peer = must(p.AddNeighbour(bearer.NeighbourConfig{Addr: addr(remote)}))
	return p
}

func (p *app) accept(remote string) *app {
	p.peer = must(p.AddNeighbour(bearer.NeighbourConfig{Addr: addr(remote), Passive: true}))
	return p
}

// pair returns a and b, which a has dialled and which have set up.
func (l *lab) pair(cfg bearer.Config) (a, b *app) {
	cfg.Classifier = classify
	a, b = l.open(l.a, cfg).dial("192.0.2.2"), l.open(l.b, cfg).accept("192.0.2.1")
	l.setUp(a, b)
	return a, b
}

func (l *lab) setUp(a, b *app) {
	l.RunFor(time.Second)
	a.send("setup a")
	b.send("setup b")
	l.RunFor(time.Second)
	a.log, b.log = nil, nil
}

// add has a add an association to a dynamic port of b.
func (l *lab) add(a, b *app) (id bearer.AssociationID, port uint16) {
	l.t.Helper()
	dynamic := must(b.Listen(sctp.Addr{}))
	id = must(a.peer.AddAssociation(bearer.AssociationConfig{Remote: sctp.Addr{Port: dynamic.Port}, Update: []byte("update a")}))
	l.RunFor(time.Second)
	only[bearer.AssociationUp](a)
	only[bearer.AssociationUp](b)
	a.log, b.log = nil, nil
	return id, dynamic.Port
}

func message(format string, args ...any) bearer.Message {
	data := fmt.Appendf(nil, format, args...)
	class := classify("", data)
	return bearer.Message{Data: data, UE: class.UE, Last: class.Last}
}

func (p *app) send(format string, args ...any) {
	p.t.Helper()
	p.sendMessage(message(format, args...))
}

func (p *app) sendMessage(m bearer.Message) {
	p.t.Helper()
	if err := p.peer.TrySend(m); err != nil {
		p.t.Fatalf("sending %.20q: %v\n%v", m.Data, err, p)
	}
}

func (p *app) String() string {
	var s strings.Builder
	for _, d := range p.log {
		if d.Event != nil {
			fmt.Fprintf(&s, "#%d %v\n", d.Association, d.Event)
		}
	}
	return s.String()
}

func (p *app) messages() (all []bearer.Delivery) {
	for _, d := range p.log {
		if d.Event == nil {
			all = append(all, d)
		}
	}
	return all
}

func (p *app) texts() (all []string) {
	for _, d := range p.messages() {
		all = append(all, string(d.Data))
	}
	return all
}

func events[E bearer.Event](p *app) (all []E) {
	for _, d := range p.log {
		if e, ok := d.Event.(E); ok {
			all = append(all, e)
		}
	}
	return all
}

func only[E bearer.Event](p *app) E {
	p.t.Helper()
	all := events[E](p)
	if len(all) != 1 {
		p.t.Fatalf("%d events of type %T, want 1:\n%v", len(all), *new(E), p)
	}
	return all[0]
}

func none[E bearer.Event](p *app) {
	p.t.Helper()
	if len(events[E](p)) > 0 {
		p.t.Fatalf("unwanted %T:\n%v", *new(E), p)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if g, w := fmt.Sprint(got), fmt.Sprint(want); g != w {
		t.Fatalf("%s: got %.400s, want %.400s", what, g, w)
	}
}

func texts(undelivered []bearer.Undelivered) (all []string) {
	for _, u := range undelivered {
		all = append(all, string(u.Data))
	}
	return all
}

func (p *app) boundTo(ue uint64) bearer.AssociationID {
	id, _, _ := p.peer.Binding(bearer.ForUE(ue))
	return id
}

// A raw is a peer that is only an SCTP endpoint, and so can break the rules.
type raw struct {
	*sctp.Endpoint
	conn *sctp.Conn // the latest to come up
	log  []sctp.Delivery
}

func (l *lab) raw(node *simnet.Node, local string, cfg sctp.Config) *raw {
	r := &raw{Endpoint: must(sctp.Open(node.Stack(), addr(local), cfg))}
	r.Notify(func() {
		for d, ok := r.Poll(nil); ok; d, ok = r.Poll(nil) {
			r.conn, r.log = d.Conn, append(r.log, d)
		}
	})
	return r
}

func (l *lab) rawDial(node *simnet.Node, local, remote string) *raw {
	r := l.raw(node, local, sctp.Config{})
	must(r.Connect(addr(remote)))
	l.RunFor(100 * time.Millisecond)
	return r
}

func (r *raw) send(stream sctp.StreamID, ppid sctp.PPID, text string) {
	must(0, r.conn.TrySend(sctp.Message{Stream: stream, PPID: ppid, Data: []byte(text)}))
}

// end returns the text of the error that ended the association, or "".
func (r *raw) end() string {
	for _, d := range r.log {
		if down, ok := d.Event.(sctp.Down); ok {
			return fmt.Sprint(down.Err)
		}
	}
	return ""
}
