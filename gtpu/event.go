package gtpu

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/gtpu/wire"
)

// An Event is what [Config.OnEvent] is told: a [PathChange], [PeerRestart],
// [ErrorIndication], [ExtensionRefused], [TunnelStatus] or [HandoverEnd].
// More kinds may be added.
type Event interface {
	fmt.Stringer
	event()
}

// A PathChange says that supervision found a path up or down. The tunnels on
// a path that is down stay, and still send.
type PathChange struct {
	Path  Path
	State PathState
}

// A PeerRestart says that a peer's Recovery Time Stamp has advanced, so it
// has probably lost its tunnels. Few peers send one.
type PeerRestart struct {
	Path Path
	At   time.Time // when the peer says that it started
}

// An ErrorIndication says that the peer does not know the tunnel's remote
// end. The tunnel stays open.
type ErrorIndication struct {
	Tunnel *Tunnel
	Remote Addr // the end that was refused
}

// An ExtensionRefused says that a peer dropped a packet for an extension
// header that it does not know.
type ExtensionRefused struct {
	Peer      netip.Addr
	Supported []wire.ExtensionType
}

// A TunnelStatus is a received Tunnel Status message.
type TunnelStatus struct {
	Tunnel *Tunnel
	Status wire.Status
}

// A HandoverEnd says that the target of a handover has stopped waiting for
// forwarded packets, and has delivered the fresh ones that it held.
type HandoverEnd struct {
	Tunnel *Tunnel
	Held   int   // how many fresh packets had to wait
	Err    error // nil after an End Marker; else ErrMarkerLost or ErrHoldFull
}

func (PathChange) event()       {}
func (PeerRestart) event()      {}
func (ErrorIndication) event()  {}
func (ExtensionRefused) event() {}
func (TunnelStatus) event()     {}
func (HandoverEnd) event()      {}

// String describes the event in one line.
func (e PathChange) String() string { return fmt.Sprintf("path %v is %v", e.Path, e.State) }

// String describes the event in one line.
func (e PeerRestart) String() string {
	return fmt.Sprintf("peer %v restarted at %s", e.Path.Remote, e.At.Format(time.RFC3339))
}

// String describes the event in one line.
func (e ErrorIndication) String() string {
	return fmt.Sprintf("error indication: %v has no tunnel with TEID %v", e.Remote.IP, e.Remote.TEID)
}

// String describes the event in one line.
func (e ExtensionRefused) String() string {
	return fmt.Sprintf("peer %v refused an extension header: it supports %v", e.Peer, e.Supported)
}

// String describes the event in one line.
func (e TunnelStatus) String() string {
	return fmt.Sprintf("tunnel %v has status %#02x", e.Tunnel.local, uint8(e.Status))
}

// String describes the event in one line.
func (e HandoverEnd) String() string {
	if e.Err != nil {
		return fmt.Sprintf("forwarding to %v ended with %d fresh packets held: %v", e.Tunnel.local, e.Held, e.Err)
	}
	return fmt.Sprintf("forwarding to %v ended at the End Marker with %d fresh packets held", e.Tunnel.local, e.Held)
}
