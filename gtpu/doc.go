// Package gtpu is the GTP-U user plane of LTE and 5G (3GPP TS 29.281), as S1,
// X2, N3 and Xn use it.
//
// An [Endpoint] owns UDP port 2152 on a node's addresses. It answers Echo,
// supervises paths and holds any number of tunnels. A [Tunnel] is a transport
// bearer: an address and a TEID at each end. What arrives on it goes to one of
//
//   - a queue, read with [Tunnel.Receive] or as a [net.PacketConn];
//   - a [Handler], which takes batches as they arrive;
//   - another tunnel, which relays it;
//   - another IP stack, through [Tunnel.Link].
//
// For a handover, the target calls [Tunnel.ExpectForwarding], the source
// [Tunnel.Forward] and the gateway [Tunnel.Switch].
//
// The package starts no goroutine. Handlers and events run in the goroutine
// that received the packet or fired the timer, with no lock held, so they may
// call anything that does not block. Only reads and [Endpoint.Echo] block.
//
// Package wire is the codec, and package ran the flow control of split bearers.
package gtpu
