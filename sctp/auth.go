package sctp

import (
	"fmt"
	"slices"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
	"github.com/tnlstack/tnl/sctp/internal/engine"
)

// Auth configures SCTP-AUTH (RFC 4895). Its zero value authenticates what the
// peer asks for, and asks for nothing.
type Auth struct {
	// Chunks are the types that we accept only when authenticated. If there
	// are any, a peer without the extension is refused.
	Chunks []ChunkType
	// HMACs are the algorithms that we accept, most preferred first. The
	// default is SHA-256, then SHA-1. The RFC demands SHA-1 in any list.
	HMACs []HMAC
	// Keys are the secrets that each association starts with. The default is
	// an empty secret as key 0, which keeps out only those who did not see the
	// handshake.
	Keys map[KeyID][]byte
	// ActiveKey is the one to send with.
	ActiveKey KeyID
}

// A KeyID names a shared secret.
type KeyID uint16

// An HMAC is an algorithm for SCTP-AUTH.
type HMAC uint16

// The algorithms of RFC 4895 §3.3.
const (
	HMACSHA1   = HMAC(wire.SHA1)
	HMACSHA256 = HMAC(wire.SHA256)
)

// A ChunkType is the number of a kind of chunk (RFC 9260 §3.2).
type ChunkType uint8

// The chunks that can be authenticated.
const (
	ChunkData         = ChunkType(wire.TypeData)
	ChunkSack         = ChunkType(wire.TypeSack)
	ChunkHeartbeat    = ChunkType(wire.TypeHeartbeat)
	ChunkHeartbeatAck = ChunkType(wire.TypeHeartbeatAck)
	ChunkAbort        = ChunkType(wire.TypeAbort)
	ChunkShutdown     = ChunkType(wire.TypeShutdown)
	ChunkShutdownAck  = ChunkType(wire.TypeShutdownAck)
	ChunkError        = ChunkType(wire.TypeError)
	ChunkCookieEcho   = ChunkType(wire.TypeCookieEcho)
	ChunkCookieAck    = ChunkType(wire.TypeCookieAck)
)

func (a *Auth) resolve(e *engine.Config) error {
	if a == nil {
		return nil
	}
	c := &engine.AuthConfig{Keys: map[wire.KeyID][]byte{}, ActiveKey: wire.KeyID(a.ActiveKey)}
	for _, t := range a.Chunks {
		switch t := wire.ChunkType(t); {
		case !engine.Authenticable(t):
			return fmt.Errorf("bad Config.Auth.Chunks: %v cannot be authenticated", t)
		case !slices.Contains(c.Chunks, t):
			c.Chunks = append(c.Chunks, t)
		}
	}
	for i, h := range a.HMACs {
		if (h != HMACSHA1 && h != HMACSHA256) || slices.Contains(a.HMACs[:i], h) || !slices.Contains(a.HMACs, HMACSHA1) {
			return fmt.Errorf("bad Config.Auth.HMACs %v; list HMACSHA1 once, and HMACSHA256 at most once", a.HMACs)
		}
		c.HMACs = append(c.HMACs, wire.HMACID(h))
	}
	if len(c.HMACs) == 0 {
		c.HMACs = []wire.HMACID{wire.SHA256, wire.SHA1}
	}
	for id, secret := range a.Keys {
		c.Keys[wire.KeyID(id)] = slices.Clone(secret)
	}
	if len(c.Keys) == 0 {
		c.Keys[0] = nil // RFC 4895 §6.2
	}
	if _, ok := c.Keys[c.ActiveKey]; !ok {
		return fmt.Errorf("bad Config.Auth.ActiveKey: %d is not in Keys", a.ActiveKey)
	}
	e.Auth = c
	return nil
}

// SetKey adds or replaces a secret of this association. A restart of the peer
// goes back to the keys of the [Config].
func (c *Conn) SetKey(id KeyID, secret []byte) error {
	return c.do(func() error { return c.assoc.SetKey(wire.KeyID(id), secret) })
}

// UseKey makes a key the active one. Messages that are already queued keep the
// key that was active then.
func (c *Conn) UseKey(id KeyID) error {
	return c.do(func() error { return c.assoc.UseKey(wire.KeyID(id)) })
}

// DeleteKey forgets a key other than the active one.
func (c *Conn) DeleteKey(id KeyID) error {
	return c.do(func() error { return c.assoc.DeleteKey(wire.KeyID(id)) })
}
