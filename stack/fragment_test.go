package stack_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestFragmentsCarryTheMarkAndJoinInAnyOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, v := range versions {
		a, aw := newStack(t, stack.Config{}, v[0])
		b, bw := newStack(t, stack.Config{}, v[1])
		from, to := nodetest.Bind(t, a, netio.UDP, 0), nodetest.Bind(t, b, netio.UDP, 1)
		d := from.To(v[1], 1, ip.MaxPayload(v[1])-ip.UDPLen, 0)
		d.Fragment, d.TOS = true, 34<<2
		from.Put(d)
		pieces := aw.take()
		for _, piece := range pieces {
			if p := parse(t, piece); p.TOS != d.TOS || p.DF || len(piece) > aw.mtu {
				t.Fatalf("fragment of %d bytes: %+v", len(piece), p.Header)
			}
		}
		r.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		bw.inject(pieces[:10]...)
		bw.inject(pieces...)
		to.Expect(d)
		if a.Stats().Fragmented != 1 || b.Stats().Reassembled != 1 || b.Stats().ReassemblyFailures != 0 {
			t.Errorf("%+v\n%+v", a.Stats(), b.Stats())
		}
	}
}

// The identifier wraps several times in no time at all, and SCTP packets have
// no checksum at this layer to hide a wrong join.
func TestNoDatagramsAreMixedUpAtAHighRateUnderLoss(t *testing.T) {
	const count, size = 100_000, 120
	clock := simnet.New(simnet.Config{})
	a, aw := newStack(t, stack.Config{Clock: clock}, a4)
	b, bw := newStack(t, stack.Config{Clock: clock}, b4)
	delivered := 0
	_, err := netio.Of(b).Bind(netio.Binding{Protocol: netio.SCTP, Port: 1, Handler: nodetest.Func(func(batch []netio.Datagram) {
		if d := batch[0].Data; !bytes.Equal(d[4:8], d[size-4:]) {
			t.Fatalf("joined the start of datagram %x to the end of %x", d[4:8], d[size-4:])
		}
		delivered++
	})})
	if err != nil {
		t.Fatal(err)
	}
	r, lost := rand.New(rand.NewPCG(1, 1)), 0
	aw.mtu, aw.peer = 100, func(pieces []stack.Packet) {
		if r.IntN(2) == 0 {
			pieces[0], pieces[1] = pieces[1], pieces[0]
		}
		if r.IntN(100) == 0 {
			pieces, lost = pieces[:1], lost+1
		}
		bw.Receive(pieces)
	}
	from := nodetest.Bind(t, a, netio.SCTP, 0)
	d := from.To(b4, 1, size, 0)
	d.Fragment = true
	for i := range uint32(count) {
		binary.BigEndian.PutUint32(d.Data[4:], i)
		binary.BigEndian.PutUint32(d.Data[size-4:], i)
		if err := from.Try(d); err != nil {
			t.Fatal(err)
		}
	}
	clock.RunFor(time.Minute)
	if failures := b.Stats().ReassemblyFailures; delivered != count-lost || failures != uint64(lost) {
		t.Errorf("delivered %d and gave up %d, with %d lost of %d", delivered, failures, lost, count)
	}
	if _, pending := clock.Next(); pending {
		t.Error("a timer is left running")
	}
}

func TestTooBigLowersTheSizeOfFragmentsForAWhile(t *testing.T) {
	for _, v := range versions {
		clock := simnet.New(simnet.Config{})
		s, w := newStack(t, stack.Config{Clock: clock}, v[0])
		from := nodetest.Bind(t, s, netio.UDP, 0)
		send := func(fragment bool) [][]byte {
			d := from.To(v[1], 1, 1400, 0)
			d.Fragment = fragment
			from.Put(d)
			return w.take()
		}
		w.inject(nodetest.TooBig(v[1], v[0], 1300, send(true)[0][:100]))
		if pieces := send(true); len(pieces) != 2 || len(pieces[0]) > 1300 || len(pieces[0]) <= 1292 {
			t.Errorf("%d packets, the first of %d bytes", len(pieces), len(pieces[0]))
		}
		if len(send(false)) != 1 {
			t.Error("a probe with DF did not go whole")
		}
		if clock.RunFor(11 * time.Minute); len(send(true)) != 1 {
			t.Error("the lower MTU is not forgotten")
		}
		d := from.To(v[1], 1, 1400, 0)
		d.Fragment, d.PathMTU = true, 1280
		from.Put(d)
		if pieces := w.take(); len(pieces) != 2 || len(pieces[0]) > 1280 {
			t.Errorf("with the sender's own path MTU: %d packets, the first of %d bytes", len(pieces), len(pieces[0]))
		}
	}
}
