// Package conformance tests SCTP packet by packet: a scripted peer on simnet
// faces the public API of package sctp. docs/conformance.md maps clauses to tests.
//
// A test is a ladder. Each line is something that happens, and all that the
// stack sends because of it:
//
//	l := in(t, established)
//	l.send("DATA 2").expect("SACK 0 gaps=2")
//	l.write(100).expect("DATA 1")
//	l.wait(time.Second).expect("DATA 1")
//
// The ladder is strict. A packet that nobody expected fails the test, and so
// does one that is a nanosecond early or late.
//
// # Packets
//
// Both directions use one notation: "[envelope] CHUNK words + CHUNK words".
// Each side's TSNs count from 1, also in gap blocks; the peer's real TSNs wrap
// after its second. The peer's addresses are A, B and C, and the stack's are Z
// and Y. The envelope is left out for a packet between A and Z under the right
// tag. An expectation has to name all that is unusual about a packet, such as a
// gap, a cause or the T bit, and may name details, such as len and rwnd.
//
// The peer has a codec, a checksum and an HMAC of its own, so that a mistake in
// the stack's cannot cancel out. A bare § cites RFC 9260.
package conformance
