package gtpu_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	self, self2, self6 = addr("192.0.2.1"), addr("192.0.2.11"), addr("2001:db8::1")
	peer, peer2, peer6 = addr("192.0.2.2"), addr("192.0.2.3"), addr("2001:db8::2")
	stranger           = addr("192.0.2.99")

	addr = netip.MustParseAddr
	none wire.Extensions
)

const sourcePort = 40000 // of the scripted peer

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A rig is one endpoint, with the test as every other host on its link.
type rig struct {
	*testing.T
	net  *simnet.Network
	node *simnet.Node
	link *simnet.Link
	port *simnet.Port
	ep   *gtpu.Endpoint

	sent   []datagram // by the endpoint, and not yet taken
	events []gtpu.Event
	got    []gtpu.Packet // by keep
}

// A datagram is a GTP-U message that the endpoint sent.
type datagram struct {
	wire.Message
	wire.Elements
	from, to netip.AddrPort
	at       time.Duration
}

func (d datagram) teid() gtpu.TEID { return d.Message.TEID }

func newRig(t *testing.T, cfg gtpu.Config) *rig {
	return rigOn(t, simnet.ForTest(t, simnet.Config{Seed: 1}), cfg)
}

func rigOn(t *testing.T, net *simnet.Network, cfg gtpu.Config) *rig {
	r := &rig{T: t, net: net, node: net.AddNode("self"), link: net.AddLink("wire", simnet.Conditions{Delay: time.Millisecond})}
	r.link.MustAttach(r.node, "192.0.2.1/24", "192.0.2.11/24", "2001:db8::1/64")
	r.port = must(r.link.AttachFunc("others", r.record))
	cfg.OnEvent = func(e gtpu.Event) { r.events = append(r.events, e) }
	r.ep = must(gtpu.Open(r.node.Stack(), cfg))
	return r
}

func (r *rig) record(packet []byte) {
	p := simnet.Packet{Data: bytes.Clone(packet)}
	udp := p.Payload()
	if p.Protocol() != ip.UDP || udp == nil {
		return
	}
	d := datagram{
		from: netip.AddrPortFrom(p.Src(), binary.BigEndian.Uint16(udp)),
		to:   netip.AddrPortFrom(p.Dst(), binary.BigEndian.Uint16(udp[2:])),
		at:   r.net.Elapsed(),
	}
	if d.Message.Parse(udp[ip.UDPLen:]) != nil {
		return // a first fragment
	}
	if d.Type != wire.GPDU && (d.Elements.Parse(d.Payload) != nil || !d.Complete(d.Type)) {
		r.Errorf("the endpoint sent a broken %v", d.Type)
	}
	r.sent = append(r.sent, d)
}

func udpPacket(from, to netip.Addr, payload []byte) []byte {
	udp := []byte{sourcePort >> 8, sourcePort & 0xff, gtpu.Port >> 8, gtpu.Port & 0xff, 0, 0, 0, 0}
	return simnet.NewPacket(from, to, ip.UDP, append(udp, payload...))
}

func (r *rig) settle() { r.net.RunFor(10 * time.Millisecond) }

// inject sends messages to the endpoint, and lets its answers arrive.
func (r *rig) inject(from, to netip.Addr, messages ...wire.Message) {
	for _, m := range messages {
		r.port.Send(udpPacket(from, to, must(m.Append(nil))))
	}
	r.settle()
}

// take requires that the endpoint has sent n datagrams, and returns them.
func (r *rig) take(n int) []datagram {
	r.Helper()
	r.settle()
	sent := r.sent
	if r.sent = nil; len(sent) != n {
		r.Fatalf("the endpoint sent %d datagrams, want %d: %+v", len(sent), n, sent)
	}
	return sent
}

func (r *rig) wantEvents(want ...gtpu.Event) {
	r.Helper()
	if !reflect.DeepEqual(r.events, want) {
		r.Fatalf("got events %v, want %v", r.events, want)
	}
	r.events = nil
}

// keep is a Handler.
func (r *rig) keep(_ *gtpu.Tunnel, packets []gtpu.Packet) {
	for _, p := range packets {
		p.Payload, p.Extensions = bytes.Clone(p.Payload), bytes.Clone(p.Extensions)
		r.got = append(r.got, p)
	}
}

// wantGot requires what keep has had: the payloads, with | for an End Marker.
func (r *rig) wantGot(want string) {
	r.Helper()
	got := ""
	for _, p := range r.got {
		if got += string(p.Payload); p.EndMarker {
			got += "|"
		}
	}
	if r.got = nil; got != want {
		r.Fatalf("got %q, want %q", got, want)
	}
}

// wantSent is wantGot for what the endpoint sent, all of it to one end.
func (r *rig) wantSent(to gtpu.Addr, want string) []datagram {
	r.Helper()
	sent := r.take(len(want))
	for i, d := range sent {
		if d.to != netip.AddrPortFrom(to.IP, gtpu.Port) || d.teid() != to.TEID ||
			(want[i] == '|') != (d.Type == wire.EndMarker) || d.Type == wire.GPDU && string(d.Payload) != want[i:i+1] {
			r.Fatalf("datagram %d of %q to %v is %+v", i, want, to, d)
		}
	}
	return sent
}

// add opens a tunnel on self, by default to TEID 2 at peer.
func (r *rig) add(cfg gtpu.TunnelConfig) *gtpu.Tunnel {
	if !cfg.Remote.IP.IsValid() {
		cfg.Remote = gtpu.Addr{IP: peer, TEID: 2}
	}
	return must(r.ep.Add(cfg))
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// stream returns a G-PDU for each character of text, and an End Marker for |.
func stream(t *gtpu.Tunnel, text string) (messages []wire.Message) {
	for _, c := range []byte(text) {
		m := wire.Message{Type: wire.GPDU, TEID: t.Local().TEID, Payload: []byte{c}}
		if c == '|' {
			m.Type, m.Payload = wire.EndMarker, nil
		}
		messages = append(messages, m)
	}
	return messages
}

// feed sends a stream from peer to t.
func (r *rig) feed(t *gtpu.Tunnel, text string) { r.inject(peer, t.Local().IP, stream(t, text)...) }

func signal(t wire.MessageType, seq uint16, e wire.Elements) wire.Message {
	return wire.Message{Type: t, Seq: wire.Some(seq), Payload: must(e.Append(nil))}
}

func text(s string) gtpu.Packet { return gtpu.Packet{Payload: []byte(s)} }
