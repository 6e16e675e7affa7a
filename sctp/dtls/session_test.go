package dtls

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/pion/dtls/v4/pkg/protocol"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestEveryMessageArrivesOverARoughLink(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p := newPair(t, seed, rough)
			p.a.transport.SendBuffer = 32 << 10
			p.Watch(func(packet simnet.Packet) {
				if bytes.Contains(packet.Data, []byte(secret)) {
					t.Error("cleartext on the wire")
				}
			})
			sent := traffic(120, 1, 100, MaxMessageSize, 1400)
			p.start()
			p.a.backlog, p.b.backlog = sent, sent
			p.awaitMessages(p.a, sent)
			p.awaitMessages(p.b, sent)
			if got := p.a.session.PeerCertificates()[0].Subject.CommonName; got != "b.example" {
				t.Errorf("a's peer is %q", got)
			}
			p.a.session.Close()
			p.awaitDown(p.a, nil)
			p.awaitDown(p.b, nil)
		})
	}
}

func TestKeyChangesAtFinished(t *testing.T) {
	p := newPair(t, 1, clean)
	ladder := map[string]string{}
	p.Intercept(func(packet *simnet.Packet) {
		for _, s := range sightings(packet) {
			ladder[packet.From.Name()] += fmt.Sprintf("%d/%d ", s.kind(), s.key)
		}
	})
	p.establish()
	p.a.send(traffic(1, 10)...)
	p.RunFor(time.Second)
	p.a.session.Close()
	p.awaitDown(p.b, nil)
	// Content type and key: 20 is ChangeCipherSpec, 21 alert, 22 handshake, 23 data.
	if got, want := ladder["a.example"], "22/0 22/0 22/0 22/0 20/0 22/1 23/1 21/1 "; got != want {
		t.Errorf("the client sent %s, want %s", got, want)
	}
	if got, want := ladder["b.example"], "22/0 22/0 22/0 22/0 22/0 20/0 22/1 "; got != want && got != want+"21/1 " {
		t.Errorf("the server sent %s, want %s", got, want)
	}
	if n := p.a.ep.Stats().AuthFailures + p.b.ep.Stats().AuthFailures; n > 0 {
		t.Errorf("%d chunks failed SCTP-AUTH", n)
	}
}

func TestEmptyKeyIsDeleted(t *testing.T) {
	p := newPair(t, 1, clean).establish()
	for _, s := range []*side{p.a, p.b} {
		if err := s.conn.UseKey(emptyKey); !errors.Is(err, sctp.ErrUnknownKey) {
			t.Errorf("%s can still use key 0: %v", s.node.Name(), err)
		}
	}
}

// RFC 6083 §4.7 and §4.9.
func TestChangeCipherSpecAndCloseNotifyWaitForEverySack(t *testing.T) {
	for seed := range uint64(20) {
		p := newPair(t, seed, rough)
		seen := map[protocol.ContentType]bool{}
		p.Intercept(func(packet *simnet.Packet) {
			for _, s := range sightings(packet) {
				kind := s.kind()
				if packet.From.Node() != p.a.node || seen[kind] || s.isData() || kind == protocol.ContentTypeHandshake {
					continue
				}
				seen[kind] = true
				if queued := p.a.conn.Queued(); queued > 2*minCharge { // itself, and Finished
					t.Errorf("seed %d: record type %d left with %d bytes unacknowledged", seed, kind, queued)
				}
			}
		})
		sent := traffic(20, 1000)
		p.establish().a.send(sent...)
		p.a.session.Close()
		p.awaitDown(p.b, nil)
		p.awaitMessages(p.b, sent)
		if len(seen) != 2 {
			t.Errorf("seed %d: saw only %v", seed, seen)
		}
	}
}

func TestDataThatPassesFinishedIsHeld(t *testing.T) {
	p := newPair(t, 1, clean).start()
	lost := false
	p.Intercept(func(packet *simnet.Packet) {
		for _, s := range sightings(packet) {
			if packet.From.Node() == p.b.node && s.kind() == protocol.ContentTypeChangeCipherSpec && !lost {
				lost = true
				packet.Drop()
			}
		}
	})
	sent := traffic(300, 200)
	p.b.backlog = sent
	if !p.RunUntil(func() bool { return len(p.a.session.early) > 0 }, time.Second) {
		t.Fatal("nothing passed Finished")
	}
	p.awaitMessages(p.a, sent)
}

// pion's default window would drop a record that 64 others have passed.
func TestRecordThatThousandsHavePassedStillOpens(t *testing.T) {
	p := newPair(t, 1, clean).establish()
	sent := traffic(6000, 1)
	for i := range sent {
		sent[i].Unordered = true
	}
	var first recordNumber
	p.Intercept(func(packet *simnet.Packet) {
		for _, s := range sightings(packet) {
			if first == 0 {
				first = s.number()
			}
			if s.number() == first && len(p.b.messages) < 5000 {
				packet.Drop()
			}
		}
	})
	p.a.send(sent...)
	p.awaitMessages(p.b, sent)
	if at := slices.IndexFunc(p.b.messages, func(m sctp.Message) bool { return m.PPID == 0 }); at < 5000 {
		t.Errorf("only %d passed it", at)
	}
}

func TestBothSidesDial(t *testing.T) {
	clients := map[Role]int{}
	for seed := range uint64(16) {
		p := newPair(t, seed, rough).start()
		p.b.dial(p.a)
		sent := traffic(5, 100)
		p.a.backlog, p.b.backlog = sent, sent
		p.awaitMessages(p.a, sent)
		p.awaitMessages(p.b, sent)
		clients[p.a.session.role]++
	}
	if len(clients) != 2 {
		t.Errorf("a always had the same role: %v", clients)
	}
}

func TestRestartHandsBackPlaintextAndShakesHandsAgain(t *testing.T) {
	for _, survivor := range []string{"client", "server"} {
		t.Run(survivor, func(t *testing.T) {
			p := newPair(t, 1, clean).establish()
			stays, reboots := p.a, p.b
			if survivor == "server" {
				stays, reboots = p.b, p.a
			}
			stays.send(traffic(50, 500)...)
			p.RunFor(time.Second)
			reboots.node.Crash()
			lost := traffic(40, 1, 3000, MaxMessageSize)
			stays.send(lost...)
			p.RunFor(100 * time.Millisecond)

			reboots.cfg = configFor("new.example")
			reboots.node.Reboot()
			reboots.dial(stays)
			await[sctp.Restart](p, stays)
			checkUndelivered(t, await[sctp.Restart](p, stays).Undelivered, lost)
			if got := stays.session.PeerCertificates()[0].Subject.CommonName; got != "new.example" {
				t.Errorf("the peer is %q", got)
			}
			sent := traffic(10, 100)
			stays.send(sent...)
			p.awaitMessages(reboots, sent)
		})
	}
}

func checkUndelivered(t *testing.T, got []sctp.Undelivered, want []sctp.Message) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(u sctp.Undelivered, m sctp.Message) bool { return sameMessage(u.Message, m) }) {
		t.Errorf("the %d messages handed back are not the %d that were lost", len(got), len(want))
	}
}

// Whenever the link is cut, what was taken has arrived or comes back.
func TestNothingIsLostWhenThePeerVanishes(t *testing.T) {
	for seed := range uint64(10) {
		p := newPair(t, seed, rough)
		p.a.transport.SendBuffer = 20 << 10
		sent := traffic(500, 1, 20, 3000)
		p.establish().a.send(sent...)
		p.RunFor(time.Duration(seed) * 37 * time.Millisecond)
		p.link.Cut()
		down := await[sctp.Down](p, p.a)
		taken := sent[:len(sent)-len(p.a.backlog)]
		acked := len(taken) - len(down.Undelivered)
		checkUndelivered(t, down.Undelivered, taken[acked:])
		for _, m := range taken[:acked] {
			if !slices.ContainsFunc(p.b.messages, func(got sctp.Message) bool { return sameMessage(got, m) }) {
				t.Fatalf("seed %d: message %d neither arrived nor came back", seed, m.PPID)
			}
		}
	}
}

func TestShutdownDeliversWhatBothSidesQueued(t *testing.T) {
	p := newPair(t, 1, rough).establish()
	sent := traffic(50, 2000)
	p.a.send(sent[:1]...)
	p.b.send(sent...)
	p.a.session.StartShutdown()
	p.awaitDown(p.a, nil)
	p.awaitDown(p.b, nil)
	p.awaitMessages(p.a, sent)
	await[sctp.PeerShutdown](p, p.b)
}

// usrsctp and Linux abort when our close_notify finds their socket closed.
func TestAbortAfterCloseNotifyIsAGracefulEnd(t *testing.T) {
	for _, lost := range []int{0, 1} {
		p := newPair(t, 1, clean).establish()
		p.RunFor(time.Second)
		p.a.session.Close()
		p.b.send(traffic(lost, 10)...)
		p.RunFor(time.Millisecond)
		p.a.conn.Abort("socket closed")
		if down := await[sctp.Down](p, p.b); len(down.Undelivered) != lost || (down.Err != nil) != (lost > 0) {
			t.Errorf("with %d lost, got %v", lost, down)
		}
	}
}

func TestSendAndFlushErrors(t *testing.T) {
	p := newPair(t, 1, clean).start()
	s, one := p.a.session, sctp.Message{Data: []byte{1}}
	check := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	check(s.TrySend(one), sctp.ErrWouldBlock)
	await[sctp.Up](p, p.a)
	check(s.TrySend(sctp.Message{}), sctp.ErrEmptyMessage)
	check(s.TrySend(sctp.Message{Data: make([]byte, MaxMessageSize+1)}), sctp.ErrMessageTooLarge)
	check(s.TrySend(sctp.Message{Data: one.Data, Stream: 64}), sctp.ErrInvalidStream)
	check(s.TrySend(one), nil)
	check(s.TryFlush(), sctp.ErrWouldBlock)
	await[sctp.Drained](p, p.a)
	check(s.TryFlush(), nil)
	if s.sent.Len() > 0 {
		t.Error("plaintext is kept after its acknowledgement")
	}
	p.b.session.Close()
	await[sctp.PeerShutdown](p, p.a)
	check(s.TrySend(one), sctp.ErrShutdown)
}

func TestSizesAndTimesReplay(t *testing.T) {
	run := func() (trace []string) {
		p := newPair(t, 7, rough)
		p.Watch(func(packet simnet.Packet) { trace = append(trace, fmt.Sprint(packet.Sent, len(packet.Data))) })
		p.start().b.dial(p.a)
		p.a.backlog = traffic(30, 3000)
		p.RunFor(time.Minute)
		return trace
	}
	if first := run(); !slices.Equal(first, run()) {
		t.Error("one seed gave two runs")
	}
}

func TestSlowLoopGetsWhatCameBeforeTheEnd(t *testing.T) {
	for _, restart := range []bool{false, true} {
		p := newPair(t, 1, clean).start()
		sent := traffic(3, 100)
		p.b.backlog = sent
		await[sctp.Up](p, p.b)
		p.a.ep.Notify(nil) // with the server's Finished still to come
		if p.RunFor(time.Second); restart {
			p.b.node.Reboot()
			p.b.dial(p.a)
		} else {
			p.b.session.Close()
		}
		p.RunFor(time.Second)
		p.a.ep.Notify(p.a.poll)
		p.awaitMessages(p.a, sent)
		if restart {
			await[sctp.Restart](p, p.a)
		} else {
			p.awaitDown(p.a, nil)
		}
	}
}

func TestRestartAtEachStepOfTheHandshake(t *testing.T) {
	for step := range 12 {
		for _, clientReboots := range []bool{true, false} {
			p := newPair(t, 1, clean).start()
			stays, reboots := p.a, p.b
			if clientReboots {
				stays, reboots = p.b, p.a
			}
			p.RunFor(21*time.Millisecond + time.Duration(step)*5*time.Millisecond)
			reboots.node.Crash()
			p.RunFor(20 * time.Millisecond) // so that nothing of its old life earns an ABORT
			reboots.node.Reboot()
			reboots.dial(stays)
			sent := traffic(3, 100)
			reboots.backlog = sent
			p.awaitMessages(stays, sent)
		}
	}
}

func BenchmarkHandshake(b *testing.B) {
	for b.Loop() {
		p := newPair(b, 1, clean).establish()
		p.a.forget()
		p.b.forget()
	}
}

// BenchmarkMessage counts both ends, their stacks and the simulator.
func BenchmarkMessage(b *testing.B) {
	for _, size := range []int{100, MaxMessageSize} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			p := newPair(b, 1, simnet.Conditions{}).establish()
			batch := traffic(32, size)
			b.SetBytes(int64(size))
			b.ReportAllocs()
			b.ResetTimer()
			for range (b.N + len(batch) - 1) / len(batch) {
				p.b.messages = p.b.messages[:0]
				p.a.send(batch...)
				p.RunUntil(func() bool { return len(p.b.messages) == len(batch) }, time.Minute)
			}
		})
	}
}

// BenchmarkIdleSession reports the heap and stacks that an established session adds.
func BenchmarkIdleSession(b *testing.B) {
	inUse := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // empties the pools
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse)
	}
	var pairs []*pair
	for b.Loop() {
		pairs = append(pairs, newPair(b, 1, clean).establish())
	}
	with := inUse()
	for _, p := range pairs {
		p.a.forget()
		p.b.forget()
	}
	b.ReportMetric((with-inUse())/float64(2*len(pairs)), "B/session")
}
