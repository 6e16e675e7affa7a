package stack

import (
	"gvisor.dev/gvisor/pkg/tcpip"
	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/tnlstack/tnl/internal/ip"
)

// A transport is UDP or SCTP as a netstack transport protocol. It has no
// netstack endpoints to create: its sockets are those of package netio.
type transport struct {
	number    tcpip.TransportProtocolNumber
	headerLen int
	// unclaimed takes the packets that match no registered endpoint, and
	// reports whether their port is reachable.
	unclaimed func(*gstack.PacketBuffer) bool
}

func newTransport(number tcpip.TransportProtocolNumber, headerLen int, unclaimed func(*gstack.PacketBuffer) bool) gstack.TransportProtocolFactory {
	return func(*gstack.Stack) gstack.TransportProtocol { return &transport{number, headerLen, unclaimed} }
}

func (t *transport) Number() tcpip.TransportProtocolNumber { return t.number }
func (t *transport) MinimumPacketSize() int                { return t.headerLen }

func (t *transport) Parse(pkt *gstack.PacketBuffer) bool {
	_, ok := pkt.TransportHeader().Consume(t.headerLen)
	return ok
}

func (*transport) ParsePorts(b []byte) (src, dst uint16, _ tcpip.Error) {
	src, dst = ip.Ports(b)
	return src, dst, nil
}

func (t *transport) HandleUnknownDestinationPacket(_ gstack.TransportEndpointID, pkt *gstack.PacketBuffer) gstack.UnknownDestinationPacketDisposition {
	if t.unclaimed(pkt) {
		return gstack.UnknownDestinationPacketHandled
	}
	return gstack.UnknownDestinationPacketUnhandled
}

func (*transport) NewEndpoint(tcpip.NetworkProtocolNumber, *waiter.Queue) (tcpip.Endpoint, tcpip.Error) {
	return nil, &tcpip.ErrNotSupported{}
}

func (*transport) NewRawEndpoint(tcpip.NetworkProtocolNumber, *waiter.Queue) (tcpip.Endpoint, tcpip.Error) {
	return nil, &tcpip.ErrNotSupported{}
}

func (*transport) SetOption(tcpip.SettableTransportProtocolOption) tcpip.Error {
	return &tcpip.ErrUnknownProtocolOption{}
}

func (*transport) Option(tcpip.GettableTransportProtocolOption) tcpip.Error {
	return &tcpip.ErrUnknownProtocolOption{}
}

func (*transport) Close()   {}
func (*transport) Wait()    {}
func (*transport) Pause()   {}
func (*transport) Resume()  {}
func (*transport) Restore() {}
