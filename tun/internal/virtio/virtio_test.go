package virtio

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
)

// flow returns consecutive packets of one flow, with the given sizes of data.
func flow(addr string, protocol uint8, sizes ...int) (packets []stack.Packet) {
	a := netip.MustParseAddr(addr)
	start, seq := ip.HeaderLen(a), uint32(1<<32-150)
	for i, size := range sizes {
		b := make([]byte, start+ip.UDPLen)
		if protocol == ip.TCP {
			b = make([]byte, start+ip.TCPLen+12)
			be.PutUint32(b[start+tcpSeq:], seq)
			b[start+tcpLen], b[start+tcpFlags] = 8<<4, ack
			seq += uint32(size)
		}
		b = append(b, bytes.Repeat([]byte{byte(i)}, size)...)
		(&ip.Header{Src: a, Dst: a.Next(), Protocol: protocol, ID: 0xfffe + uint32(i)}).Put(b)
		if protocol == ip.UDP {
			ip.PutUDP(b, start, 1, 2)
		}
		ip.FinishChecksum(b)
		packets = append(packets, stack.Packet{Data: b})
	}
	return packets
}

func split(h Header, packet []byte) (out [][]byte) {
	var s Splitter
	for ok := s.Reset(h, packet); ok && s.NextLen() > 0; {
		b := make([]byte, s.NextLen())
		s.Next(b)
		out = append(out, b)
	}
	return out
}

// trains returns the length of each train, having checked that it splits into
// the packets that it was made from.
func trains(t *testing.T, packets []stack.Packet) (counts []int) {
	for len(packets) > 0 {
		train := NextTrain(packets, true, true)
		if train.Count > 1 {
			frame := make([]byte, HeaderLen)
			train.Put(frame)
			frame = train.AppendHeaders(frame, packets[0].Data)
			for _, p := range packets[:train.Count] {
				frame = append(frame, p.Data[train.HeadersLen:]...)
			}
			if got := split(ParseHeader(frame), frame[HeaderLen:]); !slices.EqualFunc(got, packets[:train.Count], equivalent) {
				t.Fatalf("%v came back as %v", packets[:train.Count], got)
			}
		}
		counts, packets = append(counts, train.Count), packets[train.Count:]
	}
	return counts
}

func equivalent(got []byte, p stack.Packet) bool {
	want := bytes.Clone(p.Data)
	if want[0] == 0x45 {
		if want[6]&0x40 != 0 {
			copy(want[4:6], got[4:]) // with DF, any identifier will do
		}
		ip.SetHeaderChecksum(want[:ip.V4Len])
	}
	ip.FinishChecksum(want) // zero has two forms
	return bytes.Equal(got, want)
}

func TestTrains(t *testing.T) {
	for _, addr := range []string{"192.0.2.1", "2001:db8::1"} {
		start := ip.HeaderLen(netip.MustParseAddr(addr))
		for _, protocol := range []uint8{ip.UDP, ip.TCP} {
			check := func(name string, packets []stack.Packet, want ...int) {
				if got := trains(t, packets); !slices.Equal(got, want) {
					t.Errorf("%s, protocol %d, %s: trains of %v, want %v", addr, protocol, name, got, want)
				}
			}
			third := func(edit func(b []byte), mend bool) []stack.Packet {
				packets := flow(addr, protocol, 100, 100, 100, 100, 100)
				if edit(packets[2].Data); mend {
					ip.FinishChecksum(packets[2].Data)
				}
				return packets
			}
			check("sizes", flow(addr, protocol, 100, 100, 99, 100, 101, 0, 0), 3, 1, 1, 1, 1)
			check("many", flow(addr, protocol, slices.Repeat([]int{10}, 70)...), 64, 6)
			check("64 KB", flow(addr, protocol, slices.Repeat([]int{1400}, 50)...), 46, 4)
			check("another port", third(func(b []byte) { b[start]++ }, true), 2, 1, 2)
			check("corrupt", third(func(b []byte) { b[len(b)-1]++ }, false), 2, 1, 2)
			if protocol == ip.TCP {
				check("push", third(func(b []byte) { b[start+tcpFlags] |= psh }, true), 3, 2)
				check("fin", third(func(b []byte) { b[start+tcpFlags] |= fin }, true), 2, 1, 2)
				check("gap", third(func(b []byte) { b[start+tcpSeq]++ }, true), 2, 1, 2)
				check("option", third(func(b []byte) { b[start+ip.TCPLen]++ }, true), 2, 1, 2)
			}
			if n := NextTrain(flow(addr, protocol, 9, 9), protocol != ip.TCP, protocol != ip.UDP).Count; n != 1 {
				t.Errorf("a train of %d with its offload off", n)
			}
		}
	}
}

// FuzzSplitAndJoin reads its input both as a frame from the kernel and as
// packets for it.
func FuzzSplitAndJoin(f *testing.F) {
	separator := []byte("\xff--")
	for _, addr := range []string{"192.0.2.1", "2001:db8::1"} {
		for _, protocol := range []uint8{ip.UDP, ip.TCP} {
			packets := flow(addr, protocol, 9, 9, 4)
			seed := make([]byte, HeaderLen)
			NextTrain(packets, true, true).Put(seed)
			f.Add(append(seed, bytes.Join([][]byte{packets[0].Data, packets[1].Data, packets[2].Data}, separator)...))
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < HeaderLen {
			return
		}
		h, rest := ParseHeader(frame), bytes.Clone(frame[HeaderLen:])
		split(h, rest)
		h.FinishChecksum(bytes.Clone(rest))
		var packets []stack.Packet
		for b := range bytes.SplitSeq(rest, separator) {
			if len(b) >= ip.V4Len {
				if b[0] == 0x45 {
					ip.SetHeaderChecksum(b[:ip.V4Len])
				}
				ip.FinishChecksum(b)
			}
			packets = append(packets, stack.Packet{Data: b})
		}
		trains(t, packets)
	})
}
