package conformance

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/tnlstack/tnl/internal/ip"
)

// This file turns the stack's packets into the notation. On the way it checks
// what must hold for all of them: checksum, ports, padding and payloads.

type packet struct {
	envelope phrase
	chunks   []phrase
}

func (p packet) String() string {
	var chunks []string
	for _, c := range p.chunks {
		chunks = append(chunks, c.String())
	}
	return fmt.Sprintf("<- [%v] %s", p.envelope, strings.Join(chunks, " + "))
}

func (p packet) matches(want string) bool {
	envelope, chunks := parse(want)
	return p.envelope.matches(envelope) && slices.EqualFunc(p.chunks, chunks, phrase.matches)
}

// receive is the peer's end of the link.
func (l *ladder) receive(b []byte) {
	var in ip.Packet
	if !in.Parse(slices.Clone(b)) || in.Protocol != ip.SCTP {
		l.t.Errorf("not an SCTP packet: %x", b)
		return
	}
	var p packet
	if in.IsFragment() {
		l.fragment = max(l.fragment, len(b))
		whole := l.reassembler.Add(l.net.Elapsed(), &in)
		if whole == nil {
			return
		}
		in.Parse(slices.Clone(whole.B))
		whole.Release()
		p.envelope.say("fragmented")
		p.envelope.detail("largest", l.fragment)
		l.fragment = 0
	}
	l.last = in.Data
	l.decode(&p, &in)
	l.log(p)
	l.inbox = append(l.inbox, p)
}

func (l *ladder) decode(p *packet, in *ip.Packet) {
	b, to := in.Payload, nameOf(l.addrs, in.Dst)
	if be.Uint16(b) != stackPort || !bytes.Equal(b[8:12], checksum(b)) || len(b)%4 != 0 {
		l.t.Errorf("wrong port, checksum or length: %x", b)
	}
	if to != "A" {
		p.envelope.say("to=%s", to)
	}
	if from := nameOf(l.addrs, in.Src); from != "Z" {
		p.envelope.say("from=%s", from)
	}
	if port := be.Uint16(b[2:]); port != peerPort {
		p.envelope.say("port=%d", port)
	}
	want := l.peerTag
	if b[12] == chunkTypes["INIT"] {
		want = 0
	}
	switch tag := be.Uint32(b[4:]); tag {
	case want:
	case l.stackTag:
		p.envelope.say("tag=reflected")
	default:
		p.envelope.say("tag=%#x", tag)
	}
	p.envelope.detail("size", len(in.Data))
	p.envelope.detail("df", in.DF)
	p.envelope.detail("dscp", in.TOS>>2)
	rest := b[12:]
	for _, c := range l.split(rest) {
		rest = rest[len(padded(c)):]
		p.chunks = append(p.chunks, l.decodeChunk(c, to, rest))
	}
}

// split returns the chunks, parameters or causes in b, without their padding (§3.2).
func (l *ladder) split(b []byte) (items [][]byte) {
	for len(b) > 0 {
		n := int(be.Uint16(b[2:]))
		end := min(n+-n&3, len(b))
		if n < 4 || n > len(b) || len(bytes.Trim(b[n:end], "\x00")) > 0 {
			l.t.Fatalf("wrong length or padding: %x", b)
		}
		items, b = append(items, b[:n]), b[end:]
	}
	return items
}

func (l *ladder) decodeChunk(c []byte, to string, following []byte) (p phrase) {
	name, flags, value := nameOf(chunkTypes, c[0]), c[1], c[4:]
	p.say("%s", name)
	switch name {
	case "DATA":
		l.decodeData(&p, flags, value)
		return p
	case "INIT", "INIT-ACK":
		l.decodeOffer(&p, value)
	case "SACK":
		decodeSack(&p, value)
	case "SHUTDOWN":
		p.say("%d", peerNumber(value))
	case "HEARTBEAT":
		l.heartbeats[to] = value
		p.sayUnless(be.Uint16(value) == paramHeartbeat && len(l.split(value)) == 1)
	case "HEARTBEAT-ACK":
		p.sayUnless(bytes.Equal(value, tlv(paramHeartbeat, []byte(peerHeartbeat))))
	case "COOKIE-ECHO":
		p.sayUnless(string(value) == peerCookie)
	case "ABORT", "ERROR":
		for _, cause := range l.split(value) {
			p.say("cause=%s", nameOf(causes, be.Uint16(cause)))
			p.detail("info", hex.EncodeToString(cause[4:]))
		}
	case "AUTH":
		key, algorithm := int(be.Uint16(value)), int(be.Uint16(value[2:]))
		p.detail("key", key)
		p.detail("hmac", algorithm)
		p.sayUnless(bytes.Equal(value[4:], l.mac(key, algorithm, following)))
	case "PAD":
	default:
		p.sayUnless(len(value) == 0)
	}
	if flags == flagT {
		p.say("T")
	}
	p.sayUnless(flags <= flagT)
	return p
}

// sayUnless spoils a chunk that is not right, so that nothing matches it.
func (p *phrase) sayUnless(right bool) {
	if !right {
		p.say("(garbled)")
	}
}

func peerNumber(tsn []byte) int { return int(int32(be.Uint32(tsn)-peerTSN)) + 1 }

// decodeData also checks that new chunks carry what was written, in order, and
// that a retransmission is the chunk that it was.
func (l *ladder) decodeData(p *phrase, flags byte, value []byte) {
	n, payload := int(int32(be.Uint32(value)-l.stackTSN))+1, value[12:]
	p.say("%d", n)
	if flags&flagU != 0 {
		p.say("U")
	}
	p.detail("len", len(payload))
	p.detail("part", nameOf(parts, flags&3))
	p.detail("stream", be.Uint16(value[4:]))
	p.detail("ssn", be.Uint16(value[6:]))
	p.detail("ppid", be.Uint32(value[8:]))
	p.detail("immediate", flags&flagI != 0)
	chunk := append([]byte{flags &^ flagI}, value...)
	if n >= 1 && n <= len(l.chunks) {
		p.sayUnless(bytes.Equal(chunk, l.chunks[n-1]))
		return
	}
	var fits bool
	l.written, fits = bytes.CutPrefix(l.written, payload)
	p.sayUnless(fits && n == len(l.chunks)+1)
	l.chunks = append(l.chunks, chunk)
}

func decodeSack(p *phrase, value []byte) {
	cum, rest := peerNumber(value), value[12:]
	var gaps, dups []string
	for range be.Uint16(value[8:]) {
		first, last := cum+int(be.Uint16(rest)), cum+int(be.Uint16(rest[2:]))
		gap := fmt.Sprint(first)
		if last != first {
			gap += fmt.Sprint("-", last)
		}
		gaps, rest = append(gaps, gap), rest[4:]
	}
	for range be.Uint16(value[10:]) {
		dups, rest = append(dups, fmt.Sprint(peerNumber(rest))), rest[4:]
	}
	p.say("%d", cum)
	p.sayList("gaps", gaps)
	p.sayList("dups", dups)
	p.detail("rwnd", be.Uint32(value[4:]))
	p.sayUnless(len(rest) == 0)
}

// decodeOffer also learns what the peer needs in order to answer.
func (l *ladder) decodeOffer(p *phrase, value []byte) {
	tag, tsn := be.Uint32(value), be.Uint32(value[12:])
	p.detail("same", tag == l.stackTag && tsn == l.stackTSN)
	p.detail("rwnd", be.Uint32(value[4:]))
	p.detail("os", be.Uint16(value[8:]))
	p.detail("mis", be.Uint16(value[10:]))
	p.sayUnless(tag != 0)
	l.stackTag, l.stackTSN, l.stackVector = tag, tsn, nil
	var addrs, unrecognized []string
	for _, param := range l.split(value[16:]) {
		switch kind, v := be.Uint16(param), param[4:]; kind {
		case paramIPv4, paramIPv6:
			addr, _ := netip.AddrFromSlice(v)
			addrs = append(addrs, nameOf(l.addrs, addr))
		case paramCookie:
			l.cookie = v
		case paramUnrecognized:
			unrecognized = append(unrecognized, fmt.Sprintf("%#x", be.Uint16(v)))
			p.sayUnless(bytes.HasPrefix(v, tlv(int(be.Uint16(v)), []byte{1, 2, 3})))
		case paramPreservative:
			p.say("preserve=%d", be.Uint32(v))
		case paramRandom:
			p.detail("random", len(v))
		case paramChunks:
			p.detail("chunks", hex.EncodeToString(v))
		case paramHMACs:
			p.detail("hmacs", hex.EncodeToString(v))
		case paramExtensions:
			p.detail("extensions", hex.EncodeToString(v))
		default:
			p.say("param=%#x", kind)
		}
		if kind := be.Uint16(param); kind >= paramRandom && kind <= paramHMACs {
			l.stackVector = slices.Concat(l.stackVector, param)
		}
	}
	p.sayList("addrs", addrs)
	p.sayList("unrecognized", unrecognized)
}
