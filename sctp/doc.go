// Package sctp is SCTP (RFC 9260) with multi-homing and restart, on any
// [stack.Node]: a TUN device, the host's sockets or a simulated network.
//
// There are two ways to use it, and a [Conn] is an association in both.
//
//   - One to one: [Dial] and [Listen] give a [net.Conn] and a [net.Listener].
//     [Conn.Send] and [Conn.Receive] add streams, PPIDs and events.
//   - One to many: [Open] gives an [Endpoint] that reads all its associations
//     in one place, and can be driven without blocking.
//
// Events ([Up], [Restart], [PathChange], [Down] and others) come in order with
// the data. A message that Send has taken is either acknowledged by the peer or
// handed back in an event.
//
// The package starts no goroutine. It takes time and randomness from the node,
// so that on a simulated one a run replays exactly.
package sctp
