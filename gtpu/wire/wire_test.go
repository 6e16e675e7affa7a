package wire_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tnlstack/tnl/gtpu/internal/gen"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/internal/property"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var none wire.Extensions

var vectors = map[string]wire.Message{
	"30ff0002 00000001 abcd":          {Type: wire.GPDU, TEID: 1, Payload: []byte{0xab, 0xcd}},
	"33ff0005 00000001 1234 56 00 ab": {Type: wire.GPDU, TEID: 1, Seq: wire.Some[uint16](0x1234), NPDU: wire.Some[uint8](0x56), Payload: []byte{0xab}},
	"30fe0000 fffffffe":               {Type: wire.EndMarker, TEID: 0xfffffffe},
	"32020006 00000000 00070000 0e00": {
		Type: wire.EchoResponse, Seq: wire.Some[uint16](7), Payload: must((&wire.Elements{Recovery: true}).Append(nil)),
	},
	"321f0008 00000000 00000000 8d028584": {
		Type: wire.SupportedExtensions, Seq: wire.Some[uint16](0),
		Payload: must((&wire.Elements{Supported: []wire.ExtensionType{wire.ExtPDUSession, wire.ExtNRRAN}}).Append(nil)),
	},
	"361a0014 00000000 00000040 01086800 1012345678 850004c0a80101": {
		Type: wire.ErrorIndication, Seq: wire.Some[uint16](0), Extensions: none.AppendUDPPort(2152),
		Payload: must((&wire.Elements{TEID: wire.Some[wire.TEID](0x12345678), Peer: netip.MustParseAddr("192.168.1.1")}).Append(nil)),
	},
	"30fd0004 00000001 e6000101": {
		Type: wire.TunnelStatus, TEID: 1, Payload: must((&wire.Elements{Status: wire.Some(wire.PauseCharging)}).Append(nil)),
	},
	"34ff0008 00000001 00000085 01 0049 00": {
		Type: wire.GPDU, TEID: 1, Extensions: must(none.AppendFrame(&wire.DownlinkSession{QFI: 9, RQI: true})),
	},
	"34ff0010 00000001 00000003 02 03fffe000000 20 01 0500 00": {
		Type: wire.GPDU, TEID: 1, Extensions: none.AppendLongPDCPNumber(1<<18 - 2).AppendServiceClass(5),
	},
}

func TestKnownBytes(t *testing.T) {
	for text, want := range vectors {
		if got := must(want.Append(nil)); !bytes.Equal(got, unhex(text)) {
			t.Errorf("%v: got %x, want %s", want.Type, got, text)
		}
		var got wire.Message
		if err := got.Parse(unhex(text)); err != nil || !gen.Equal(got, want) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestBrokenMessagesAreRefused(t *testing.T) {
	for why, text := range map[string]string{
		"version 2":              "50ff0000 00000001",
		"GTP prime":              "20ff0000 00000001",
		"length past the end":    "30ff0001 00000001",
		"no optional fields":     "32ff0002 00000001 0000",
		"zero-length extension":  "34ff0008 00000001 00000085 00 0000 00",
		"extension past the end": "34ff0008 00000001 00000085 02 0000 00",
		"chain with no end":      "34ff0008 00000001 00000085 01 0000 85",
		"no last next type":      "34ff0007 00000001 00000085 01 0000",
		"chain past the length":  "34ff0004 00000001 00000085 01 0000 00",
	} {
		if err := new(wire.Message).Parse(unhex(text)); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", why, err)
		}
	}
	for text := range vectors {
		for n := range len(unhex(text)) {
			if new(wire.Message).Parse(unhex(text)[:n]) == nil {
				t.Errorf("%d bytes of %s were accepted", n, text)
			}
		}
	}
}

func TestFieldsWithoutTheirFlagAreIgnored(t *testing.T) {
	var m wire.Message
	// Only PN is set, and the spare bit; two octets follow the message.
	if err := m.Parse(unhex("39ff0005 00000001 1234 56 85 ab ffff")); err != nil {
		t.Fatal(err)
	}
	if want := (wire.Message{Type: wire.GPDU, TEID: 1, NPDU: wire.Some[uint8](0x56), Payload: []byte{0xab}}); !reflect.DeepEqual(m, want) {
		t.Errorf("got %+v", m)
	}
}

func TestExtensionValues(t *testing.T) {
	e := none.AppendServiceClass(3).AppendUDPPort(9).AppendPDCPNumber(0x7fff)
	sci, _ := e.ServiceClass()
	port, _ := e.UDPPort()
	if sn, _ := e.PDCPNumber(); sci != 3 || port != 9 || sn != 0x7fff {
		t.Errorf("got %d, %d, %d", sci, port, sn)
	}
	if sn, ok := wire.Extensions(unhex("82 02 ffffff000000")).PDCPNumber(); !ok || sn != 1<<18-1 {
		t.Errorf("the old long number with spare bits set gave %d, %v", sn, ok)
	}
	if _, ok := wire.Extensions(unhex("03 01 ffff")).PDCPNumber(); ok {
		t.Error("a long number of two octets was accepted")
	}
	if _, ok := e.QFI(); ok {
		t.Error("found a QFI without a container")
	}
}

func TestValuesThatDoNotFitAreNamed(t *testing.T) {
	second := func(_ []byte, err error) error { return err }
	for name, err := range map[string]error{
		"QFI":              second(none.AppendFrame(&wire.UplinkSession{QFI: 64})),
		"PPI":              second(none.AppendFrame(&wire.DownlinkSession{PPI: wire.Some[uint8](8)})),
		"Seq":              second(none.AppendFrame(&wire.DownlinkSession{Seq: wire.Some[uint32](1 << 24)})),
		"extension length": second(none.Append(wire.ExtXwRAN, make([]byte, 1019))),
		"extension type":   second(none.Append(0, nil)),
		"message length":   second((&wire.Message{Payload: make([]byte, 1<<16)}).Append(nil)),
		"extension types":  second((&wire.Elements{Supported: make([]wire.ExtensionType, 256)}).Append(nil)),
		"private":          second((&wire.Elements{Private: []wire.Private{{Value: make([]byte, 0xfffe)}}}).Append(nil)),
	} {
		if !errors.Is(err, wire.ErrRange) || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestElementsOfLaterReleasesAreSkipped(t *testing.T) {
	var e wire.Elements
	if err := e.Parse(unhex("0e05 c80002aaaa e700050000002aff")); err != nil || !e.Recovery || e.RecoveryTime.Value != 42 {
		t.Errorf("got %+v, %v", e, err)
	}
	for _, text := range []string{"0f00", "1000", "850003000000", "8d0285", "e60000", "ff000100"} {
		if err := e.Parse(unhex(text)); !errors.Is(err, wire.ErrMalformed) {
			t.Errorf("%s: got %v", text, err)
		}
	}
	var f wire.UplinkSession
	if err := f.Parse(unhex("1049 82 01 0064")); err != nil || f.UplinkCongestion != wire.Some[uint16](100) {
		t.Errorf("with a second flags octet: got %+v, %v", f, err)
	}
}

func TestMessagesRoundTrip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		m := wire.Message{
			Type: gen.Bits[wire.MessageType](t, 8), TEID: gen.Bits[wire.TEID](t, 32),
			Seq: gen.Opt[uint16](t, 16), NPDU: gen.Opt[uint8](t, 8), Payload: gen.Bytes(t, 100),
		}
		contents := gen.List(t, 4, func() []byte { return gen.Bytes(t, 1018) })
		for _, content := range contents {
			m.Extensions = must(m.Extensions.Append(max(gen.Bits[wire.ExtensionType](t, 8), 1), content))
		}
		if got := gen.RoundTrip(t, &m); len(got) != m.Len() {
			t.Fatalf("Len is %d for %d bytes", m.Len(), len(got))
		}
		for _, padded := range m.Extensions.All() {
			if !bytes.HasPrefix(padded, contents[0]) || len(padded) > len(contents[0])+3 {
				t.Fatalf("got %x for %x", padded, contents[0])
			}
			contents = contents[1:]
		}
		if len(contents) > 0 {
			t.Fatalf("%d headers are missing", len(contents))
		}
	})
}

func TestElementsRoundTrip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		peer, _ := netip.AddrFromSlice(append(gen.Bytes(t, 16), make([]byte, 16)...)[:rapid.SampledFrom([]int{0, 4, 16}).Draw(t, "size")])
		gen.RoundTrip(t, &wire.Elements{
			Recovery: gen.Bool(t), TEID: gen.Opt[wire.TEID](t, 32), Peer: peer,
			Supported: gen.List(t, 255, func() wire.ExtensionType { return gen.Bits[wire.ExtensionType](t, 8) }),
			Status:    gen.Opt[wire.Status](t, 8), RecoveryTime: gen.Opt[uint32](t, 32),
			Private: gen.List(t, 3, func() wire.Private {
				return wire.Private{Enterprise: gen.Bits[uint16](t, 16), Value: gen.Bytes(t, 300)}
			}),
		})
	})
}

func TestSessionFramesRoundTrip(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		qfi := gen.Bits[wire.QFI](t, 6)
		down := &wire.DownlinkSession{
			QFI: qfi, RQI: gen.Bool(t), PPI: gen.Opt[uint8](t, 3),
			Sent: gen.Opt[uint64](t, 64), Seq: gen.Opt[uint32](t, 24), MBSSeq: gen.Opt[uint32](t, 32),
		}
		up := &wire.UplinkSession{
			QFI:           qfi,
			Times:         gen.Maybe(t, wire.Timestamps{DownlinkSent: gen.Bits[uint64](t, 64), DownlinkReceived: gen.Bits[uint64](t, 64), UplinkSent: gen.Bits[uint64](t, 64)}),
			DownlinkDelay: gen.Opt[uint32](t, 32), UplinkDelay: gen.Opt[uint32](t, 32), Seq: gen.Opt[uint32](t, 24),
			N3N9Delay: gen.Opt[uint32](t, 32), IncludesD1: gen.Maybe(t, gen.Bool(t)),
			UplinkCongestion: gen.Opt[uint16](t, 16), DownlinkCongestion: gen.Opt[uint16](t, 16),
		}
		gen.RoundTrip(t, down)
		gen.RoundTrip(t, up)
		for _, f := range []wire.Frame{down, up} {
			if got, ok := must(none.AppendFrame(f)).QFI(); !ok || got != qfi {
				t.Fatalf("got QFI %d, %v", got, ok)
			}
		}
	})
}

func TestCodecDoesNotAllocate(t *testing.T) {
	good, bad := unhex("34ff0009 00000001 00000085 01 0049 00 45"), unhex("34ff0008 00000001 00000085 00 0049 00")
	buf := make([]byte, 0, 100)
	if n := testing.AllocsPerRun(100, func() {
		var m wire.Message
		var f wire.DownlinkSession
		if m.Parse(bad) == nil || m.Parse(good) != nil || f.Parse(m.Extensions.Find(wire.ExtPDUSession)) != nil {
			t.Fatal("wrong verdict")
		}
		must(f.Append(must(m.Append(buf))))
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzParse(f *testing.F) {
	for text := range vectors {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		m := gen.Reparse[wire.Message](t, datagram)
		if m == nil {
			return
		}
		gen.Reparse[wire.Elements](t, m.Payload)
		m.Extensions.PDCPNumber()
		m.Extensions.QFI()
		m.Extensions.UDPPort()
		m.Extensions.ServiceClass()
		for _, content := range m.Extensions.All() {
			gen.Reparse[wire.DownlinkSession](t, content)
			gen.Reparse[wire.UplinkSession](t, content)
		}
	})
}
