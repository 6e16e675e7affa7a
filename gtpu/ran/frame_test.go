package ran_test

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/gtpu/internal/gen"
	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/property"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func chain(f wire.Frame) wire.Extensions { return must(wire.Extensions(nil).AppendFrame(f)) }

var vectors = map[string]wire.Frame{
	"84 02 0100 000005 00": &ran.NRUserData{Seq: 5, Poll: true},
	"84 06 1d00 00010000 01 000002 000003 000010 000012 000000": &ran.NRStatus{
		Buffer: 65536, Lost: []ran.Range[ran.Seq]{{2, 3}}, Delivered: wire.Some[ran.PDCPSN](16), Transmitted: wire.Some[ran.PDCPSN](18),
	},
	"84 03 2c05 01 01010f 0064 0000": &ran.NRAssistance{
		Duplicate: wire.Some(true), Quality: []ran.Quality{{ran.MeanCQI, []byte{15}}}, UplinkCongestion: wire.Some[uint16](100),
	},
	"81 02 00 0102 000000":                              &ran.LTEUserData{Seq: 0x102},
	"81 02 30 010203 0000":                              &ran.LTEUserData{Extended: true, Seq: 0x10203},
	"81 05 13 0007 00000100 00000200 01 0002 0003 0000": &ran.LTEStatus{Delivered: 7, Buffer: 256, UEBuffer: 512, Lost: []ran.Range[ran.Seq]{{2, 3}}, Final: true},
	"81 04 20 030000 00000100 00000000 0000":            &ran.LTEStatus{Extended: true, Delivered: 0x30000, Buffer: 256},
}

func TestKnownBytes(t *testing.T) {
	for text, f := range vectors {
		if got := hex.EncodeToString(chain(f)); got != strings.ReplaceAll(text, " ", "") {
			t.Errorf("%T: got %s, want %s", f, got, text)
		}
		if got, err := ran.Parse(chain(f)); err != nil || !gen.Equal(got, f) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestBrokenFramesAreRefused(t *testing.T) {
	for _, text := range []string{"84010000", "8401f000", "8402110000000000", "8402240001010500", "81010000", "81014000"} {
		if f, err := ran.Parse(must(hex.DecodeString(text))); f != nil || !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %+v, %v", text, f, err)
		}
	}
	if f, err := ran.Parse(wire.Extensions(nil).AppendPDCPNumber(1)); f != nil || err != nil {
		t.Errorf("with no container: got %v, %v", f, err)
	}
}

func TestValuesThatDoNotFitAreNamed(t *testing.T) {
	for name, f := range map[string]wire.Frame{
		"Seq":          &ran.LTEUserData{Seq: 1 << 16},
		"Flush":        &ran.NRUserData{Flush: wire.Some[ran.PDCPSN](1 << 18)},
		"Discard":      &ran.NRUserData{Discard: []ran.Block{{First: 1}}},
		"Lost":         &ran.NRStatus{Lost: make([]ran.Range[ran.Seq], 162)},
		"frame length": &ran.NRStatus{DeliveredRanges: make([]ran.Range[ran.PDCPSN], 200)},
		"Delivered":    &ran.LTEStatus{Delivered: 1 << 15},
	} {
		if b, err := f.Append([]byte{1}); len(b) != 1 || !errors.Is(err, wire.ErrRange) || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %d bytes and %v", name, len(b), err)
		}
	}
}

func ranges[T ran.Seq | ran.PDCPSN](t *rapid.T, bits int) []ran.Range[T] {
	return gen.List(t, 20, func() ran.Range[T] { return ran.Range[T]{First: gen.Bits[T](t, bits), Last: gen.Bits[T](t, bits)} })
}

func TestFramesRoundTrip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		sn := func() wire.Opt[ran.PDCPSN] { return gen.Opt[ran.PDCPSN](t, 18) }
		extended, seqBits, snBits := gen.Bool(t), 16, 15
		if extended {
			seqBits, snBits = 24, 18
		}
		for _, b := range [][]byte{
			gen.RoundTrip(t, &ran.NRUserData{
				Seq: gen.Bits[ran.Seq](t, 24), Poll: gen.Bool(t), PollAssistance: gen.Bool(t), PollOutOfSequence: gen.Bool(t),
				Retransmission: gen.Bool(t), UserDataExists: gen.Bool(t), Flush: sn(), ReportDelivered: gen.Opt[ran.PDCPSN](t, 24),
				Discard: gen.List(t, 244, func() ran.Block {
					return ran.Block{First: gen.Bits[ran.PDCPSN](t, 18), Size: max(gen.Bits[uint8](t, 8), 1)}
				}),
			}),
			gen.RoundTrip(t, &ran.NRStatus{
				Buffer: gen.Bits[uint32](t, 32), Rate: gen.Opt[uint32](t, 32), Lost: ranges[ran.Seq](t, 24),
				Cause: gen.Opt[ran.Cause](t, 8), Final: gen.Bool(t), Delivered: sn(), Transmitted: sn(),
				DeliveredRetransmitted: sn(), Retransmitted: sn(), DeliveredRanges: ranges[ran.PDCPSN](t, 18),
				PollSeq: gen.Opt[ran.Seq](t, 24), FeedbackDelay: gen.Opt[uint32](t, 32),
			}),
			gen.RoundTrip(t, &ran.NRAssistance{
				Duplicate: gen.Maybe(t, gen.Bool(t)), UplinkDelay: gen.Opt[uint32](t, 32), DownlinkDelay: gen.Opt[uint32](t, 32),
				UplinkCongestion: gen.Opt[uint16](t, 16), DownlinkCongestion: gen.Opt[uint16](t, 16),
				Quality: gen.List(t, 20, func() ran.Quality {
					return ran.Quality{Kind: gen.Bits[ran.QualityKind](t, 8), Value: gen.Bytes(t, 8)}
				}),
			}),
			gen.RoundTrip(t, &ran.LTEUserData{Extended: extended, Seq: gen.Bits[ran.Seq](t, seqBits)}),
			gen.RoundTrip(t, &ran.LTEStatus{
				Extended: extended, Delivered: gen.Bits[ran.PDCPSN](t, snBits), Buffer: gen.Bits[uint32](t, 32),
				UEBuffer: gen.Bits[uint32](t, 32), Lost: ranges[ran.Seq](t, seqBits), Final: gen.Bool(t),
			}),
		} {
			if len(b)%4 != 2 {
				t.Fatalf("a frame of %d octets", len(b))
			}
		}
	})
}

// FuzzFrames feeds each container of a chain to its codecs, and in turn to
// both ends of a bearer that is carrying data.
func FuzzFrames(f *testing.F) {
	var all wire.Extensions
	for _, frame := range vectors {
		f.Add([]byte(chain(frame)))
		all = append(all, chain(frame)...)
	}
	f.Add([]byte(all))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, content := range wire.Extensions(b).All() {
			gen.Reparse[ran.NRUserData](t, content)
			gen.Reparse[ran.NRStatus](t, content)
			gen.Reparse[ran.NRAssistance](t, content)
			gen.Reparse[ran.LTEUserData](t, content)
			gen.Reparse[ran.LTEStatus](t, content)
		}
		for _, cfg := range []ran.Config{{InitialBuffer: 1000}, {InitialBuffer: 1000, Protocol: ran.LTE, SNBits: 12}} {
			host, peer := must(ran.NewHost(cfg)), must(ran.NewPeer(cfg))
			sent, lost := 0, 0
			for kind, content := range wire.Extensions(b).All() {
				if _, err := host.Send(time.Time{}, nil, ran.PDU{SN: ran.PDCPSN(sent % 4096), Size: 10}, false); err == nil {
					sent++
				}
				one := must(wire.Extensions(nil).Append(kind, content))
				if report, _ := host.Receive(one); report != nil {
					lost += len(report.Lost)
				}
				if n := host.Outstanding(); n < 0 || n > 10*(sent-lost) {
					t.Fatalf("%d bytes outstanding of %d PDUs, %d lost", n, sent, lost)
				}
				_, _ = peer.Receive(time.Time{}, one, len(content)%3)
			}
			for peer.Due() {
				must(peer.Report(time.Time{}, nil, ran.Feedback{}))
			}
		}
	})
}
