package engine

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"hash"
	"slices"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// This file is RFC 4895, and § cites it. A nil *AuthConfig or *authState means
// that the extension is not in use.

const randomLen = 32

var hashes = map[wire.HMACID]func() hash.Hash{wire.SHA1: sha1.New, wire.SHA256: sha256.New}

func macLen(alg wire.HMACID) int {
	if alg == wire.SHA1 {
		return sha1.Size
	}
	return sha256.Size
}

// authParams are one side's RANDOM, CHUNKS and HMAC-ALGO parameters, in the
// order that makes them its key vector (§6.1).
type authParams [3]wire.Param

func (p *authParams) set(param wire.Param) { p[param.Type()-wire.ParamRandom] = param }

func (p *authParams) value(t wire.ParamType) []byte {
	if param := p[t-wire.ParamRandom]; param != nil {
		return param.Value()
	}
	return nil
}

func (p *authParams) vector() []byte { return slices.Concat(p[:]...) }

// algorithm returns the first that the peer lists and we have, or zero (§6.1).
func (p *authParams) algorithm() wire.HMACID {
	for list := p.value(wire.ParamHMACs); len(list) >= 2; list = list[2:] {
		if alg := wire.HMACID(be.Uint16(list)); hashes[alg] != nil {
			return alg
		}
	}
	return 0
}

// A chunkSet is a set of chunk types.
type chunkSet [4]uint64

func (s *chunkSet) has(t wire.ChunkType) bool { return s[t/64]>>(t%64)&1 != 0 }

// Authenticable reports whether t may be listed in CHUNKS (§3.2).
func Authenticable(t wire.ChunkType) bool {
	return t != wire.TypeInit && t != wire.TypeInitAck && t != wire.TypeShutdownComplete && t != wire.TypeAuth
}

func (c *AuthConfig) requires(t wire.ChunkType) bool { return c != nil && slices.Contains(c.Chunks, t) }

func (c *AuthConfig) appendParams(dst []byte, random *[randomLen]byte) []byte {
	if c == nil {
		return dst
	}
	var scratch [256]byte
	dst = wire.AppendParam(dst, wire.ParamExtensions, []byte{byte(wire.TypeAuth)})
	dst = wire.AppendParam(dst, wire.ParamRandom, random[:])
	if len(c.Chunks) > 0 {
		list := scratch[:0]
		for _, t := range c.Chunks {
			list = append(list, byte(t))
		}
		dst = wire.AppendParam(dst, wire.ParamChunks, list)
	}
	list := scratch[:0]
	for _, alg := range c.HMACs {
		list = be.AppendUint16(list, uint16(alg))
	}
	return wire.AppendParam(dst, wire.ParamHMACs, list)
}

// check returns why a peer with these parameters must be refused, if it must.
func (c *AuthConfig) check(peer *authParams) *Abort {
	switch random := peer.value(wire.ParamRandom); {
	case c == nil:
	case random == nil:
		*peer = authParams{}
		if len(c.Chunks) > 0 { // it could never send us those
			why := missingParam(wire.ParamRandom)
			why.Err = ErrNoAuth
			return why
		}
	case len(random) != randomLen: // §6.1
		return violation("RANDOM is not 32 bytes")
	case peer.algorithm() == 0:
		return violation("no HMAC algorithm in common")
	case len(peer.value(wire.ParamChunks)) > 256 || len(peer.value(wire.ParamHMACs)) > 64:
		return violation("CHUNKS or HMAC-ALGO is too long") // and would have to fit in the cookie
	}
	return nil
}

// authState is one association's keys.
type authState struct {
	vectors      []byte // both key vectors, the smaller first
	keys         map[wire.KeyID]*authKey
	active       wire.KeyID
	algorithm    wire.HMACID // for sending
	peerRequires chunkSet
	scratch      [sha256.Size]byte
}

// An authKey is an association shared key, and its HMACs once they are needed.
type authKey struct {
	shared []byte
	macs   [wire.SHA256 + 1]hash.Hash
}

func (c *AuthConfig) start(random *[randomLen]byte, peer *authParams) *authState {
	if c == nil || peer.value(wire.ParamRandom) == nil {
		return nil
	}
	var own authParams
	for p := range wire.Params(c.appendParams(nil, random)) {
		if p.Type() != wire.ParamExtensions {
			own.set(p)
		}
	}
	// §6.1 compares them as numbers. Neither starts with a zero byte.
	small, large := own.vector(), peer.vector()
	if len(small) > len(large) || (len(small) == len(large) && bytes.Compare(small, large) > 0) {
		small, large = large, small
	}
	s := &authState{
		vectors:   slices.Concat(small, large),
		keys:      make(map[wire.KeyID]*authKey),
		active:    c.ActiveKey,
		algorithm: peer.algorithm(),
	}
	for _, t := range peer.value(wire.ParamChunks) {
		if Authenticable(wire.ChunkType(t)) {
			s.peerRequires[t/64] |= 1 << (t % 64)
		}
	}
	for id, secret := range c.Keys {
		s.setKey(id, secret)
	}
	return s
}

func (s *authState) setKey(id wire.KeyID, secret []byte) {
	s.keys[id] = &authKey{shared: slices.Concat(secret, s.vectors)}
}

// usable returns id, or the active key if that one has been deleted.
func (s *authState) usable(id wire.KeyID) wire.KeyID {
	if s.keys[id] == nil {
		return s.active
	}
	return id
}

// overhead returns the size of the AUTH chunk that a packet may need.
func (s *authState) overhead() int {
	if s == nil || s.peerRequires == (chunkSet{}) {
		return 0
	}
	return wire.AuthHeaderLen + macLen(s.algorithm)
}

func (s *authState) overheadFor(t wire.ChunkType) int {
	if s == nil || !s.peerRequires.has(t) {
		return 0
	}
	return s.overhead()
}

func (s *authState) appendChunk(dst []byte, key wire.KeyID) []byte {
	return wire.AppendAuth(dst, key, s.algorithm, macLen(s.algorithm))
}

// mac computes the HMAC of chunks, which start with an AUTH whose key we have
// and whose HMAC field is taken as zero (§6.2).
func (s *authState) mac(chunks []byte) []byte {
	c := wire.Auth(chunks)
	key, alg := s.keys[c.Key()], c.Algorithm()
	if key.macs[alg] == nil {
		key.macs[alg] = hmac.New(hashes[alg], key.shared)
	}
	h := key.macs[alg]
	h.Reset()
	h.Write(chunks[:wire.AuthHeaderLen])
	clear(s.scratch[:])
	h.Write(s.scratch[:h.Size()])
	h.Write(chunks[wire.AuthHeaderLen+h.Size():])
	return h.Sum(s.scratch[:0])
}

func (s *authState) sign(chunks []byte) { copy(chunks[wire.AuthHeaderLen:], s.mac(chunks)) }

// verify checks the valid AUTH chunk that starts chunks (§6.3).
func (s *authState) verify(cfg *AuthConfig, chunks []byte) bool {
	first, _ := wire.NextChunk(chunks)
	c := wire.Auth(first)
	return slices.Contains(cfg.HMACs, c.Algorithm()) && len(c.MAC()) == macLen(c.Algorithm()) &&
		s.keys[c.Key()] != nil && hmac.Equal(c.MAC(), s.mac(chunks))
}

// receiveAuth reports whether the chunks after an AUTH may be processed.
func (a *Association) receiveAuth(in *inbound, chunks []byte) bool {
	cfg := a.ep.cfg.Auth
	if in.authentic = a.auth.verify(cfg, chunks); !in.authentic {
		a.ep.stats.AuthFailures++
		if alg := wire.Auth(chunks).Algorithm(); !slices.Contains(cfg.HMACs, alg) && in.Tag() == a.localTag {
			a.replyError(in, wire.CauseUnsupportedHMAC, be.AppendUint16(nil, uint16(alg)))
		}
	}
	return in.authentic
}

// authenticateCookie checks the AUTH in front of a COOKIE ECHO, or that none is
// needed. The keys are the association's if it has any, or else the cookie's (§6.3).
func (e *Endpoint) authenticateCookie(in *inbound, signed bool, a *Association, c *cookie) bool {
	if signed {
		keys := e.cfg.Auth.start(&c.local.random, &c.peer.auth)
		if a != nil && !a.state.opening() {
			keys = a.auth
		}
		in.authentic = keys != nil && keys.verify(e.cfg.Auth, in.Body())
	}
	if !in.authentic && (signed || e.cfg.Auth.requires(wire.TypeCookieEcho)) {
		e.stats.AuthFailures++
		return false
	}
	return true
}

// SetKey adds or replaces an endpoint pair shared key, for this association.
func (a *Association) SetKey(id wire.KeyID, secret []byte) error {
	if a.auth == nil {
		return ErrNoAuth
	}
	a.auth.setKey(id, secret)
	return nil
}

// UseKey chooses the key for control chunks and for messages queued from now on.
func (a *Association) UseKey(id wire.KeyID) error {
	err := a.checkKey(id)
	if err == nil {
		a.auth.active = id
	}
	return err
}

// DeleteKey forgets a key. Messages queued under it go under the active one.
func (a *Association) DeleteKey(id wire.KeyID) error {
	if err := a.checkKey(id); err != nil {
		return err
	}
	if id == a.auth.active {
		return ErrActiveKey
	}
	delete(a.auth.keys, id)
	return nil
}

func (a *Association) checkKey(id wire.KeyID) error {
	switch {
	case a.auth == nil:
		return ErrNoAuth
	case a.auth.keys[id] == nil:
		return ErrUnknownKey
	}
	return nil
}
