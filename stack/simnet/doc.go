// Package simnet is an IP network inside one process, with a virtual clock
// and seeded randomness. Its nodes are ordinary [stack.Stack] values, so the
// SCTP and GTP-U that run on it are the code that runs on a TUN device.
//
// A [Network] has [Node]s and [Link]s. A link joins two nodes or thousands,
// each by a [Port], and treats packets as its [Conditions] say. Faults are
// method calls: [Link.Cut], [Port.CutSending], [Network.Partition],
// [Node.Reboot]. [Network.Intercept] drops or changes chosen packets,
// [Port.Send] injects them and [Network.Watch] reports the fate of each.
//
// Events, which are timers and packet arrivals, run one at a time, in order of
// their time and then of their scheduling. Each node and each port draws from
// its own random stream, derived from the seed and its name, so adding one
// does not change what the others draw. There are three ways to drive them.
//
// # Event-driven
//
// Make the network with [New] or [ForTest], do the work in callbacks, and call
// [Network.RunFor] or [Network.RunUntil]. Everything runs on the caller's
// goroutine. If the callbacks do not block, start no goroutine, take time and
// randomness only from the network and do not depend on the order of a map,
// one seed gives the same run and a byte-identical capture, at any GOMAXPROCS
// and under the race detector. Netstack's TCP has goroutines of its own and is
// outside this guarantee.
//
// # Blocking code
//
// [Test] runs ordinary code, with goroutines, deadlines and contexts, in a
// [testing/synctest] bubble. [time.Now] and the network's clock are the same
// clock. An event runs only when every goroutine is blocked, and time moves
// only when no event is due. The seed fixes every random stream, but Go orders
// the goroutines that are runnable together, so a run in which that order
// matters may not repeat. This is the way to run netstack's TCP, on a node or
// on any other stack that the test makes and closes.
//
// # Inside another simulator
//
// The other simulator owns the clock and carries the packets. It takes them
// from a port made by [Link.AttachFunc], hands them in with [Port.Send], asks
// [Network.Next] when to come back, and calls [Network.AdvanceTo]. Nothing
// happens between its calls. Given the same calls in the same order, the
// event-driven guarantee holds.
package simnet
