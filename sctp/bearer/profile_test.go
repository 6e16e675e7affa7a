package bearer_test

import (
	"encoding/binary"
	"errors"
	"strings"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack/simnet"
)

// checkWire holds every recorded packet to a port, a PPID and a DSCP.
func (l *lab) checkWire(port uint16, ppid uint32, dscp byte) {
	l.t.Helper()
	var data int
	for _, p := range l.packets {
		src, dst := ports(p)
		equal(l.t, "ports", [2]uint16{src, dst}, [2]uint16{port, port})
		equal(l.t, "DSCP", p.Data[1]>>2, dscp)
		for _, c := range chunks(p) {
			if c.Type() == wire.TypeData {
				data++
				equal(l.t, "PPID", binary.BigEndian.Uint32(c[12:]), ppid)
			}
		}
	}
	if data == 0 {
		l.t.Fatal("no DATA was sent")
	}
}

func TestProfilesSetPortsPPIDAndDSCP(t *testing.T) {
	for name, want := range map[string][2]uint16{
		"x2": {36422, 27}, "EN-DC": {36422, 27}, "xn": {38422, 61},
		"s1": {36412, 18}, "ng": {38412, 60}, "f1": {38472, 62}, "e1": {38462, 64},
	} {
		t.Run(name, func(t *testing.T) {
			var profile bearer.Profile
			must(0, profile.UnmarshalText([]byte(name)))
			l := newLab(t)
			l.record()
			a, b := l.pair(bearer.Config{Profile: profile, DSCP: 46})
			a.send("ue 1")
			must(0, a.Close())
			l.RunFor(time.Second)
			equal(t, "messages", b.texts(), []string{"ue 1"})
			none[bearer.WrongPPID](b)
			l.checkWire(want[0], uint32(want[1]), 46)
		})
	}
}

func TestIPv6(t *testing.T) {
	l := &lab{Network: simnet.ForTest(t, simnet.Config{}), t: t}
	l.a, l.b = l.AddNode("a"), l.AddNode("b")
	l.Connect(l.a, "2001:db8::1/64", l.b, "2001:db8::2/64", simnet.Conditions{Delay: delay})
	l.record()
	a, b := l.open(l.a, bearer.Config{DSCP: 46}).dial("[2001:db8::2]"), l.open(l.b, bearer.Config{DSCP: 46}).dial("[2001:db8::1]")
	l.setUp(a, b)
	equal(t, "received", b.peer.Status().Counters.MessagesReceived, 1)
	for _, p := range l.packets {
		equal(t, "DSCP", binary.BigEndian.Uint16(p.Data)>>6&63, 46)
	}
}

func TestWrongPPIDIsReportedOnceAndDelivered(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{}).accept("192.0.2.2")
	b := l.rawDial(l.b, ":36422", "192.0.2.1:36422")
	b.send(0, 27<<24, "swapped")
	b.send(0, 0, "unset")
	b.send(0, 27, "right")
	l.RunFor(time.Second)
	equal(t, "event", only[bearer.WrongPPID](a), bearer.WrongPPID{Got: 27 << 24, Want: 27})
	equal(t, "messages", a.texts(), []string{"swapped", "unset", "right"})
	equal(t, "count", a.peer.Status().Counters.WrongPPIDs, 2)
	none[bearer.Down](a)
}

func TestImpossibleConfigurationsAreNamed(t *testing.T) {
	for want, cfg := range map[string]bearer.Config{
		"no profile 99":           {Profile: 99},
		"always dials from 36422": {Local: addr(":5000")},
		"none for UEs":            {SCTP: sctp.Config{OutStreams: 1}},
		"RedialMin":               {RedialMin: time.Minute, RedialMax: time.Second},
		"CongestionAbatement":     {CongestionOnset: 100, CongestionAbatement: 100},
		"QueueLimit":              {QueueLimit: -1},
		"DSCP":                    {DSCP: 64},
		"x2 has no PPID":          {DTLS: &dtls.Config{}},
	} {
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestImpossibleNeighboursAreRefused(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{}).dial("192.0.2.2/198.51.100.2")
	for want, cfg := range map[string]bearer.NeighbourConfig{
		"an IP address or an ID":   {Name: "x"},
		"Classifier":               {ID: "x"},
		"224.0.0.1 is not a uni":   {Addr: addr("224.0.0.1")},
		"always starts on 36422":   {Addr: addr("192.0.2.3:5000")},
		"has the address 198.51.1": {Addr: addr("198.51.100.2")},
		"with the name":            {Name: a.peer.Name(), Addr: addr("192.0.2.3")},
		"only Config.DTLS":         {Addr: addr("192.0.2.3"), PeerName: "x"},
	} {
		if _, err := a.AddNeighbour(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	equal(t, "neighbours", len(a.Neighbours()), 1)
}

func is(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func TestBadMessagesAreNotTaken(t *testing.T) {
	a, _ := newLab(t).pair(bearer.Config{SCTP: sctp.Config{MaxMessageSize: 100}})
	is(t, a.peer.TrySend(bearer.Message{}), sctp.ErrEmptyMessage)
	is(t, a.peer.TrySend(bearer.Message{Data: make([]byte, 101)}), sctp.ErrMessageTooLarge)
	if a.peer.TrySend(bearer.Message{Data: []byte("x"), Priority: 2}) == nil {
		t.Error("priority 2 was taken")
	}
	equal(t, "sent", a.peer.Status().Counters.MessagesSent, 1)
}
