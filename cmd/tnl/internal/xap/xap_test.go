package xap

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"

	"github.com/tnlstack/tnl/gtpu"
)

// The interop tests show these encodings to Wireshark. This one checks reading.
func TestMessagesAreReadBackWholeOrNotAtAll(t *testing.T) {
	v4, v6 := gtpu.Addr{IP: netip.MustParseAddr("192.0.2.2"), TEID: 7}, gtpu.Addr{IP: netip.MustParseAddr("2001:db8::2"), TEID: 1 << 31}
	for _, m := range []X2{
		{Kind: X2SetupRequest, Node: 0xabcde},
		{Kind: HandoverRequestAck, UE: 4095, Forwarding: gtpu.ForwardingAddrs{Downlink: v4}},
		{Kind: HandoverRequestAck, UE: 1, Forwarding: gtpu.ForwardingAddrs{Downlink: v6, Uplink: v4}},
		{Kind: SNStatusTransfer, UE: 2, Uplink: 5, Downlink: 1<<32 - 1},
		{Kind: UEContextRelease},
	} {
		checkParse(t, m, m.Encode(), ParseX2)
	}
	for _, m := range []Xn{
		{Kind: XnSetupResponse, Node: 1<<32 - 1},
		{Kind: ConfigurationUpdate, Node: 2},
		{Kind: ConfigurationUpdateAck},
		{Kind: RRCTransfer, UE: 70000, RRC: bytes.Repeat([]byte("rrc"), 100)},
	} {
		checkParse(t, m, m.Encode(), ParseXn)
	}
}

func checkParse[M any](t *testing.T, want M, b []byte, parse func([]byte) (M, bool)) {
	t.Helper()
	if got, ok := parse(b); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v, want %+v", got, ok, want)
	}
	for n := range b {
		if _, ok := parse(b[:n]); ok {
			t.Errorf("%d of the %d bytes of %+v are read", n, len(b), want)
		}
	}
}
