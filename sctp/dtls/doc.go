// Package dtls is DTLS 1.2 over SCTP (RFC 6083), with mutual certificates. The
// cryptography is pion/dtls. Messages keep their boundaries, streams, PPIDs and
// flags, and events are those of package sctp.
//
// A [Session] secures one association for code that runs an event loop on an
// [sctp.Endpoint]. A [Conn] is a session with calls that block.
//
// # On a simulated network
//
// pion keeps two goroutines for each session, but they run only while a call
// into the session waits for them, so a virtual clock never gets ahead. The
// handshake's timeout and the dates of certificates follow the node's clock,
// which on simnet starts in the year 2000.
//
// A run does not replay byte for byte: ephemeral keys come from crypto/rand and
// the hellos carry the wall clock, so ciphertext, signatures, HMACs and
// checksums differ. With Ed25519 or RSA certificates every packet has the same
// size and time. ECDSA signatures vary in length, which can move what follows.
package dtls
