package gtpu_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/gtpu"
)

func TestTransportLayerAddressForms(t *testing.T) {
	for want, b := range map[gtpu.TransportAddr][]byte{
		{V4: peer}:            {192, 0, 2, 2},
		{V6: peer6}:           peer6.AsSlice(),
		{V4: peer, V6: peer6}: append([]byte{192, 0, 2, 2}, peer6.AsSlice()...),
	} {
		if got, err := gtpu.ParseTransportAddr(b, len(b)*8); got != want || err != nil {
			t.Errorf("%x: got %v, %v", b, got, err)
		}
		if got, bits, err := want.Bits(); !bytes.Equal(got, b) || bits != len(b)*8 || err != nil {
			t.Errorf("%v: got %x, %d, %v", want, got, bits, err)
		}
	}
}

func TestTransportLayerAddressOfAnotherLengthIsNamed(t *testing.T) {
	for bits := range 200 {
		_, err := gtpu.ParseTransportAddr(make([]byte, (bits+7)/8), bits)
		if valid := bits == 32 || bits == 128 || bits == 160; valid != (err == nil) || !valid && !strings.Contains(err.Error(), fmt.Sprint(" ", bits, " bits")) {
			t.Errorf("%d bits: got %v", bits, err)
		}
	}
	if _, err := gtpu.ParseTransportAddr(make([]byte, 4), 160); err == nil {
		t.Error("160 bits came from 4 octets")
	}
	for _, a := range []gtpu.TransportAddr{{}, {V4: peer6}, {V6: peer}} {
		if _, _, err := a.Bits(); err == nil {
			t.Errorf("%v was encoded", a)
		}
	}
}

func TestTransportLayerAddressChoosesAFamily(t *testing.T) {
	both := gtpu.TransportAddr{V4: peer, V6: peer6}
	if must(both.Choose(self6, self)) != peer6 || must(both.Choose(self, self6)) != peer {
		t.Error("the first local address did not decide")
	}
	if must(gtpu.TransportAddr{V4: netip.IPv4Unspecified(), V6: peer6}.Choose(self, self6)) != peer6 {
		t.Error("an empty IPv4 half was chosen")
	}
	if _, err := (gtpu.TransportAddr{V6: peer6}).Choose(self); err == nil {
		t.Error("an IPv4 node chose an IPv6 address")
	}
}
