package ip

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"testing"
)

func TestSumAgreesWithTheDefinition(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for n := range 1200 {
		b, initial := bytes.Repeat([]byte{0xff}, n/4), uint16(r.Uint32())
		for i := range b {
			if r.IntN(3) < n%4 { // runs of ones make the most carries
				b[i] = byte(r.Uint32())
			}
		}
		want := uint32(initial)
		for i, v := range b {
			want += uint32(v) << (8 - 8*(i%2))
			want = want&0xffff + want>>16
		}
		if got := Sum(b, initial); got != uint16(want) {
			t.Fatalf("Sum(%x, %#x) = %#x, want %#x", b, initial, got, want)
		}
	}
}

func TestHeadersAreWhatScapyWrites(t *testing.T) {
	for want, h := range map[string]Header{
		"45b8001f000740004011b60bc0000201c000020200010868000baf08616263":                                         {Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("192.0.2.2"), ID: 7, DF: true},
		"6b800000000b114020010db800000000000000000000000120010db800000000000000000000000200010868000bd797616263": {Src: netip.MustParseAddr("2001:db8::1"), Dst: netip.MustParseAddr("2001:db8::2")},
	} {
		h.Protocol, h.TOS = UDP, 0xb8
		packet := append(make([]byte, HeaderLen(h.Dst)+UDPLen), "abc"...)
		h.Put(packet)
		PutUDP(packet, HeaderLen(h.Dst), 1, 2152)
		var p Packet
		if got := hex.EncodeToString(packet); got != want || !p.Parse(packet) || p.Header != h || !p.UDPChecksumOK(p.UDPSegment()) {
			t.Errorf("wrote %s, want %s; read %+v", got, want, p.Header)
		}
	}
}

func piece(id uint32, offset, n int, more bool, fill byte) *Packet {
	addr := netip.MustParseAddr("192.0.2.1")
	return &Packet{Header: Header{Src: addr, Dst: addr, ID: id}, Offset: offset, More: more, Payload: bytes.Repeat([]byte{fill}, n)}
}

func TestFragmentsThatDisagreeSpoilTheirDatagram(t *testing.T) {
	for name, pieces := range map[string][]*Packet{
		"overlap":         {piece(1, 0, 16, true, 1), piece(1, 8, 16, false, 1)},
		"changed copy":    {piece(1, 0, 16, true, 1), piece(1, 0, 16, true, 2)},
		"two ends":        {piece(1, 8, 8, false, 1), piece(1, 16, 8, false, 1)},
		"beyond the end":  {piece(1, 8, 8, false, 1), piece(1, 16, 8, true, 1)},
		"end within data": {piece(1, 16, 8, true, 1), piece(1, 8, 8, false, 1)},
		"ragged":          {piece(1, 0, 9, true, 1)},
		"empty":           {piece(1, 8, 0, false, 1)},
		"over 64 KB":      {piece(1, 65512, 8, false, 1)},
	} {
		var r Reassembler
		for _, p := range pieces {
			if r.Add(0, p) != nil {
				t.Errorf("%s: joined", name)
			}
		}
		if r.Dropped != 1 || r.bytes != 0 || len(r.waiting) != 0 {
			t.Errorf("%s: dropped %d, holding %d bytes", name, r.Dropped, r.bytes)
		}
	}
}

func TestReassemblyIsBounded(t *testing.T) {
	for _, offset := range []int{8, 65000} {
		var r Reassembler
		const n = 2 * ReassemblyDistance
		for id := range uint32(n) {
			r.Add(0, piece(id, offset, 8, true, 1))
			if r.bytes > ReassemblyBytes || len(r.waiting) > ReassemblyDistance+1 {
				t.Fatalf("%d bytes in %d datagrams", r.bytes, len(r.waiting))
			}
		}
		if r.Add(0, piece(n, 0, 8, true, 1)); r.Add(0, piece(n, 8, 1, false, 1)) == nil {
			t.Error("a full table refused a new datagram")
		}
		if _, more := r.Expire(ReassemblyTimeout); more || r.bytes != 0 || r.Dropped != n {
			t.Errorf("after the timeout: %d bytes held, %d dropped", r.bytes, r.Dropped)
		}
	}
}

func BenchmarkSum(b *testing.B) {
	data := make([]byte, 1400)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		Sum(data, 0)
	}
}
