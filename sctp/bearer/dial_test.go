package bearer_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

// oneAssociation checks that each side has come up once, and that they talk.
func (l *lab) oneAssociation(a, b *app) {
	l.t.Helper()
	for _, p := range []*app{a, b} {
		only[bearer.Up](p)
		none[bearer.Down](p)
		equal(l.t, "associations", p.Stats().SCTP[0].Associations, 1)
		p.send("hello")
	}
	l.RunFor(5 * time.Second)
	equal(l.t, "messages", append(a.texts(), b.texts()...), []string{"hello", "hello"})
}

func TestEitherSideCanDial(t *testing.T) {
	for _, profile := range []bearer.Profile{bearer.ProfileX2, bearer.ProfileENDC, bearer.ProfileXn} {
		for _, aDials := range []bool{true, false} {
			l := newLab(t)
			a, b := l.open(l.a, bearer.Config{Profile: profile}), l.open(l.b, bearer.Config{Profile: profile})
			a.peer = must(a.AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.2"), Passive: !aDials}))
			b.peer = must(b.AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.1"), Passive: aDials}))
			l.RunFor(time.Second)
			l.oneAssociation(a, b)
			equal(t, "dialled", only[bearer.Up](a).Dialled, aDials)
		}
	}
}

func TestDialsAtOnceGiveOneAssociation(t *testing.T) {
	for _, aAddr := range []string{"192.0.2.1", "198.51.100.1"} { // the second crosses on another link
		for lag := time.Duration(0); lag <= 5*delay; lag += delay / 2 {
			for lost := range 9 {
				t.Run(fmt.Sprint(aAddr, lag, lost), func(t *testing.T) {
					l := newLab(t)
					var count int
					l.Intercept(func(p *simnet.Packet) {
						if count++; count == lost {
							p.Drop()
						}
					})
					cfg := bearer.Config{Classifier: classify}
					a, b := l.open(l.a, cfg).dial("192.0.2.2"), l.open(l.b, cfg)
					l.RunFor(lag)
					b.dial(aAddr)
					l.RunFor(5 * time.Second)
					l.oneAssociation(a, b)
				})
			}
		}
	}
}

// A peer with an endpoint on each address hides the collision from SCTP.
func TestSecondAssociationOfAnENBPairIsClosed(t *testing.T) {
	for _, c := range []struct {
		we, they, ourAddr, dialled, dialling string
		oursStands                           bool
	}{
		{"a", "b", "198.51.100.1", "192.0.2.2", "198.51.100.2", true},
		{"b", "a", "192.0.2.2", "198.51.100.1", "192.0.2.1", false},
	} {
		l := newLab(t)
		nodes := map[string]*simnet.Node{"a": l.a, "b": l.b}
		first := l.raw(nodes[c.they], c.dialled+":36422", sctp.Config{})
		p := l.open(nodes[c.we], bearer.Config{}).dial(c.dialled + "/" + c.dialling)
		l.RunFor(100 * time.Millisecond)
		second := l.rawDial(nodes[c.they], c.dialling+":36422", c.ourAddr+":36422")
		l.RunFor(time.Second)
		winner, loser := first, second
		if !c.oursStands {
			winner, loser = second, first
		}
		if winner.end() != "" || !strings.Contains(loser.end(), bearer.ErrDuplicate.Error()) {
			t.Fatalf("%s: the winner ended with %q, and the loser with %q", c.we, winner.end(), loser.end())
		}
		equal(t, "associations", len(p.peer.Status().Associations), 1)
	}
}

func TestPeerThatReturnsFromAnotherPortHasRestarted(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{Profile: bearer.ProfileNG}).accept("192.0.2.2")
	l.rawDial(l.b, ":5000", "192.0.2.1:38412")
	l.b.Reboot()
	b := l.rawDial(l.b, ":5001", "192.0.2.1:38412")
	b.send(0, 60, "again")
	l.RunFor(time.Second)
	is(t, only[bearer.Down](a).Err, sctp.ErrRestarted)
	equal(t, "ups", len(events[bearer.Up](a)), 2)
	equal(t, "messages", a.texts(), []string{"again"})
}

func TestRedialBacksOffWithJitter(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{RedialMin: time.Second, RedialMax: 8 * time.Second}).dial("192.0.2.2")
	var due time.Duration
	a.on = func(d bearer.Delivery) {
		if e, ok := d.Event.(bearer.DialFailed); ok {
			equal(t, "time of the failure", l.Elapsed(), due+2*delay)
			due = l.Elapsed() + e.Retry
		}
	}
	l.RunFor(time.Minute)
	waits := map[time.Duration]bool{}
	for i, e := range events[bearer.DialFailed](a) {
		is(t, e.Err, sctp.ErrRefused)
		if most := time.Second << min(i, 3); e.Retry > most || e.Retry < most/2 || waits[e.Retry] {
			t.Errorf("wait %d is %v", i, e.Retry)
		}
		waits[e.Retry] = true
	}
	if len(waits) < 9 {
		t.Fatalf("only %d dials", len(waits))
	}
	is(t, a.peer.Status().Err, sctp.ErrRefused)
	is(t, a.peer.TrySend(message("early")), bearer.ErrDown)

	a.on = nil
	l.open(l.b, bearer.Config{}).accept("192.0.2.1")
	l.RunFor(9 * time.Second)
	only[bearer.Up](a)
}

func TestStrangerIsRefusedAndBacksOff(t *testing.T) {
	l := newLab(t)
	a, b := l.open(l.a, bearer.Config{}).dial("192.0.2.2"), l.open(l.b, bearer.Config{})
	l.RunFor(time.Minute)
	refused := events[bearer.Refused](b)
	is(t, refused[0].Err, bearer.ErrUnknownNeighbour)
	if len(refused) > 9 || !strings.Contains(a.String(), "not a neighbour") {
		t.Errorf("%d refusals:\n%v", len(refused), a)
	}
}

func TestAcceptUnknownMakesAndRemovesNeighbours(t *testing.T) {
	l := newLab(t)
	core := l.open(l.a, bearer.Config{Profile: bearer.ProfileNG, AcceptUnknown: true, MaxNeighbours: 2})
	one, _, third := l.rawDial(l.b, "192.0.2.2:1", "192.0.2.1:38412"), l.rawDial(l.b, "192.0.2.2:2", "192.0.2.1:38412"), l.rawDial(l.c, ":3", "192.0.2.1:38412")
	equal(t, "ups", len(events[bearer.Up](core)), 2)
	is(t, only[bearer.Refused](core).Err, bearer.ErrLimit)
	if third.end() == "" {
		t.Error("the third was not closed")
	}
	one.conn.StartShutdown()
	l.RunFor(time.Second)
	only[bearer.Removed](core)
	equal(t, "who is left", core.Neighbours()[0].Name(), "192.0.2.2:2")
}

func TestNeighbourIsKnownByItsID(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{Classifier: classify})
	must(a.AddNeighbour(bearer.NeighbourConfig{ID: "b"}))
	must(a.AddNeighbour(bearer.NeighbourConfig{ID: "c", Addr: addr("192.0.2.3"), Passive: true}))
	l.rawDial(l.b, ":36422", "192.0.2.1:36422").send(0, 27, "setup b")
	l.rawDial(l.c, ":36422", "192.0.2.1:36422").send(0, 27, "setup d")
	l.RunFor(time.Second)
	equal(t, "b is up", a.Neighbour("b").Status().Up, true)
	is(t, only[bearer.Down](a).Err, bearer.ErrWrongNode)
}

func TestUpdateMovesANeighbour(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{})
	c := l.open(l.c, bearer.Config{}).accept("192.0.2.1")
	must(0, a.peer.Update(bearer.NeighbourConfig{Addr: addr("192.0.2.2")}))
	l.RunFor(time.Second)
	none[bearer.Down](a)

	a.send("for b")
	must(0, a.peer.Update(bearer.NeighbourConfig{Addr: addr("192.0.2.3")}))
	is(t, a.peer.TrySend(message("between")), bearer.ErrDown)
	l.RunFor(time.Second)
	is(t, only[bearer.Down](a).Err, nil)
	a.send("for c")
	l.RunFor(time.Second)
	equal(t, "messages", [][]string{b.texts(), c.texts()}, [][]string{{"for b"}, {"for c"}})
}

func TestNeighbourCanBeAddedAgainAtOnce(t *testing.T) {
	l := newLab(t)
	a, _ := l.pair(bearer.Config{})
	a.peer.Remove()
	a.dial("192.0.2.2")
	l.RunFor(2 * time.Second)
	only[bearer.Removed](a)
	only[bearer.Up](a)
	none[bearer.DialFailed](a)
}
