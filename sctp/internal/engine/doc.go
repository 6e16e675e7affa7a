// Package engine is the SCTP state machine: RFC 9260, with quick failover
// (RFC 7829), path MTU discovery (RFC 8899) and authentication (RFC 4895).
// A bare § in this package cites RFC 9260.
//
// It does no I/O and has no goroutine, lock, clock or global randomness. A
// driver owns an [Endpoint], serialises all calls to it and to its
// associations, and after each input does the same three things:
//
//	Receive, ICMP, Expire, Connect,     1. Transmit until it reports no more
//	Association.Send, Pop, Shutdown ─▶  2. NextChanged until it returns nil
//	                                    3. arm one timer for Deadline
//
// Several inputs may precede the three steps, and share a SACK if they do.
//
// Procedures have a file each (handshake, restart, transmit, acknowledge,
// heartbeat, shutdown), and so do the data structures that they work on (path,
// sendqueue, flight, arrivals, reassembly, inbox).
package engine
