package sctpwire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/internal/property"
)

func packet(tag Tag, chunks ...[]byte) []byte {
	return Seal(append(AppendHeader(nil, 1, 2, tag), slices.Concat(chunks...)...))
}

func initChunk(tag Tag) []byte {
	b := InitHeader{Tag: tag, Window: 1500, OutStreams: 1, InStreams: 1}.Append(BeginChunk(nil, TypeInit, 0))
	b = AppendAddr(AppendAddr(b, netip.MustParseAddr("192.0.2.1")), netip.MustParseAddr("2001:db8::1"))
	return EndChunk(AppendParam(b, ParamAddressTypes, []byte{0, 5}), 0)
}

func TestLayouts(t *testing.T) {
	for want, got := range map[string][]byte{
		"00030013 00000001 00020003 0000003c 61626300":          AppendData(nil, DataHeader{TSN: 1, Stream: 2, SSN: 3, PPID: 60, Flags: FlagBegin | FlagEnd}, []byte("abc")),
		"03000018 0000000c 00001234 00010001 00020003 00000009": AppendSack(nil, 12, 0x1234, []Gap{{2, 3}}, []TSN{9}),
		"07000008 ffffffff":          AppendShutdown(nil, 1<<32-1),
		"06010009 000c0005 78000000": AppendCauseChunk(nil, TypeAbort, FlagReflected, CauseUserAbort, []byte("x")),
		"84000008 00000000":          AppendPad(nil, 8),
		"0f00000c 00070001 00000000": AppendAuth(nil, 7, SHA1, 4),
	} {
		if hex.EncodeToString(got) != strings.ReplaceAll(want, " ", "") {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestChunkLengthLeavesOutTheLastPadding(t *testing.T) {
	b := initChunk(1)
	if c, _ := NextChunk(b); len(c) != 20+8+20+6 || len(b) != 56 || !c.Valid() {
		t.Errorf("a chunk of %d bytes in %d", len(c), len(b))
	}
}

func TestChecksumIsCRC32cLowByteFirst(t *testing.T) {
	p := packet(1, AppendChunk(nil, TypeCookieAck, 0, nil))
	sum := crc32.Checksum(slices.Concat(p[:8], make([]byte, 4), p[12:]), crc32.MakeTable(crc32.Castagnoli))
	if want := []byte{byte(sum), byte(sum >> 8), byte(sum >> 16), byte(sum >> 24)}; !bytes.Equal(p[8:12], want) {
		t.Errorf("checksum %x, want %x", p[8:12], want)
	}
	for bit := range 8 * len(p) {
		q := slices.Clone(p)
		q[bit/8] ^= 1 << (bit % 8)
		if _, err := Parse(q); !errors.Is(err, ErrChecksum) {
			t.Fatalf("with bit %d flipped: %v", bit, err)
		}
	}
}

func TestDataRoundTrip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		h, payload := rapid.Make[DataHeader]().Draw(t, "header"), rapid.SliceOf(rapid.Byte()).Draw(t, "payload")
		b := AppendData(nil, h, payload)
		c, rest := NextChunk(b)
		if len(b) != DataLen(len(payload)) || len(rest) != 0 || Data(c).Header() != h || !bytes.Equal(Data(c).Payload(), payload) {
			t.Fatalf("%x", b)
		}
	})
}

func TestTSNsCompareAcrossTheWrap(t *testing.T) {
	last := TSN(1<<32 - 1)
	if !last.Before(0) || !TSN(0).After(last) || TSN(1).Sub(last) != 2 || last.Add(2) != 1 || last.Before(last) {
		t.Error("serial arithmetic is wrong")
	}
}

func TestStrayReplies(t *testing.T) {
	bare := func(t ChunkType) []byte { return AppendChunk(nil, t, 0, nil) }
	reply := func(tag Tag, t ChunkType, f Flags) []byte {
		return Seal(AppendChunk(AppendHeader(nil, 2, 1, tag), t, f, nil))
	}
	data := AppendData(nil, DataHeader{}, []byte{1})
	for name, c := range map[string]struct{ in, want []byte }{
		"INIT":              {packet(0, initChunk(7)), reply(7, TypeAbort, 0)},
		"DATA":              {packet(5, data), reply(5, TypeAbort, FlagReflected)},
		"SHUTDOWN ACK":      {packet(5, bare(TypeShutdownAck)), reply(5, TypeShutdownComplete, FlagReflected)},
		"INIT with tag 0":   {in: packet(0, initChunk(0))},
		"tagged INIT":       {in: packet(5, initChunk(7))},
		"bundled INIT":      {in: packet(0, initChunk(7), data)},
		"DATA with tag 0":   {in: packet(0, data)},
		"ABORT after DATA":  {in: packet(5, data, bare(TypeAbort))},
		"SHUTDOWN COMPLETE": {in: packet(5, bare(TypeShutdownComplete))},
		"COOKIE ACK":        {in: packet(5, bare(TypeCookieAck))},
		"stale cookie":      {in: packet(5, AppendCauseChunk(nil, TypeError, 0, CauseStaleCookie, nil))},
	} {
		if got := AppendStrayReply([]byte("x"), c.in); !bytes.Equal(got[1:], c.want) {
			t.Errorf("%s: got %x, want %x", name, got[1:], c.want)
		}
	}
}

// FuzzPacket reads every field that Valid allows, and encodes it again.
func FuzzPacket(f *testing.F) {
	f.Add(packet(0, initChunk(7)))
	f.Add(packet(1, AppendSack(nil, 1, 2, []Gap{{2, 3}}, []TSN{1}), AppendData(nil, DataHeader{}, []byte("abc"))))
	f.Add(packet(1, AppendAuth(nil, 0, SHA1, 20), AppendShutdown(nil, 1), AppendCauseChunk(nil, TypeError, 0, 3, []byte{1})))
	f.Fuzz(func(t *testing.T, b []byte) {
		if len(b) >= HeaderLen {
			b = Seal(slices.Clone(b))
		}
		if reply := AppendStrayReply(nil, b); len(reply) > len(b) || len(AppendStrayReply(nil, reply)) > 0 {
			t.Fatalf("the reply %x amplifies, or would be answered in turn", reply)
		}
		p, err := Parse(b)
		if err != nil {
			return
		}
		for c := range p.Chunks() {
			if !c.Valid() {
				continue
			}
			// Bytes after the fields of a chunk are allowed, so lengths may differ.
			again, _ := NextChunk(reencode(c))
			if again.Type() != c.Type() || !bytes.HasPrefix(c.Value(), again.Value()) {
				t.Fatalf("%x came back as %x", c, again)
			}
		}
	})
}

func reencode(c Chunk) []byte {
	switch c.Type() {
	case TypeData:
		return AppendData(nil, Data(c).Header(), Data(c).Payload())
	case TypeSack:
		s := Sack(c)
		gaps, duplicates := make([]Gap, s.Gaps()), make([]TSN, s.Duplicates())
		for i := range gaps {
			gaps[i] = s.Gap(i)
		}
		for i := range duplicates {
			duplicates[i] = s.Duplicate(i)
		}
		return AppendSack(nil, s.CumTSN(), s.Window(), gaps, duplicates)
	case TypeInit, TypeInitAck:
		b := Init(c).Header().Append(BeginChunk(nil, c.Type(), 0))
		for p := range Init(c).Params() {
			if addr, ok := p.Addr(); ok {
				b = AppendAddr(b, addr)
			} else {
				b = AppendParam(b, p.Type(), p.Value())
				break // its padding need not have been zero
			}
		}
		return EndChunk(b, 0)
	case TypeAbort, TypeError:
		for cause := range c.Causes() {
			return AppendCauseChunk(nil, c.Type(), 0, cause.Code(), cause.Info())
		}
	case TypeShutdown:
		return AppendShutdown(nil, c.CumTSN())
	case TypeAuth:
		return AppendAuth(nil, Auth(c).Key(), Auth(c).Algorithm(), 0)
	}
	return AppendChunk(nil, c.Type(), c.Flags(), c.Value())
}
