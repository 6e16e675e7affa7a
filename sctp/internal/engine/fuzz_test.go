package engine

import (
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// inState returns an association in the given state, with data outstanding
// where that is possible. Its peer has gone quiet.
func inState(t testing.TB, state State, cfg Config) (*rig, *Association) {
	r := newRig(t, 1, [2]Config{cfg, cfg}, [2]int{2, 2})
	a := r.hosts[0].dial()
	reach := func(s State) { r.runUntil(time.Second, func() bool { return a.state == s }) }
	if state.opening() {
		reach(state)
	} else {
		r.runFor(100 * time.Millisecond)
	}
	load := func() {
		for i := range 6 {
			_ = a.Send(&Message{Data: noise[:1+700*i]})
		}
	}
	switch state {
	case Closed:
		a.Abort(nil)
	case Established:
		load()
	case ShutdownPending:
		load()
		a.Shutdown()
	case ShutdownSent:
		a.Shutdown()
	case ShutdownReceived:
		r.hosts[1].assocs[0].Shutdown()
		load()
		reach(state)
	case ShutdownAckSent:
		r.hosts[1].assocs[0].Shutdown()
		reach(state)
	}
	r.queue = nil
	r.silence()
	if r.settle(); a.state != state {
		t.Fatalf("reached state %d, not %d", a.state, state)
	}
	return r, a
}

// A fuzz input is a series of steps, each a control byte, a length and chunks.
const (
	stepWait    = 1 << iota // let timers run
	stepRead                // the application reads everything
	stepSend                // it sends
	stepBatch               // the next packet follows before Transmit
	stepOther               // the packet comes from the peer's other address
	stepZeroTag             // under tag zero
	stepCookie              // after an echo of the latest cookie that the endpoint gave out
	stepAsICMP              // quoted in an ICMP error
)

func step(control byte, chunks ...[]byte) []byte {
	body := slices.Concat(chunks...)
	return append([]byte{control, byte(len(body) / 4)}, body...)
}

// FuzzAssociation feeds packets with a right checksum and tag to an association
// in each state. TSNs in the input are relative, so that most fall in the window.
func FuzzAssociation(f *testing.F) {
	data := func(tsn wire.TSN, ssn wire.SSN, flags wire.Flags) []byte {
		return wire.AppendData(nil, wire.DataHeader{TSN: tsn, Stream: 2, SSN: ssn, Flags: flags}, noise[:500])
	}
	offer := func(t wire.ChunkType) []byte {
		b := wire.InitHeader{Tag: 7, Window: 2000, OutStreams: 3, InStreams: 3}.Append(wire.BeginChunk(nil, t, 0))
		b = (&AuthConfig{HMACs: []wire.HMACID{wire.SHA1}}).appendParams(b, new([randomLen]byte))
		return wire.EndChunk(wire.AppendParam(b, wire.ParamCookie, []byte("cookie")), 0)
	}
	sack := func(end uint16) []byte { return wire.AppendSack(nil, 0, 9000, []wire.Gap{{Start: 2, End: end}}, nil) }
	for state := range byte(32) {
		f.Add(state, slices.Concat(step(0, data(3, 0, wire.FlagEnd)), step(stepBatch, data(4, 1, wholeMessage)),
			step(0, data(2, 0, 0)), step(stepRead, data(1, 0, wire.FlagBegin))))
		f.Add(state, slices.Concat(step(0, sack(2)), step(0, sack(3)), step(stepSend, sack(4)), step(stepWait, wire.AppendShutdown(nil, 1))))
		f.Add(state, slices.Concat(step(stepZeroTag, offer(wire.TypeInit)), step(stepCookie, data(0, 0, wholeMessage)),
			step(0, offer(wire.TypeInitAck)), step(stepAsICMP, wire.AppendAuth(nil, 0, wire.SHA1, 20))))
	}
	f.Fuzz(func(t *testing.T, setup byte, input []byte) {
		cfg := Defaults()
		cfg.ReceiveBuffer, cfg.MaxMessageSize, cfg.PartialDelivery = 4000, 8000, setup&8 != 0
		if setup&16 != 0 {
			cfg.Auth = &AuthConfig{HMACs: []wire.HMACID{wire.SHA1}, Keys: map[wire.KeyID][]byte{0: nil}}
		}
		z := new(fuzzer)
		z.rig, z.a = inState(t, State(setup%8), cfg)
		z.carry = z.watch
		for len(input) >= 2 {
			control, n := input[0], min(4*int(input[1]), len(input)-2)
			z.step(control, slices.Clone(input[2:2+n]))
			input = input[2+n:]
		}
		// Whatever has happened, a peer that stays silent is given up.
		if z.runFor(time.Hour); z.a.ep.Len() != 0 {
			t.Fatalf("an association outlives its peer; the first is in state %d", z.a.state)
		}
	})
}

type fuzzer struct {
	*rig
	a         *Association
	cookie    []byte
	cookieTag wire.Tag
}

// watch checks what the endpoint sends, and remembers its cookies.
func (z *fuzzer) watch(_ *host, d netio.Datagram) {
	p, err := wire.Parse(d.Data)
	if err != nil {
		z.t.Fatalf("sent %x: %v", d.Data, err)
	}
	if c := p.First(); c.Type() == wire.TypeInitAck {
		for param := range wire.Init(c).Params() {
			if param.Type() == wire.ParamCookie {
				z.cookie, z.cookieTag = slices.Clone(param.Value()), wire.Init(c).Header().Tag
			}
		}
	}
}

func (z *fuzzer) step(control byte, chunks []byte) {
	a, h := z.a, z.hosts[0]
	for c, rest := wire.NextChunk(chunks); c != nil; c, rest = wire.NextChunk(rest) {
		base, relative := map[wire.ChunkType]wire.TSN{
			wire.TypeData: a.arrivals.cum, wire.TypeSack: a.flight.cum, wire.TypeShutdown: a.flight.cum,
		}[c.Type()]
		if relative && c.Valid() {
			be.PutUint32(c.Value(), uint32(base+c.CumTSN()))
		}
	}
	tag := a.localTag
	switch {
	case control&stepZeroTag != 0:
		tag = 0
	case control&stepCookie != 0:
		tag, chunks = z.cookieTag, append(wire.AppendChunk(nil, wire.TypeCookieEcho, 0, z.cookie), chunks...)
	case control&stepAsICMP != 0:
		tag = a.peerTag
	}
	d := netio.Datagram{
		Envelope: a.envelope(&path{addr: h.peer.addrs[control/stepOther%2]}, h.addrs[0]),
		Data:     wire.Seal(append(wire.AppendHeader(nil, testPort, testPort, tag), chunks...)),
	}
	if control&stepAsICMP != 0 {
		h.ep.ICMP(z.now, &netio.ICMPError{Datagram: d, Kind: netio.ICMPKind(1 + len(chunks)/4%4), MTU: 2 * len(chunks)})
	} else {
		h.ep.Receive(z.now, &d)
	}
	for control&stepRead != 0 && a.Readable() {
		a.Pop()
	}
	if control&stepSend != 0 {
		_ = a.Send(&Message{Data: noise[:1+7*len(chunks)]})
	}
	if control&stepWait != 0 {
		z.runFor(1100 * time.Millisecond)
	} else if control&stepBatch == 0 {
		z.settle()
	}
}
