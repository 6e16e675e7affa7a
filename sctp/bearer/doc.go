// Package bearer is the signalling bearer of X2 (TS 36.422) and Xn (TS 38.422),
// and a plain one for S1, NG, F1 and E1. The application names a [Neighbour]
// and sends "this message, for this UE". The package dials and redials, picks
// the association and the stream, and says what a failure or a restart has cost.
//
// Messages are opaque bytes. Where a rule depends on what a received one means,
// the package asks the application's [Classifier].
//
// A message that Send has taken is either acknowledged by the peer or handed
// back in a [Loss]. The messages of one UE leave in the order of sending.
//
// An [Endpoint] can be read by blocking, with [Endpoint.Receive], or from
// callbacks, with [Endpoint.Notify] and [Endpoint.Poll]. It takes time and
// randomness from its node, so that on a simulated one a run replays exactly.
package bearer
