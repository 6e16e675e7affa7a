package sctp_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestPPIDIsBigEndianOnTheWireAndPlainInTheAPI(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		var onWire []string
		p.watch(func(_ simnet.Packet, c wire.Chunk) {
			if c.Type() == wire.TypeData {
				onWire = append(onWire, fmt.Sprintf("% x", []byte(c[12:16])))
			}
		})
		client, server := p.connect(sctp.Config{PPID: 60}, sctp.Config{PPID: 27})
		must(client.Write([]byte("x")))
		for _, ppid := range []sctp.PPID{60, 0} {
			is(t, client.Send(t.Context(), sctp.Message{PPID: ppid, Data: []byte("x")}), nil)
		}
		for _, want := range []sctp.PPID{60, 60, 0} {
			if got := expect(t, server, []byte("x")).PPID; got != want {
				t.Errorf("PPID %d, want %d", got, want)
			}
		}
		if want := []string{"00 00 00 3c", "00 00 00 3c", "00 00 00 00"}; !slices.Equal(onWire, want) {
			t.Errorf("on the wire: %q", onWire)
		}
	})
}

func TestDSCPIsOnEveryPacket(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		p.multiHome()
		seen := map[byte]int{}
		p.Watch(func(pkt simnet.Packet) {
			tos := pkt.Data[1]
			if pkt.Src().Is6() {
				tos = pkt.Data[0]<<4 | pkt.Data[1]>>4
			}
			seen[tos>>2]++
		})
		client, server := p.connect(sctp.Config{DSCP: 46}, sctp.Config{DSCP: 46})
		send(t, client, payload(5000))
		expect(t, server, payload(5000))
		is(t, client.Shutdown(t.Context()), nil)
		if len(seen) != 1 || seen[46] < 10 {
			t.Errorf("packets by code point: %v", seen)
		}
	})
}

func TestStreamCountsAreNegotiatedPerAssociation(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		ln := p.listen(sctp.Config{OutStreams: 3, InStreams: 5})
		client := p.dial(sctp.Config{OutStreams: 10, InStreams: 10})
		if s := client.Status(); s.OutStreams != 5 || s.InStreams != 3 {
			t.Errorf("%d out and %d in", s.OutStreams, s.InStreams)
		}
		is(t, client.Send(t.Context(), sctp.Message{Stream: 5, Data: []byte("x")}), sctp.ErrInvalidStream)
		is(t, client.Send(t.Context(), sctp.Message{Stream: 4, Data: []byte("x")}), nil)

		must(sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, addrB, sctp.Config{OutStreams: 1, InStreams: 2}))
		first, second := must(ln.AcceptSCTP(t.Context())), must(ln.AcceptSCTP(t.Context()))
		if a, b := nextEvent[sctp.Up](t, first), nextEvent[sctp.Up](t, second); a != (sctp.Up{OutStreams: 3, InStreams: 5}) || b != (sctp.Up{OutStreams: 2, InStreams: 1}) {
			t.Errorf("%v; %v", a, b)
		}
		if m := expect(t, first, []byte("x")); m.Stream != 4 {
			t.Errorf("stream %d", m.Stream)
		}
	})
}

func TestDataOnAnInvalidStreamIsAcknowledgedDroppedAndReported(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{InStreams: 5})
		stop := p.Intercept(func(pkt *simnet.Packet) {
			for c := range chunks(*pkt) {
				if c.Type() == wire.TypeData {
					c[9] = 5
					pkt.Fix()
				}
			}
		})
		is(t, client.Send(t.Context(), sctp.Message{Stream: 4, Data: []byte("astray")}), nil)
		is(t, client.Flush(t.Context()), nil)
		if e := nextEvent[sctp.PeerError](t, client); e.Cause != sctp.CauseInvalidStream {
			t.Error(e)
		}
		stop()
		send(t, client, []byte("next"))
		expect(t, server, []byte("next"))
	})
}

func TestLossOnOneStreamHoldsUpNeitherAnotherNorUnorderedData(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		p.dropFirst(func(c wire.Chunk) bool { return c.Type() == wire.TypeData })
		for _, m := range []sctp.Message{
			{Data: []byte("lost")}, {Data: []byte("behind")},
			{Data: payload(3000), Unordered: true}, {Data: []byte("beside"), Stream: 1},
		} {
			is(t, client.Send(t.Context(), m), nil)
			p.RunFor(time.Millisecond)
		}
		for _, want := range [][]byte{payload(3000), []byte("beside"), []byte("lost"), []byte("behind")} {
			expect(t, server, want)
		}
	})
}

func TestLargeMessagesArriveWholeThroughASmallWindow(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{SendBuffer: 8000}, sctp.Config{ReceiveBuffer: 8000})
		for _, size := range []int{16 << 10, 64 << 10, 1 << 20} {
			send(t, client, payload(size))
			// A short buffer never makes a fragment look like a whole message.
			if d := must(server.Receive(t.Context(), make([]byte, 10))); d.Partial || !bytes.Equal(d.Data, payload(size)) {
				t.Errorf("%d bytes of %d", len(d.Data), size)
			}
		}
		if c := client.Status().Counters; c.Retransmits != 0 {
			t.Errorf("%+v", c)
		}
	})
}

func TestPartialDeliveryMarksAllButTheLastPiece(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{ReceiveBuffer: 8000, PartialDelivery: true})
		send(t, client, payload(100_000))
		var got []byte
		for more := true; more; {
			d := next(t, server)
			if got, more = append(got, d.Data...), d.Partial; len(d.Data) > 10_000 {
				t.Errorf("a piece of %d bytes", len(d.Data))
			}
		}
		if !bytes.Equal(got, payload(100_000)) {
			t.Errorf("%d bytes came", len(got))
		}
	})
}

func TestSizeCapGivesATypedErrorAtEitherEnd(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{MaxMessageSize: 5000})
		is(t, client.TrySend(sctp.Message{Data: make([]byte, 1<<20+1)}), sctp.ErrMessageTooLarge)
		is(t, client.TrySend(sctp.Message{}), sctp.ErrEmptyMessage)
		send(t, client, payload(5000))
		send(t, client, payload(5001))
		expect(t, server, payload(5000))
		is(t, nextEvent[sctp.Down](t, server).Err, sctp.ErrMessageTooLarge)
		down := nextEvent[sctp.Down](t, client)
		if abort := new(sctp.AbortError); !errors.As(down.Err, &abort) || !abort.Remote || len(down.Undelivered) == 0 {
			t.Error(down)
		}
	})
}

func TestFullWindowAndALostFragment(t *testing.T) {
	for name, flags := range map[string]wire.Flags{"first": wire.FlagBegin, "middle": 0, "last": wire.FlagEnd} {
		t.Run(name, func(t *testing.T) {
			withPair(t, func(t *testing.T, p *pair) {
				client, server := p.connect(sctp.Config{}, sctp.Config{ReceiveBuffer: 20_000})
				send(t, client, payload(15_000))
				p.RunFor(time.Second)
				if ours, theirs := server.Status().Window, client.Status().PeerWindow; ours != 5000 || theirs != 5000 {
					t.Errorf("with 15,000 bytes unread the window is %d, and %d to the peer", ours, theirs)
				}
				dropped := p.dropFirst(func(c wire.Chunk) bool {
					return c.Type() == wire.TypeData && c.Flags()&(wire.FlagBegin|wire.FlagEnd) == flags
				})
				send(t, client, payload(30_000))
				p.RunFor(10 * time.Second)
				expect(t, server, payload(15_000))
				expect(t, server, payload(30_000))
				if !*dropped {
					t.Error("nothing was dropped")
				}
			})
		})
	}
}

func TestSmallWritesLeaveAtOnceAndAreReadApart(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		start := p.Elapsed()
		for _, s := range []string{"one", "two", "three"} {
			must(client.Write([]byte(s)))
		}
		buf := make([]byte, 100)
		for _, want := range []string{"one", "two", "three"} {
			if got := string(buf[:must(server.Read(buf))]); got != want {
				t.Errorf("read %q, want %q", got, want)
			}
		}
		if took := p.Elapsed() - start; took != oneWay {
			t.Errorf("they took %v on a link of %v", took, oneWay)
		}
	})
}

func TestReadGoesOnWhereAShortBufferEnded(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		client, server := p.connect(sctp.Config{}, sctp.Config{})
		send(t, client, payload(100_000))
		is(t, client.Close(), nil)
		if got := must(io.ReadAll(server)); !bytes.Equal(got, payload(100_000)) {
			t.Errorf("%d bytes came", len(got))
		}
	})
}

func TestSackDelayIsInheritedFromTheListener(t *testing.T) {
	for delay, want := range map[time.Duration]time.Duration{0: 40 * time.Millisecond, sctp.Off: 0, 150 * time.Millisecond: 150 * time.Millisecond} {
		withPair(t, func(t *testing.T, p *pair) {
			client, _ := p.connect(sctp.Config{}, sctp.Config{SackDelay: delay})
			acknowledged := func(m sctp.Message) time.Duration {
				start := p.Elapsed()
				is(t, errors.Join(client.Send(t.Context(), m), client.Flush(t.Context())), nil)
				return p.Elapsed() - start - 2*oneWay
			}
			m := sctp.Message{Data: []byte("x")}
			first, second := acknowledged(m), acknowledged(m)
			m.Immediate = true
			if urgent := acknowledged(m); first != 0 || second != want || urgent != 0 {
				t.Errorf("SackDelay %v: delays of %v, %v and with the I bit %v", delay, first, second, urgent)
			}
		})
	}
}

func TestSignallingPresetNeverMakesAQuickPeerRetransmit(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		const rto = 100 * time.Millisecond
		client, _ := p.connect(sctp.Config{RTOMin: rto, RTOMax: rto}, sctp.Signalling())
		for i := range 200 {
			send(t, client, payload(1+i*i%3000))
			p.RunFor(time.Duration(i) * time.Millisecond)
		}
		if c := client.Status().Counters; c.Retransmits != 0 {
			t.Errorf("%+v", c)
		}
	})
}

func TestAuthKeysChangeUnderTraffic(t *testing.T) {
	withPair(t, func(t *testing.T, p *pair) {
		cfg := sctp.Config{Auth: &sctp.Auth{Chunks: []sctp.ChunkType{sctp.ChunkData}}}
		client, server := p.connect(cfg, cfg)
		is(t, client.UseKey(1), sctp.ErrUnknownKey)
		is(t, client.DeleteKey(0), sctp.ErrActiveKey)
		send(t, client, payload(20_000))
		is(t, errors.Join(client.SetKey(1, []byte("secret")), client.UseKey(1)), nil)
		send(t, client, []byte("under key 1"))
		expect(t, server, payload(20_000))

		p.RunFor(2 * time.Second)
		if _, early := server.Poll(nil); early || server.Stats().AuthFailures == 0 {
			t.Error("a message passed under a key that the receiver lacks")
		}
		is(t, server.SetKey(1, []byte("secret")), nil)
		expect(t, server, []byte("under key 1"))

		_, err := sctp.Dial(t.Context(), p.a.Stack(), sctp.Addr{}, addrB, sctp.Config{})
		is(t, err, sctp.ErrRefused)
	})
}
