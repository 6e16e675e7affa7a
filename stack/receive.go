package stack

import (
	"net/netip"
	"sync"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/netio"
)

// Receive is the way in:
//
//	link → check → reassemble ┬→ UDP or SCTP for a bound port → Handler, in batches
//	                          ├→ ICMP error about one of those → Handler
//	                          └→ netstack → replies, TCP, or back to the first line
func (n *nic) Receive(packets []Packet) {
	s := n.stack
	if s.closed.Load() {
		return
	}
	if n != s.loopback { // which was recorded on its way out
		s.record(packets, true)
	}
	s.countTraffic(&s.stats.PacketsReceived, &s.stats.BytesReceived, packets)

	in, t := s.newInput(), s.table.Load()
	var p ip.Packet
	for _, packet := range packets {
		switch {
		case !p.Parse(packet.Data):
			s.count(&s.stats.Malformed, 1)
		case t.owner(p.Dst) == nil || p.Dst.IsLoopback() && n != s.loopback:
			s.count(&s.stats.NotLocal, 1)
		case !ip.IsUnicast(p.Src) || p.Src.IsLoopback() && n != s.loopback:
			s.count(&s.stats.Malformed, 1)
		case p.IsFragment():
			in.fragment(&p)
		default:
			in.whole(&p, packet.Verified)
		}
	}
	in.finish()
}

// TerminatesPackets implements netio.Terminator: a Stack does not forward.
func (*nic) TerminatesPackets() {}

// An input gathers consecutive datagrams for one socket into a batch.
type input struct {
	stack  *Stack
	key    portKey // of socket
	socket *socket
	batch  []netio.Datagram
}

type portKey struct {
	protocol netio.Protocol
	port     uint16
	addr     netip.Addr
}

var inputs = sync.Pool{New: func() any { return &input{batch: make([]netio.Datagram, 0, netio.BatchSize)} }}

func (s *Stack) newInput() *input {
	in := inputs.Get().(*input)
	in.stack = s
	return in
}

func (in *input) fragment(p *ip.Packet) {
	buf := in.stack.reassemble(p)
	if buf == nil {
		return
	}
	if p.Parse(buf.B) && !p.IsFragment() {
		in.whole(p, false)
		in.flush()
	} else {
		in.stack.count(&in.stack.stats.Malformed, 1)
	}
	buf.Release()
}

func (in *input) whole(p *ip.Packet, verified bool) {
	if !p.Options && (p.Protocol == ip.UDP || p.Protocol == ip.SCTP) && in.transport(p, verified) {
		return
	}
	in.flush()
	if !in.stack.icmpError(p) {
		in.stack.toNetstack(p, verified)
	}
}

// transport takes a UDP or SCTP packet. It reports false if the sender should
// be told that the port is unreachable.
func (in *input) transport(p *ip.Packet, verified bool) bool {
	s, protocol := in.stack, netio.Protocol(p.Protocol)
	data := p.Payload
	var from, to uint16
	if protocol == netio.UDP {
		if data = p.UDPSegment(); data == nil {
			s.count(&s.stats.Malformed, 1)
			return true
		}
		if !verified && !p.UDPChecksumOK(data) {
			s.count(&s.stats.BadChecksum, 1)
			return true
		}
		from, to = ip.Ports(data)
		data = data[ip.UDPLen:]
		if to == s.encap.Port && to != 0 {
			protocol = netio.SCTP
		}
	} else if s.encap.Port != 0 {
		s.count(&s.stats.NoPort, 1) // an answer would go in UDP
		return true
	}

	key := portKey{protocol, to, p.Dst}
	if protocol == netio.SCTP {
		if len(data) < ip.SCTPLen {
			s.count(&s.stats.Malformed, 1)
			return true
		}
		_, key.port = ip.Ports(data)
	}
	if key != in.key || len(in.batch) == netio.BatchSize {
		in.flush()
		in.key, in.socket = key, s.ports(protocol).Find(key.addr, key.port)
	}
	env := netio.Envelope{Local: netip.AddrPortFrom(p.Dst, to), Remote: netip.AddrPortFrom(p.Src, from), TOS: p.TOS}
	if in.socket != nil {
		in.batch = append(in.batch, netio.Datagram{Envelope: env, Data: data})
		return true
	}
	in.key = portKey{}
	if protocol == netio.UDP {
		return false
	}
	s.count(&s.stats.NoPort, 1)
	s.strays.Answer(s.now(), netio.Datagram{Envelope: env, Data: data}, func(b *netio.Batch) error {
		return (&socket{stack: s, Binding: netio.Binding{Protocol: netio.SCTP}}).Send(b)
	})
	return true
}

// flush delivers the batch. The handler may bind or close a port, so the next
// datagram looks its socket up again.
func (in *input) flush() {
	if len(in.batch) > 0 {
		in.socket.Handler.HandleDatagrams(in.batch)
		in.batch = in.batch[:0]
	}
	in.key = portKey{}
}

func (in *input) finish() {
	in.flush()
	in.stack, in.socket = nil, nil
	inputs.Put(in)
}

// icmpError takes p if it is an ICMP error about UDP or SCTP. Netstack would
// pass on neither IPv6's address unreachable nor its unknown next header.
func (s *Stack) icmpError(p *ip.Packet) bool {
	var e ip.ICMPError
	if !e.Parse(p) || e.Quote.Protocol != ip.UDP && e.Quote.Protocol != ip.SCTP {
		return false
	}
	report, protocol, port := e.Report(s.encap.Port)
	local := report.Local.Addr()
	k := s.ports(protocol).Find(local, port)
	if k == nil || s.table.Load().owner(local) == nil {
		s.count(&s.stats.NoPort, 1)
		return true
	}
	s.count(&s.stats.ICMPErrors, 1)
	if e.Kind == netio.TooBig {
		s.pathMTUs.lower(report.Remote.Addr(), e.MTU, s.now())
	}
	k.Handler.HandleICMP(report)
	return true
}
