// Package ports records which socket holds which addresses and port.
package ports

import (
	"encoding/binary"
	"io"
	"maps"
	"net/netip"
	"slices"
	"sync"
)

// The dynamic ports (RFC 6335 §6).
const (
	firstDynamic = 49152
	numDynamic   = 1<<16 - firstDynamic
)

// A Table maps the ports of one protocol to sockets. It is safe for concurrent
// use, and its zero value is ready.
type Table[S comparable] struct {
	mu     sync.RWMutex
	claims map[uint16][]claim[S]
}

type claim[S comparable] struct {
	addrs  []netip.Addr // none means all
	socket S
}

// Claim gives port on addrs, or on every address if there are none, to socket.
// It reports false if another socket has any of them.
func (t *Table[S]) Claim(port uint16, addrs []netip.Addr, socket S) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.claims[port] {
		if len(addrs) == 0 || slices.ContainsFunc(addrs, c.covers) {
			return false
		}
	}
	if t.claims == nil {
		t.claims = make(map[uint16][]claim[S])
	}
	t.claims[port] = append(t.claims[port], claim[S]{addrs, socket})
	return true
}

func (c claim[S]) covers(addr netip.Addr) bool {
	return len(c.addrs) == 0 || slices.Contains(c.addrs, addr)
}

// Release undoes Claim.
func (t *Table[S]) Release(port uint16, socket S) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if rest := slices.DeleteFunc(t.claims[port], func(c claim[S]) bool { return c.socket == socket }); len(rest) > 0 {
		t.claims[port] = rest
	} else {
		delete(t.claims, port)
	}
}

// Find returns the socket that holds port on addr, or the zero S.
func (t *Table[S]) Find(addr netip.Addr, port uint16) (socket S) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, c := range t.claims[port] {
		if c.covers(addr) {
			return c.socket
		}
	}
	return socket
}

// Pick calls try with port or, if that is zero, with each dynamic port from a
// random start (RFC 6056 §3.3.1). It reports whether try accepted one.
func Pick(port uint16, rand io.Reader, try func(port uint16) bool) bool {
	if port != 0 {
		return try(port)
	}
	var b [2]byte
	_, _ = io.ReadFull(rand, b[:]) // a node's source never fails
	start := int(binary.BigEndian.Uint16(b[:]))
	for i := range numDynamic {
		if try(uint16(firstDynamic + (start+i)%numDynamic)) {
			return true
		}
	}
	return false
}

// All returns the sockets in the order of their ports.
func (t *Table[S]) All() (sockets []S) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, port := range slices.Sorted(maps.Keys(t.claims)) {
		for _, c := range t.claims[port] {
			sockets = append(sockets, c.socket)
		}
	}
	return sockets
}
