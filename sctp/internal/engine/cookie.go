package engine

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/internal/ring"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

const (
	// SecretLife is how long a secret signs cookies (§5.1.3). It verifies them
	// for as long again.
	SecretLife = time.Hour
	// maxExtraLife caps what a Cookie Preservative can add.
	maxExtraLife = time.Minute

	cookieMACLen   = 16
	cookieFixedLen = 8 + 8 + 8 + 4 + 4 + 2 + wire.InitHeaderSize
)

// A cookie is all that is needed to build an association later (§5.1.3).
// The peer's first address is the one that the INIT ACK went to.
type cookie struct {
	created, expires Time
	tieTags          uint64
	local            localOffer
	peerPort         uint16
	peer             *offer
}

// A cookieJar holds the secrets of the current period and the one before.
type cookieJar struct {
	period  Time
	secrets [2]hash.Hash
	scratch [sha256.Size]byte
}

// cookieMAC signs body with the secret of the period that includes created, or
// returns nil if that secret is gone.
func (e *Endpoint) cookieMAC(now, created Time, body []byte) []byte {
	j := &e.cookies
	if period := now / Time(SecretLife); j.secrets[0] == nil || period != j.period {
		j.secrets[1] = nil
		if period == j.period+1 {
			j.secrets[1] = j.secrets[0]
		}
		e.randomize(j.scratch[:])
		j.period, j.secrets[0] = period, hmac.New(sha256.New, j.scratch[:])
	}
	age := j.period - created/Time(SecretLife)
	if age < 0 || age > 1 || j.secrets[age] == nil {
		return nil
	}
	h := j.secrets[age]
	h.Reset()
	h.Write(body)
	return h.Sum(j.scratch[:0])[:cookieMACLen]
}

// appendCookie appends c, signed. What varies in size is laid out as parameters.
func (e *Endpoint) appendCookie(dst []byte, c *cookie) []byte {
	start := len(dst)
	dst = be.AppendUint64(dst, uint64(c.created))
	dst = be.AppendUint64(dst, uint64(c.expires))
	dst = be.AppendUint64(dst, c.tieTags)
	dst = be.AppendUint32(dst, uint32(c.local.tag))
	dst = be.AppendUint32(dst, uint32(c.local.tsn))
	dst = be.AppendUint16(dst, c.peerPort)
	dst = c.peer.Append(dst)
	for _, addr := range c.peer.addrs {
		dst = wire.AppendAddr(dst, addr)
	}
	if e.cfg.Auth != nil {
		dst = wire.AppendParam(dst, wire.ParamCookie, c.local.random[:])
		for _, p := range c.peer.auth {
			if p != nil {
				dst = wire.AppendParam(dst, p.Type(), p.Value())
			}
		}
	}
	return append(dst, e.cookieMAC(c.created, c.created, dst[start:])...)
}

// openCookie checks the signature (§5.1.5 steps 1 and 2) and decodes b, with
// e.peer as the peer's offer.
func (e *Endpoint) openCookie(now Time, b []byte, source netip.Addr) (cookie, bool) {
	if len(b) < wire.Padded(cookieFixedLen)+cookieMACLen {
		return cookie{}, false
	}
	body, mac := b[:len(b)-cookieMACLen], b[len(b)-cookieMACLen:]
	c := cookie{created: Time(be.Uint64(body)), peer: &e.peer}
	if !hmac.Equal(mac, e.cookieMAC(now, c.created, body)) {
		return cookie{}, false
	}
	c.expires = Time(be.Uint64(body[8:]))
	c.tieTags = be.Uint64(body[16:])
	c.local.tag = wire.Tag(be.Uint32(body[24:]))
	c.local.tsn = wire.TSN(be.Uint32(body[28:]))
	c.peerPort = be.Uint16(body[32:])
	*c.peer = offer{InitHeader: wire.ParseInitHeader(body[34:]), addrs: c.peer.addrs[:0], unknown: c.peer.unknown[:0]}
	for p := range wire.Params(body[wire.Padded(cookieFixedLen):]) {
		switch addr, isAddr := p.Addr(); {
		case isAddr && addr == source.WithZone(""):
			c.peer.addrs = append(c.peer.addrs, source) // the wire has no room for a zone
		case isAddr:
			c.peer.addrs = append(c.peer.addrs, addr)
		case p.Type() == wire.ParamCookie:
			copy(c.local.random[:], p.Value())
		default:
			c.peer.auth.set(p)
		}
	}
	return c, true
}

// maxRetiredTags caps the memory of associations that have ended.
const maxRetiredTags = 4096

// retiredTags are our tags in the latest associations to end. A cookie stays
// valid for a while, and a late copy must not bring its association back, to
// deliver its first messages again or skip those that were acknowledged.
type retiredTags struct {
	set   map[wire.Tag]struct{}
	order ring.Ring[wire.Tag]
}

func (r *retiredTags) add(tag wire.Tag) {
	if r.set == nil {
		r.set = make(map[wire.Tag]struct{})
	}
	if r.order.Len() == maxRetiredTags {
		delete(r.set, r.order.Pop())
	}
	r.set[tag] = struct{}{}
	r.order.Push(tag)
}

func (r *retiredTags) has(tag wire.Tag) bool {
	_, ok := r.set[tag]
	return ok
}

// A cookieCase is a row of the table in §5.2.4.
type cookieCase uint8

const (
	cookieIgnored   cookieCase = iota // action C, and every case that is not in the table
	cookieRestart                     // action A
	cookieCollision                   // action B
	cookieDuplicate                   // action D
)

// tagSet is the columns of that table.
type tagSet struct {
	local, peer wire.Tag
	tie         uint64
}

// classifyCookie compares a cookie's tags with those of an existing association.
func classifyCookie(have, got tagSet) cookieCase {
	local, peer := got.local == have.local, got.peer == have.peer
	switch {
	case local && peer:
		return cookieDuplicate
	case local:
		return cookieCollision
	case !peer && got.tie != 0 && got.tie == have.tie:
		return cookieRestart
	}
	return cookieIgnored
}
