package trace

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/stack/simnet"
)

const gtpuPort = 2152

// describe returns a packet's label in the ladder, and the numbers beside it.
func describe(packet simnet.Packet) (label, note string) {
	var p ip.Packet
	switch {
	case !p.Parse(packet.Data):
		return "damaged IP", ""
	case p.IsFragment():
		return "IP fragment", fmt.Sprintf("id %d offset %d", p.ID, p.Offset)
	case p.Protocol == ip.SCTP:
		return describeSCTP(p.Payload)
	case p.Protocol == ip.UDP && len(p.Payload) >= ip.UDPLen:
		src, dst := ip.Ports(p.Payload)
		if g := p.Payload[ip.UDPLen:]; (src == gtpuPort || dst == gtpuPort) && len(g) >= 8 {
			return wire.MessageType(g[1]).String(), fmt.Sprintf("TEID %#x", binary.BigEndian.Uint32(g[4:]))
		}
		return "UDP", fmt.Sprintf("port %d", dst)
	case (p.Protocol == ip.ICMPv4 || p.Protocol == ip.ICMPv6) && len(p.Payload) >= 2:
		return "ICMP", fmt.Sprintf("type %d code %d", p.Payload[0], p.Payload[1])
	}
	return "IP", fmt.Sprintf("protocol %d", p.Protocol)
}

func describeSCTP(b []byte) (label, note string) {
	p, err := sctpwire.Parse(b)
	if err != nil {
		return "damaged SCTP", ""
	}
	var types, notes []string
	data := 0
	for c := range p.Chunks() {
		types = append(types, c.Type().String())
		switch {
		case !c.Valid():
		case c.Type() == sctpwire.TypeSack:
			notes = append(notes, fmt.Sprintf("ack %d", c.CumTSN()))
			if gaps := sctpwire.Sack(c).Gaps(); gaps > 0 {
				notes = append(notes, fmt.Sprintf("gaps %d", gaps))
			}
		case c.Type() == sctpwire.TypeData:
			if data++; data == 1 {
				notes = append(notes, fmt.Sprintf("TSN %d", sctpwire.Data(c).Header().TSN))
			}
		}
	}
	if data > 1 {
		notes = append(notes, fmt.Sprintf("and %d more", data-1))
	}
	return strings.Join(slices.Compact(types), " + "), strings.Join(notes, " ")
}
