package gtpu

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/netio"
)

// A batch gathers datagrams for one endpoint, so that they leave in one call.
// The caller holds the endpoint's sending lock if it adds a tunnel's packets.
type batch struct {
	ep  *Endpoint
	out *netio.Batch
	err error // the first
}

// reserve returns the slice to append the next datagram to.
func (b *batch) reserve() []byte {
	if b.out == nil {
		b.out = netio.NewBatch()
	} else if b.out.Full() {
		b.transmit()
	}
	return b.out.Reserve()
}

func (b *batch) transmit() {
	b.ep.counters.sent.Add(uint64(b.out.Len()))
	if err := b.ep.socket.Send(b.out); err != nil {
		b.ep.counters.sendErrors.Add(1)
		if b.err == nil {
			b.err = fmt.Errorf("gtpu: %w", err)
		}
	}
	b.out.Reset()
}

// flush sends what is left, and returns the first error.
func (b *batch) flush() error {
	if b.out != nil {
		if b.out.Len() > 0 {
			b.transmit()
		}
		b.out.Release()
		b.out = nil
	}
	return b.err
}

// maxDatagram is the largest UDP payload to ip. IPv6 does not count its own
// header in its length field.
func maxDatagram(ip netip.Addr) int {
	if ip.Is4() {
		return 0xffff - ipOverhead(ip)
	}
	return 0xffff - udpHeaderLen
}

// add appends packets for the remote end of s, and returns how many it had to
// leave out. With relayed set it acts as an intermediate node.
func (b *batch) add(t *Tunnel, s *state, packets []Packet, relayed bool) (skipped int) {
	env, limit := b.ep.envelope(s.path.Path, s.class), maxDatagram(s.path.Remote)
	var scratch [64]byte
	bytes := 0
	for i := range packets {
		p := &packets[i]
		m := s.message(p, scratch[:0], relayed)
		if m.Len() > limit {
			skipped++
			continue
		}
		data, err := m.Append(b.reserve())
		if err != nil {
			skipped++
			continue
		}
		b.out.Commit(env, data)
		bytes += len(p.Payload)
	}
	t.counters.sent.Add(uint64(len(packets) - skipped))
	t.counters.sentBytes.Add(uint64(bytes))
	return skipped
}

// message returns p as the tunnel sends it, with its chain built in scratch.
func (s *state) message(p *Packet, scratch wire.Extensions, relayed bool) wire.Message {
	m := wire.Message{Type: wire.GPDU, TEID: s.remoteTEID, Seq: p.Seq, NPDU: p.NPDU, Payload: p.Payload, Extensions: scratch}
	if p.EndMarker {
		m = wire.Message{Type: wire.EndMarker, TEID: s.remoteTEID, Extensions: scratch} // TS 29.281 §5.1: S is 0
	}
	// §5.2.2.7: the container goes first. §7.3.2: a marker has one only when forwarded.
	if s.direction != 0 && (!p.EndMarker || s.forwarding) && p.Extensions.Find(wire.ExtPDUSession) == nil {
		m.Extensions = s.appendContainer(m.Extensions)
	}
	for kind, content := range p.Extensions.All() {
		if relayed && kind.StrippedAtRelay() && !kind.Known() { // §5.2.1
			continue
		}
		m.Extensions, _ = m.Extensions.Append(kind.Current(), content) // it fitted before
	}
	return m
}

// appendContainer adds the PDU Session Container of a 5G tunnel.
func (s *state) appendContainer(e wire.Extensions) wire.Extensions {
	if s.direction == 0 {
		return e
	}
	var pduType byte
	if s.direction == Uplink && !s.forwarding { // TS 38.415 §5.4.1.1
		pduType = 1
	}
	return append(e, byte(wire.ExtPDUSession), 1, pduType<<4, byte(s.qfi))
}

// check returns why the packets cannot be sent, if any of them cannot.
func (s *state) check(packets []Packet) error {
	switch {
	case s == nil:
		return net.ErrClosed
	case s.path == nil:
		return fmt.Errorf("gtpu: %w: give it one with Switch", ErrNoRemote)
	}
	var scratch [64]byte
	limit := maxDatagram(s.path.Remote)
	for i := range packets {
		p := &packets[i]
		switch {
		case p.EndMarker && len(p.Payload) > 0:
			return errors.New("gtpu: an End Marker cannot have a payload: send the data first")
		case !p.Extensions.Valid():
			return fmt.Errorf("gtpu: %w: build the extension chain with the methods of wire.Extensions", wire.ErrMalformed)
		case p.Extensions.Find(wire.ExtPDCPNumber) != nil && p.Extensions.Find(wire.ExtLongPDCPNumber) != nil:
			return errors.New("gtpu: a packet has both a short and a long PDCP number: keep one")
		case len(p.Payload)+len(p.Extensions) <= limit-maxOwnHeaders:
			continue
		}
		if m := s.message(p, scratch[:0], false); m.Len() > limit {
			return fmt.Errorf("gtpu: %w: %d bytes, and the limit is %d", ErrMessageTooLarge, len(p.Payload), len(p.Payload)+limit-m.Len())
		}
	}
	return nil
}

// maxOwnHeaders is the most that a tunnel adds to a packet: the long header
// and a container.
const maxOwnHeaders = 16

// Send transmits the packets in order, as one batch. It borrows them until it
// returns, and does not block. If one of them is invalid, none is sent.
func (t *Tunnel) Send(packets ...Packet) error {
	t.ep.sending.RLock()
	defer t.ep.sending.RUnlock()
	return t.send(t.state.Load(), packets)
}

func (t *Tunnel) send(s *state, packets []Packet) error {
	if err := s.check(packets); err != nil {
		return err
	}
	b := batch{ep: t.ep}
	b.add(t, s, packets, false)
	return b.flush()
}

// SendStatus sends a Tunnel Status message, which only core nodes use.
func (t *Tunnel) SendStatus(status wire.Status) error {
	t.ep.sending.RLock()
	defer t.ep.sending.RUnlock()
	s := t.state.Load()
	if err := s.check(nil); err != nil {
		return err
	}
	return t.ep.signal(t.ep.envelope(s.path.Path, s.class),
		wire.Message{Type: wire.TunnelStatus, TEID: s.remoteTEID}, wire.Elements{Status: wire.Some(status)})
}

// Switch moves the tunnel to a new remote end, as a gateway does after a
// handover. An End Marker follows the last packet to the old one, and nothing
// follows the marker, whoever else is sending (TS 29.281 §7.3.2). The tunnel
// moves even if the old path cannot take the marker; [Stats] counts that.
// A tunnel that had no remote end gets its first, with no marker.
func (t *Tunnel) Switch(remote Addr) error {
	if remote.IP = remote.IP.Unmap(); !remote.IP.IsValid() {
		return errors.New("gtpu: the new remote end has no address: set its IP")
	}
	t.ep.sending.Lock()
	defer t.ep.sending.Unlock()
	old, err := t.modify(func(c *TunnelConfig) { c.Remote = remote })
	if err == nil && old.path != nil && old.remote() != remote {
		_ = t.send(old, []Packet{{EndMarker: true}})
	}
	return err
}

// relay sends on, through to, packets that arrived on t.
func (b *batch) relay(t, to *Tunnel, packets []Packet) {
	skipped := len(packets)
	if s := to.state.Load(); s != nil && s.path != nil {
		skipped = b.add(to, s, packets, true)
	}
	if skipped > 0 {
		t.drop(skipped)
	}
}

// startRelay applies an edit that makes t relay through to. The backlog and
// then the unread packets leave first: what arrives meanwhile waits for the
// sending lock.
func (t *Tunnel) startRelay(to *Tunnel, backlog []Packet, edit func(*TunnelConfig)) error {
	to.ep.sending.Lock()
	defer to.ep.sending.Unlock()
	if len(backlog) > 0 {
		if err := to.state.Load().check(backlog); err != nil {
			return err
		}
	}
	if _, err := t.modify(edit); err != nil {
		return err
	}
	b := batch{ep: to.ep}
	b.relay(t, to, backlog)
	if in := t.inbox.Load(); in != nil {
		unread := in.takeAll()
		for unread.len() > 0 {
			p := unread.pop()
			b.relay(t, to, []Packet{p.Packet})
			p.release()
		}
	}
	_ = b.flush() // counted, like the failures of any relayed packet
	return nil
}
