package ip

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/tnlstack/tnl/internal/pool"
)

// What a Reassembler holds. The oldest datagram gives way.
const (
	// ReassemblyTimeout is how long a datagram waits for its last fragment.
	ReassemblyTimeout = 30 * time.Second
	// ReassemblyBytes caps the memory in buffers.
	ReassemblyBytes = 8 << 20
	// ReassemblyDistance is how many later datagrams may begin while one
	// waits. A fast sender reuses an IPv4 identifier long before the timeout,
	// and the new fragments would complete an old datagram (RFC 4963).
	ReassemblyDistance = 4096

	maxSpans = 128
)

// A Reassembler joins fragments. It reads no clock and takes no lock, and its
// zero value is ready.
type Reassembler struct {
	// Dropped counts the datagrams given up.
	Dropped uint64

	waiting        map[datagramID]*partial
	oldest, newest *partial
	spare          *partial
	begun          uint64
	bytes          int
}

type datagramID struct {
	src, dst netip.Addr
	id       uint32
	protocol uint8 // zero for IPv6, where only the first fragment's counts
}

type partial struct {
	id           datagramID
	header       Header
	buf          *pool.Buffer // room for the header, then the payload
	have         []span       // sorted, and with a gap between any two
	size         int          // of the payload; zero until the last fragment
	serial       uint64
	expires      time.Duration
	older, newer *partial
}

type span struct{ start, end int }

// Add takes a fragment that arrived at now. If it completes a datagram, Add
// returns that as one packet, which the caller releases.
func (r *Reassembler) Add(now time.Duration, p *Packet) *pool.Buffer {
	s := span{p.Offset, p.Offset + len(p.Payload)}
	if s.start == s.end || s.end > MaxPayload(p.Dst) || p.More && len(p.Payload)%8 != 0 {
		r.Dropped++
		return nil
	}
	d := r.find(now, p)
	r.bytes -= cap(d.buf.B)
	ok := d.add(s, p)
	r.bytes += cap(d.buf.B)
	if !ok {
		r.drop(d) // RFC 5722: fragments that disagree spoil the datagram
		return nil
	}
	if d.have[0] == (span{0, d.size}) {
		whole := d.buf
		d.header.Put(whole.B)
		r.remove(d)
		return whole
	}
	for r.bytes > ReassemblyBytes {
		r.drop(r.oldest)
	}
	return nil
}

// Expire drops what has waited too long, and returns when to call it again.
func (r *Reassembler) Expire(now time.Duration) (next time.Duration, ok bool) {
	for r.oldest != nil && r.oldest.expires <= now {
		r.drop(r.oldest)
	}
	if r.oldest == nil {
		r.waiting, r.spare = nil, nil
		return 0, false
	}
	return r.oldest.expires, true
}

func (r *Reassembler) find(now time.Duration, p *Packet) *partial {
	id := datagramID{src: p.Src, dst: p.Dst, id: p.ID}
	if p.Dst.Is4() {
		id.protocol = p.Protocol
	}
	if d := r.waiting[id]; d != nil {
		return d
	}
	r.begun++
	for r.oldest != nil && r.begun-r.oldest.serial > ReassemblyDistance {
		r.drop(r.oldest)
	}
	d := r.spare
	if r.spare = nil; d == nil {
		d = new(partial)
	}
	*d = partial{
		id: id, buf: pool.Get(V6Len + p.Offset + len(p.Payload)), have: d.have[:0],
		serial: r.begun, expires: now + ReassemblyTimeout, older: r.newest,
	}
	if r.newest != nil {
		r.newest.newer = d
	} else {
		r.oldest = d
	}
	r.newest = d
	if r.waiting == nil {
		r.waiting = make(map[datagramID]*partial)
	}
	r.waiting[id] = d
	r.bytes += cap(d.buf.B)
	return d
}

func (r *Reassembler) drop(d *partial) {
	r.Dropped++
	buf := d.buf
	r.remove(d)
	buf.Release()
}

func (r *Reassembler) remove(d *partial) {
	if d.older != nil {
		d.older.newer = d.newer
	} else {
		r.oldest = d.newer
	}
	if d.newer != nil {
		d.newer.older = d.older
	} else {
		r.newest = d.older
	}
	delete(r.waiting, d.id)
	r.bytes -= cap(d.buf.B)
	*d = partial{have: d.have}
	r.spare = d
}

// add stores the fragment p, which covers s, and reports whether it agrees
// with those before it.
func (d *partial) add(s span, p *Packet) bool {
	base := HeaderLen(p.Dst)
	if !p.More {
		if d.size != 0 && d.size != s.end || len(d.buf.B) > base+s.end {
			return false
		}
		d.size = s.end
	} else if d.size != 0 && s.end >= d.size {
		return false
	}

	i := 0
	for i < len(d.have) && d.have[i].end <= s.start {
		i++
	}
	if i < len(d.have) && d.have[i].start < s.end {
		// Only an exact copy of what is held may overlap.
		return d.have[i].start <= s.start && s.end <= d.have[i].end &&
			bytes.Equal(d.buf.B[base+s.start:base+s.end], p.Payload)
	}

	if n := base + s.end; n > cap(d.buf.B) {
		larger := pool.Get(n)
		larger.Append(d.buf.B)
		d.buf.Release()
		d.buf = larger
	}
	d.buf.B = d.buf.B[:max(len(d.buf.B), base+s.end)]
	copy(d.buf.B[base+s.start:], p.Payload)
	if s.start == 0 {
		d.header = p.Header
	}

	j := i
	if i > 0 && d.have[i-1].end == s.start {
		i--
		s.start = d.have[i].start
	}
	if j < len(d.have) && d.have[j].start == s.end {
		s.end = d.have[j].end
		j++
	}
	d.have = slices.Replace(d.have, i, j, s)
	return len(d.have) <= maxSpans
}
