package conformance

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

// This file turns the notation into the peer's packets.

var be = binary.BigEndian

const (
	peerCookie    = "the peer's cookie"
	peerHeartbeat = "the peer's heartbeat info"
	peerWindow    = 1 << 20
)

func u16(n int) []byte { return be.AppendUint16(nil, uint16(n)) }

func u32[T int | uint32](n T) []byte { return be.AppendUint32(nil, uint32(n)) }

// tlv returns a chunk, parameter or cause, without its padding.
func tlv(kind int, value ...[]byte) []byte {
	v := slices.Concat(value...)
	return slices.Concat(u16(kind), u16(4+len(v)), v)
}

func padded(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func checksum(packet []byte) []byte {
	zeroed := slices.Concat(packet[:8], make([]byte, 4), packet[12:])
	return binary.LittleEndian.AppendUint32(nil, crc32.Checksum(zeroed, crc32.MakeTable(crc32.Castagnoli)))
}

// encode returns an IP packet. Its envelope may have from, to, port, tag (a
// number, "peer" or "wrong"), cut (bytes off the end) and bad-checksum.
func (l *ladder) encode(packet string) []byte {
	envelope, chunks := parse(packet)
	var body []byte
	for _, w := range slices.Backward(chunks) { // an AUTH signs what follows it
		body = slices.Concat(l.encodeChunk(w, body), body)
	}
	tag := l.stackTag
	switch name := envelope.text("tag", ""); {
	case name == "peer":
		tag = l.peerTag
	case name == "wrong":
		tag ^= 0x100
	case name != "":
		tag = uint32(number(name))
	case chunks[0][0] == "INIT":
		tag = 0
	}
	b := slices.Concat(u16(envelope.number("port", peerPort)), u16(stackPort), u32(tag), u32(0), body)
	b = b[:len(b)-envelope.number("cut", 0)]
	out := simnet.NewPacket(l.addrs[envelope.text("from", "A")], l.addrs[envelope.text("to", "Z")], ip.SCTP, b)
	sum := out[len(out)-len(b)+8:]
	if copy(sum, checksum(b)); envelope.has("bad-checksum") {
		sum[0] ^= 1
	}
	return out
}

// encodeChunk returns a padded chunk. Any can be cut short with "length".
func (l *ladder) encodeChunk(w words, following []byte) []byte {
	kind, known := chunkTypes[w[0]]
	var flags byte
	for word, bit := range map[string]byte{"T": flagT, "U": flagU, "I": flagI} {
		if w.has(word) {
			flags |= bit
		}
	}
	var value []byte
	switch w[0] {
	case "DATA":
		flags |= parts[w.text("part", "whole")]
		value = encodeData(w)
	case "INIT", "INIT-ACK":
		value = l.encodeOffer(w)
	case "SACK":
		value = l.encodeSack(w)
	case "SHUTDOWN":
		value = u32(l.stackTSN + uint32(number(w[1])) - 1)
	case "HEARTBEAT":
		value = tlv(paramHeartbeat, []byte(peerHeartbeat))
	case "HEARTBEAT-ACK":
		value = forge(l.heartbeats[w.text("of", "A")], w)
	case "COOKIE-ECHO":
		value = forge(l.cookie, w)
	case "ABORT", "ERROR":
		if cause := w.text("cause", ""); cause != "" {
			info, _ := hex.DecodeString(w.text("info", ""))
			value = tlv(int(causes[cause]), info)
		}
	case "AUTH":
		key, algorithm := w.number("key", 0), w.number("hmac", 1)
		value = slices.Concat(u16(key), u16(algorithm), forge(l.mac(key, algorithm, following), w))
	default:
		if !known { // such as "0xc1"
			kind, value = byte(number(w[0])), []byte{1, 2, 3}
		}
	}
	return padded(tlv(int(kind)<<8|int(flags), value[:w.number("length", 4+len(value))-4]))
}

// forge changes the byte that "flip" names.
func forge(b []byte, w words) []byte {
	b = slices.Clone(b)
	if i := w.number("flip", -1); i >= 0 {
		b[i] ^= 1
	}
	return b
}

// encodeData fills the payload with the chunk's number. By default chunk n is
// the nth message of stream 0.
func encodeData(w words) []byte {
	n := number(w[1])
	return slices.Concat(u32(peerTSN+uint32(n)-1), u16(w.number("stream", 0)), u16(w.number("ssn", n-1)),
		u32(w.number("ppid", 0)), bytes.Repeat([]byte{byte(n)}, w.number("len", 100)))
}

func (l *ladder) encodeSack(w words) []byte {
	cum, gaps := number(w[1]), w.list("gaps")
	b := slices.Concat(u32(l.stackTSN+uint32(cum)-1), u32(w.number("rwnd", peerWindow)), u16(len(gaps)), u16(0))
	for _, gap := range gaps {
		ends := strings.Split(gap, "-")
		b = slices.Concat(b, u16(number(ends[0])-cum), u16(number(ends[len(ends)-1])-cum))
	}
	return b
}

// encodeOffer lays the parameters out in the order of their words.
func (l *ladder) encodeOffer(w words) []byte {
	b := slices.Concat(u32(uint32(w.number("tag", int(l.peerTag)))), u32(w.number("rwnd", peerWindow)),
		u16(w.number("os", 10)), u16(w.number("mis", 10)), u32(peerTSN))
	l.peerVector = nil
	add := func(kind int, value ...[]byte) {
		b = slices.Concat(padded(b), tlv(kind, value...))
		if kind >= paramRandom && kind <= paramHMACs {
			l.peerVector = slices.Concat(l.peerVector, tlv(kind, value...))
		}
	}
	if w[0] == "INIT-ACK" && !w.has("no-cookie") {
		add(paramCookie, []byte(peerCookie))
	}
	for _, word := range w[1:] {
		switch key, value, _ := strings.Cut(word, "="); key {
		case "addrs":
			for _, name := range w.list(key) {
				if addr := l.addrs[name]; addr.Is4() {
					add(paramIPv4, addr.AsSlice())
				} else {
					add(paramIPv6, addr.AsSlice())
				}
			}
		case "host":
			add(paramHostName, []byte(value), []byte{0})
		case "preserve":
			add(paramPreservative, u32(number(value)))
		case "families":
			add(paramAddressTypes, numbers(w.list(key), 2))
		case "param":
			add(number(value), []byte{1, 2, 3})
		case "random":
			add(paramRandom, bytes.Repeat([]byte{byte(w.number("fill", int(l.peerTag)))}, number(value)))
		case "chunks":
			add(paramChunks, numbers(w.list(key), 1))
		case "hmacs":
			add(paramHMACs, numbers(w.list(key), 2))
		}
	}
	return b
}

func numbers(list []string, size int) (b []byte) {
	for _, s := range list {
		b = append(b, u16(number(s))[2-size:]...)
	}
	return b
}

// mac returns the HMAC for an AUTH chunk in front of following (RFC 4895 §6.1, §6.2).
func (l *ladder) mac(key, algorithm int, following []byte) []byte {
	small, large := l.peerVector, l.stackVector
	if len(small) > len(large) || (len(small) == len(large) && bytes.Compare(small, large) > 0) {
		small, large = large, small
	}
	hash := sha1.New
	if algorithm == int(sctp.HMACSHA256) {
		hash = sha256.New
	}
	h := hmac.New(hash, slices.Concat(secrets[sctp.KeyID(key)], small, large))
	h.Write(tlv(int(chunkTypes["AUTH"])<<8, u16(key), u16(algorithm), make([]byte, h.Size())))
	h.Write(following)
	return h.Sum(nil)
}

// secrets are the peer's keys. Key 0 is empty.
var secrets = map[sctp.KeyID][]byte{1: []byte("first secret"), 2: []byte("second secret")}
