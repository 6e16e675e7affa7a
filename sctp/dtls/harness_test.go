package dtls

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/pki"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	testCA       = pki.NewCA("test CA")
	addrA, addrB = sctp.MustParseAddr("192.0.2.1:38422"), sctp.MustParseAddr("192.0.2.2:38422")
	clean        = simnet.Conditions{Delay: 5 * time.Millisecond}
	rough        = simnet.Conditions{Delay: 5 * time.Millisecond, Loss: 0.05, Reorder: 0.1, Duplicate: 0.02}
)

func configFor(name string) Config {
	return Config{Certificate: testCA.Issue(name), CAs: testCA.Pool(), PPID: 67}
}

// A side is an event loop with one association, and a diary of what it got.
type side struct {
	t         testing.TB
	node      *simnet.Node
	addr      sctp.Addr
	cfg       Config
	transport sctp.Config
	plain     bool                    // no session: the test speaks for it
	admit     func(sctp.Message) bool // if set, chooses the records that the session gets

	ep       *sctp.Endpoint
	conn     *sctp.Conn
	session  *Session
	backlog  []sctp.Message
	messages []sctp.Message
	events   []sctp.Event
}

type pair struct {
	*simnet.Network
	link *simnet.Link
	a, b *side
}

func newPair(t testing.TB, seed uint64, c simnet.Conditions) *pair {
	var n *simnet.Network
	if _, ok := t.(*testing.B); ok {
		n = simnet.New(simnet.Config{Seed: seed}) // which logs nothing
	} else {
		n = simnet.ForTest(t, simnet.Config{Seed: seed})
	}
	newSide := func(name string, addr sctp.Addr) *side {
		s := &side{t: t, node: n.AddNode(name), addr: addr, cfg: configFor(name), transport: Transport(sctp.Config{})}
		t.Cleanup(s.forget)
		return s
	}
	p := &pair{Network: n, a: newSide("a.example", addrA), b: newSide("b.example", addrB)}
	p.link = n.Connect(p.a.node, "192.0.2.1/24", p.b.node, "192.0.2.2/24", c)
	return p
}

func (s *side) forget() {
	if s.session != nil {
		s.session.Abort("")
	}
	s.conn, s.session, s.backlog, s.messages, s.events = nil, nil, nil, nil, nil
}

func (s *side) boot(node *stack.Stack) {
	s.forget()
	var err error
	if s.ep, err = sctp.Open(node, s.addr, s.transport); err != nil {
		s.t.Fatal(err)
	}
	s.ep.Notify(s.poll)
}

func (s *side) dial(to *side) {
	conn, err := s.ep.Connect(to.addr)
	if err != nil {
		s.t.Fatal(err)
	}
	s.attach(conn, RoleClient)
}

func (s *side) attach(conn *sctp.Conn, role Role) {
	if s.conn = conn; s.plain {
		return
	}
	var err error
	if s.session, err = NewSession(s.node.Stack(), conn, role, s.cfg); err != nil {
		s.t.Fatal(err)
	}
}

func (s *side) poll() {
	for d, ok := s.ep.Poll(nil); ok; d, ok = s.ep.Poll(nil) {
		if s.conn == nil {
			s.attach(d.Conn, RoleServer)
		}
		if d.Event == nil && s.admit != nil && !s.admit(d.Message) {
			continue
		}
		got := []sctp.Delivery{d}
		if !s.plain {
			got = s.session.Handle(d)
		}
		for _, d := range got {
			if d.Event == nil {
				s.messages = append(s.messages, d.Message)
			} else {
				s.events = append(s.events, d.Event)
			}
		}
		s.send()
	}
}

// send sends messages as the session takes them.
func (s *side) send(more ...sctp.Message) {
	s.backlog = append(s.backlog, more...)
	for len(s.backlog) > 0 && s.session.TrySend(s.backlog[0]) == nil {
		s.backlog = s.backlog[1:]
	}
}

func (p *pair) start() *pair {
	p.a.node.Run(p.a.boot)
	p.b.node.Run(p.b.boot)
	p.a.dial(p.b)
	return p
}

func (p *pair) establish() *pair {
	p.a.t.Helper()
	p.start()
	await[sctp.Up](p, p.a)
	await[sctp.Up](p, p.b)
	return p
}

// await runs the network until s has had an event of type E.
func await[E sctp.Event](p *pair, s *side) (e E) {
	s.t.Helper()
	found := func() bool {
		return slices.ContainsFunc(s.events, func(got sctp.Event) (ok bool) { e, ok = got.(E); return ok })
	}
	if !p.RunUntil(found, 10*time.Minute) {
		s.t.Fatalf("%s got no %T, only %v", s.node.Name(), e, s.events)
	}
	return e
}

func (p *pair) awaitDown(s *side, want error) (text string) {
	s.t.Helper()
	err := await[sctp.Down](p, s).Err
	if !errors.Is(err, want) {
		s.t.Fatalf("%s went down with %v, want %v", s.node.Name(), err, want)
	}
	return fmt.Sprint(err)
}

// awaitMessages runs the network until s has want, in order where that is promised.
func (p *pair) awaitMessages(s *side, want []sctp.Message) {
	s.t.Helper()
	if !p.RunUntil(func() bool { return len(s.messages) >= len(want) }, time.Hour) {
		s.t.Fatalf("%s got %d of %d messages, and %v", s.node.Name(), len(s.messages), len(want), s.events)
	}
	if !slices.EqualFunc(byStream(s.messages), byStream(want), sameMessage) {
		s.t.Fatalf("%s got other messages than were sent", s.node.Name())
	}
}

func byStream(messages []sctp.Message) []sctp.Message {
	key := func(m sctp.Message) int {
		if m.Unordered {
			return 1<<16 + int(m.PPID)
		}
		return int(m.Stream)
	}
	return slices.SortedStableFunc(slices.Values(messages), func(a, b sctp.Message) int { return key(a) - key(b) })
}

func sameMessage(a, b sctp.Message) bool {
	return bytes.Equal(a.Data, b.Data) && a.Stream == b.Stream && a.PPID == b.PPID && a.Unordered == b.Unordered
}

const secret = "top secret"

// traffic returns n messages that cycle through sizes, streams and orderings.
// Each has its index as its PPID.
func traffic(n int, sizes ...int) []sctp.Message {
	messages := make([]sctp.Message, n)
	for i := range messages {
		size := sizes[i%len(sizes)]
		unit := fmt.Appendf(nil, "%d %s ", i, secret)
		messages[i] = sctp.Message{
			Data:   bytes.Repeat(unit, size/len(unit)+1)[:size],
			Stream: sctp.StreamID(i % 5), PPID: sctp.PPID(i), Unordered: i%7 == 3,
		}
	}
	return messages
}

// A sighting is the start of a record on the wire.
type sighting struct {
	record // cut short
	key    wire.KeyID
}

func sightings(p *simnet.Packet) (all []sighting) {
	key := wire.KeyID(0xffff)
	for b := p.Payload()[12:]; len(b) >= 4; {
		n := int(be.Uint16(b[2:]))
		const begins, dataHeaderLen = 2, 16
		switch t := wire.ChunkType(b[0]); {
		case t == wire.TypeAuth:
			key = wire.Auth(b).Key()
		case t == wire.TypeData && b[1]&begins != 0:
			all = append(all, sighting{slices.Clone(b[dataHeaderLen:n]), key})
		}
		b = b[min((n+3)&^3, len(b)):]
	}
	return all
}
