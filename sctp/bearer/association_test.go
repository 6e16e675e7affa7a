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

var xn = bearer.Config{Profile: bearer.ProfileXn, Classifier: classify}

// several runs f for each profile that can add associations.
func several(t *testing.T, f func(t *testing.T, l *lab, a, b *app)) {
	for _, profile := range []bearer.Profile{bearer.ProfileENDC, bearer.ProfileXn} {
		t.Run(profile.String(), func(t *testing.T) {
			l := newLab(t)
			a, b := l.pair(bearer.Config{Profile: profile})
			f(t, l, a, b)
		})
	}
}

func (p *app) nonUE() (ids []bearer.AssociationID) {
	for _, s := range p.peer.Status().Associations {
		if s.NonUE {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

func TestAddedAssociationTakesOnlyNewUEs(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, b *app) {
		first := a.nonUE()[0]
		a.send("ue 1")
		a.send("ue 2")
		second, _ := l.add(a, b)
		for ue := range 4 {
			a.send("ue %d", ue+1)
		}
		a.send("common")
		l.RunFor(time.Second)
		equal(t, "bindings", []bearer.AssociationID{a.boundTo(1), a.boundTo(2), a.boundTo(3), a.boundTo(4)}, []bearer.AssociationID{first, first, second, second})
		equal(t, "non-UE", a.nonUE(), []bearer.AssociationID{first})
		equal(t, "delivered", len(b.messages()), 5)
		for _, s := range b.peer.Status().Associations {
			equal(t, "the peer's UEs", s.UEs, 2)
		}
		none[bearer.Rebound](b)
	})
}

func TestAssociationToTheWellKnownPort(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(xn)
	_, err := a.peer.AddAssociation(bearer.AssociationConfig{Update: []byte("update a")})
	is(t, err, sctp.ErrExists)
	must(a.peer.AddAssociation(bearer.AssociationConfig{Local: must(a.Listen(sctp.Addr{})), Update: []byte("update a")}))
	l.RunFor(time.Second)
	equal(t, "port", only[bearer.AssociationUp](a).Remote.Port, 38422)
	only[bearer.AssociationUp](b)
}

func TestProfilesLimitAddedAssociations(t *testing.T) {
	refused := func(want string, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	a, _ := newLab(t).pair(bearer.Config{Profile: bearer.ProfileX2})
	_, err := a.peer.AddAssociation(bearer.AssociationConfig{Remote: addr(":5000")})
	refused("one association", err)
	a, _ = newLab(t).pair(bearer.Config{Profile: bearer.ProfileENDC})
	_, err = a.peer.AddAssociation(bearer.AssociationConfig{Local: must(a.Listen(sctp.Addr{}))})
	refused("from port 36422", err)
	a, _ = newLab(t).pair(xn)
	_, err = a.peer.AddAssociation(bearer.AssociationConfig{Remote: addr(":5000")})
	refused("set Update", err)
	is(t, a.peer.RemoveAssociation(a.nonUE()[0]), bearer.ErrLastAssociation)
	is(t, a.peer.RemoveAssociation(99), bearer.ErrUnknownAssociation)
}

func TestAddingToAClosedPortFails(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, _ *app) {
		must(a.peer.AddAssociation(bearer.AssociationConfig{Remote: addr(":5000"), Update: []byte("update a")}))
		l.RunFor(time.Second)
		is(t, only[bearer.AssociationDown](a).Err, sctp.ErrRefused)
		none[bearer.Down](a)
	})
}

func TestNothingPrecedesTheConfigurationUpdate(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(xn)
	port, lost := must(b.Listen(sctp.Addr{})).Port, 0
	var carried []string
	l.Intercept(func(p *simnet.Packet) {
		switch _, dst := ports(*p); {
		case dst != port:
		case strings.Contains(string(p.Data), "update a") && lost < 2:
			lost++
			p.Drop()
		case strings.Contains(string(p.Data), "update a"):
			carried = append(carried, "update")
		case strings.Contains(string(p.Data), "ue "):
			carried = append(carried, "ue")
		}
	})
	must(a.peer.AddAssociation(bearer.AssociationConfig{Remote: sctp.Addr{Port: port}, Update: []byte("update a")}))
	for ue := range 300 {
		a.send("ue %d", ue)
		b.send("ue %d", 1000+ue)
		l.RunFor(10 * time.Millisecond)
	}
	if len(carried) < 2 || carried[0] != "update" {
		t.Errorf("the association carried %v", carried)
	}
}

func TestAssociationJoinsByNodeIDNotByAddress(t *testing.T) {
	l := newLab(t)
	a, _ := l.pair(xn)
	extra := l.rawDial(l.c, ":5000", "192.0.2.1:38422") // b's node, on an address that a has never seen
	extra.send(3, 61, "ue 9")                           // which has overtaken the update
	l.RunFor(time.Second)
	equal(t, "deliveries before the update", len(a.log), 0)
	extra.send(0, 61, "update b")
	l.RunFor(time.Second)
	only[bearer.AssociationUp](a)
	equal(t, "messages", a.texts(), []string{"ue 9", "update b"})
	equal(t, "neighbour", a.messages()[0].Neighbour.Name(), a.peer.Name())
	none[bearer.Rebound](a)

	other := l.rawDial(l.b, ":5001", "192.0.2.1:38422") // b's address, but not its ID
	other.send(0, 61, "update z")
	l.RunFor(time.Second)
	is(t, only[bearer.Refused](a).Err, bearer.ErrNoInterface)
}

func TestUnidentifiedAssociationIsClosed(t *testing.T) {
	l := newLab(t)
	a, _ := l.pair(xn)
	extra := l.rawDial(l.b, ":5000", "192.0.2.1:38422")
	extra.send(1, 61, "ue 1")
	for ue := range 10 {
		a.send("ue %d", ue)
	}
	l.RunFor(9 * time.Second)
	equal(t, "unidentified", a.Stats().Unidentified, 1)
	l.RunFor(2 * time.Second)
	refused := only[bearer.Refused](a)
	is(t, refused.Err, bearer.ErrUnidentified)
	equal(t, "what it carried", fmt.Sprintf("%s", refused.Messages), "[ue 1]")
	for _, d := range extra.log {
		if d.Event == nil {
			t.Errorf("it was sent %q", d.Data)
		}
	}
	if !strings.Contains(extra.end(), "identify") || a.Stats().Unidentified != 0 {
		t.Errorf("it ended with %q", extra.end())
	}
}

func TestUpdateForALostInterfaceIsRefused(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, xn).accept("192.0.2.2")
	l.rawDial(l.b, ":5000", "192.0.2.1:38422").send(0, 61, "update b")
	l.RunFor(time.Second)
	is(t, only[bearer.Down](a).Err, bearer.ErrNoInterface)
}

// chatter has both sides send a numbered message for each of ten UEs, and one
// for none, every millisecond. It checks that all arrive, in order.
func (l *lab) chatter(a, b *app, rounds int, each func(round int)) {
	l.t.Helper()
	for round := range rounds {
		for _, p := range []*app{a, b} {
			p.send("common - %d", round)
			for ue := range 10 {
				p.send("ue %d %d", ue, round)
			}
		}
		each(round)
		l.RunFor(time.Millisecond)
	}
	l.RunFor(10 * time.Second)
	for _, p := range []*app{a, b} {
		next := map[bearer.UE]int{}
		for _, d := range p.messages() {
			equal(l.t, d.UE.String(), strings.Fields(string(d.Data))[2], fmt.Sprint(next[d.UE]))
			next[d.UE]++
		}
		equal(l.t, "delivered", len(p.messages()), 11*rounds)
	}
}

// slow delays one port, so that messages on other associations can overtake.
func (l *lab) slow(port uint16) {
	l.Intercept(func(p *simnet.Packet) {
		if src, dst := ports(*p); src == port || dst == port {
			p.Delay = 40 * time.Millisecond
		}
	})
}

func TestRemovalUnderTrafficLosesAndReordersNothing(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, b *app) {
		second, port := l.add(a, b)
		must(0, a.peer.Rebind(bearer.UE{}, second))
		l.slow(port)
		l.chatter(a, b, 400, func(round int) {
			if round == 200 {
				must(0, a.peer.RemoveAssociation(second))
			}
		})
		for _, p := range []*app{a, b} {
			down := only[bearer.AssociationDown](p)
			if down.Err != nil || len(down.Undelivered) > 0 || p == a && len(down.UEs) == 0 {
				t.Errorf("got %v", down)
			}
			equal(t, "associations for non-UE signalling", len(p.nonUE()), 1)
		}
	})
}

func TestPeerFollowsABindingUpdate(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, b *app) {
		first := a.nonUE()[0]
		second, port := l.add(a, b)
		for ue := range uint64(10) {
			must(0, a.peer.Rebind(bearer.ForUE(ue), second))
			a.send("ue %d", ue)
		}
		l.RunFor(time.Second)
		b.log = nil
		l.slow(port)
		l.chatter(a, b, 300, func(round int) {
			if round == 100 {
				must(0, a.peer.Rebind(bearer.ForUE(3), first))
			}
		})
		equal(t, "moved", only[bearer.Rebound](b).UE, bearer.ForUE(3))
		none[bearer.Rebound](a) // although messages crossed on the old association
		equal(t, "our binding", a.boundTo(3), first)
		equal(t, "the peer's binding", b.boundTo(3), b.nonUE()[0])

		must(0, b.peer.Rebind(bearer.ForUE(3), b.boundTo(4)))
		b.send("ue 3")
		l.RunFor(time.Second)
		equal(t, "our binding, moved back by the peer", a.boundTo(3), second)
	})
}

func TestFailedAssociationNamesItsUEsAndFailsOver(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, b *app) {
		first := a.nonUE()[0]
		second, port := l.add(a, b)
		must(0, a.peer.Rebind(bearer.UE{}, second))
		for ue := range 4 {
			a.send("ue %d", ue)
		}
		a.send("common")
		l.RunFor(time.Second)
		_, stream, _ := a.peer.Binding(bearer.ForUE(0))
		l.cutPort(port)
		urgent := message("ue 1 lost")
		urgent.Priority = bearer.PriorityHigh
		a.sendMessage(urgent)
		a.send("common lost")
		a.send("ue 0 arrives")
		must(0, a.peer.Rebind(bearer.ForUE(1), first))
		a.send("ue 1 behind")
		b.log = nil
		l.RunFor(15 * time.Second)

		down := only[bearer.AssociationDown](a)
		is(t, down.Err, sctp.ErrTimeout)
		equal(t, "UEs", down.UEs, []bearer.UE{bearer.ForUE(1), bearer.ForUE(3)})
		equal(t, "handed back", down.Undelivered, []bearer.Undelivered{
			{Message: urgent, Sent: true}, {Message: message("common lost"), Sent: true}, {Message: message("ue 1 behind")},
		})
		equal(t, "non-UE", a.nonUE(), []bearer.AssociationID{first})
		for _, u := range down.Undelivered {
			a.sendMessage(u.Message)
		}
		l.RunFor(time.Second)
		equal(t, "messages", b.texts(), []string{"ue 0 arrives", "ue 1 lost", "common lost", "ue 1 behind"})
		_, after, _ := a.peer.Binding(bearer.ForUE(0))
		equal(t, "stream of a UE that was not affected", after, stream)
		none[bearer.Down](a)
	})
}

func TestMessageOnAnAssociationThatIsStillJoiningIsNotOvertaken(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{Profile: bearer.ProfileENDC})
	l.Intercept(func(p *simnet.Packet) {
		if strings.Contains(string(p.Data), "update a") {
			p.Drop()
		}
	})
	must(a.peer.AddAssociation(bearer.AssociationConfig{Remote: sctp.Addr{Port: must(b.Listen(sctp.Addr{})).Port}, Update: []byte("update a")}))
	l.RunFor(100 * time.Millisecond)
	for _, i := range []int{1, 0} {
		must(0, b.peer.Rebind(bearer.ForUE(1), b.peer.Status().Associations[i].ID))
		b.send("ue 1 on %d", i)
	}
	l.RunFor(time.Second)
	equal(t, "messages", a.texts(), []string{"ue 1 on 1", "ue 1 on 0"})
}

func TestUEThatMovesAndReturnsIsNotOvertaken(t *testing.T) {
	several(t, func(t *testing.T, l *lab, a, b *app) {
		first := a.nonUE()[0]
		second, _ := l.add(a, b)
		must(0, a.peer.Rebind(bearer.ForUE(1), first))
		restore := l.Intercept(func(p *simnet.Packet) { p.Drop() })
		a.send("ue 1 earlier")
		l.RunFor(time.Millisecond)
		restore()
		must(0, a.peer.Rebind(bearer.ForUE(1), second))
		must(0, a.peer.Rebind(bearer.ForUE(1), first))
		a.send("ue 1 later")
		l.RunFor(5 * time.Second)
		equal(t, "messages", b.texts(), []string{"ue 1 earlier", "ue 1 later"})
	})
}
