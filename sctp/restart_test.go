package sctp_test

import (
	"errors"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestRestartSitsBetweenOldAndNewMessages(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{SendBuffer: 100})
		send(t, client, []byte("old"))
		p.RunFor(time.Second)

		p.a.Crash()
		send(t, server, []byte("for the old peer"))
		blocked := async(func() error { return server.Send(t.Context(), sctp.Message{Data: []byte("waits for room")}) })
		p.RunFor(100 * time.Millisecond)
		p.a.Reboot()
		client = p.dial(sctp.Config{OutStreams: 2, InStreams: 3})
		nextEvent[sctp.Up](t, client)
		send(t, client, []byte("new"))
		is(t, blocked(), sctp.ErrRestarted)

		expect(t, server, []byte("old"))
		is(t, server.TrySend(sctp.Message{Data: []byte("answer to old")}), sctp.ErrRestarted)
		e := nextEvent[sctp.Restart](t, server)
		if e.OutStreams != 3 || e.InStreams != 2 || len(e.Undelivered) != 1 || string(e.Undelivered[0].Data) != "for the old peer" {
			t.Errorf("%+v", e)
		}
		expect(t, server, []byte("new"))
		send(t, server, []byte("answer to new"))
		expect(t, client, []byte("answer to new"))
		p.RunFor(time.Hour)
		if d, more := server.Poll(nil); more || server.Status().Counters.Restarts != 1 {
			t.Errorf("then came %+v", d)
		}
	})
}

func TestReadReportsARestartOnce(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		_, server := p.connect(sctp.Config{}, sctp.Config{})
		p.a.Reboot()
		send(t, p.dial(sctp.Config{}), []byte("new"))
		buf := make([]byte, 10)
		_, err := server.Read(buf)
		is(t, err, sctp.ErrRestarted)
		if got := string(buf[:must(server.Read(buf))]); got != "new" {
			t.Errorf("read %q", got)
		}
	})
}

func TestRestartThatAddsAnAddressIsRefused(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		impostor := p.AddNode("impostor")
		p.primary.MustAttach(impostor, "192.0.2.9/24")
		p.AddLink("elsewhere", simnet.Conditions{}).MustAttach(impostor, "192.0.2.1/32")
		_, err := sctp.Dial(t.Context(), impostor.Stack(), sctp.Addr{Port: addrA.Port}, addrB, sctp.Config{})
		if abort := new(sctp.AbortError); !errors.As(err, &abort) || abort.Cause != sctp.CauseRestartNewAddresses {
			t.Errorf("the impostor got %v", err)
		}
		send(t, client, []byte("still here"))
		expect(t, server, []byte("still here"))
	})
}

func TestServerDialsFromItsListeningPort(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		lnA, lnB := must(sctp.Listen(p.a.Stack(), addrA, sctp.Config{})), p.listen(sctp.Config{})
		must(lnB.Dial(t.Context(), addrA))
		if got := must(lnA.Accept()).RemoteAddr().String(); got != addrB.String() {
			t.Errorf("it came from %s", got)
		}
		_, err := lnA.Dial(t.Context(), addrB)
		is(t, err, sctp.ErrExists)
	})
}

// Both sides dial, the second at any point of the first's handshake. Any one of
// the packets is lost or overtaken, and they use the same pair of addresses or not.
func TestCrossedInitsGiveOneAssociation(t *testing.T) {
	for _, remote := range []string{"192.0.2.1:36422", "[2001:db8::1]:36422"} {
		for lag := time.Duration(0); lag <= 4*oneWay; lag += oneWay / 2 {
			for victim := range 9 {
				for _, delay := range []time.Duration{0, 3 * oneWay / 2, 5 * oneWay, 1500 * time.Millisecond} {
					crossInits(t, sctp.MustParseAddr(remote), lag, victim, delay)
				}
			}
		}
	}
}

func crossInits(t *testing.T, remote sctp.Addr, lag time.Duration, victim int, delay time.Duration) {
	p := newPair(t, simnet.New(simnet.Config{}))
	defer p.Close()
	p.multiHome()
	count := 0
	p.Intercept(func(pkt *simnet.Packet) {
		if wire.Packet(pkt.Payload()).First().Type() == wire.TypeData {
			return
		}
		if count++; count == victim {
			if pkt.Delay = delay; delay == 0 {
				pkt.Drop()
			}
		}
	})
	var ends [2]*sctp.Endpoint
	var ups, greetings, others int
	for i, node := range []*simnet.Node{p.a, p.b} {
		e := must(sctp.Open(node.Stack(), sctp.Addr{Port: 36422}, sctp.Config{}))
		e.Notify(func() {
			for d, ok := e.Poll(nil); ok; d, ok = e.Poll(nil) {
				switch d.Event.(type) {
				case nil:
					greetings++
				case sctp.Up:
					ups++
					is(t, d.Conn.TrySend(sctp.Message{Data: []byte("hello")}), nil)
				case sctp.PathChange:
				default:
					others++
				}
			}
		})
		ends[i] = e
	}
	must(ends[0].Connect(addrB))
	p.RunFor(lag)
	if _, err := ends[1].Connect(remote); !errors.Is(err, sctp.ErrExists) {
		is(t, err, nil)
	}
	p.RunFor(time.Minute)
	if a, b := ends[0].Stats().Associations, ends[1].Stats().Associations; a != 1 || b != 1 || ups != 2 || greetings != 2 || others != 0 {
		t.Errorf("to %v after %v, packet %d delayed by %v: %d and %d associations, %d up events, %d greetings, %d other events",
			remote, lag, victim, delay, a, b, ups, greetings, others)
	}
}
