package sctp_test

import (
	"reflect"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/sctp"
)

var goodAddrs = map[string]string{
	"192.0.2.1:36422":               "192.0.2.1:36422",
	"[2001:db8::1]/192.0.2.1:36422": "[2001:db8::1]/192.0.2.1:36422",
	"192.0.2.1/[2001:DB8::1]":       "192.0.2.1/[2001:db8::1]:0",
	"[::ffff:192.0.2.1]:1":          "192.0.2.1:1",
	":9":                            ":9",
}

func TestParseAddr(t *testing.T) {
	for in, want := range goodAddrs {
		if got, err := sctp.ParseAddr(in); err != nil || got.String() != want {
			t.Errorf("%s: %v, %v", in, got, err)
		}
	}
	for in, want := range map[string]string{
		"":                        "write it as",
		"2001:db8::1:36422":       "brackets",
		"192.0.2.1:70000":         `port "70000"`,
		"192.0.2.1:":              `port ""`,
		"192.0.2.1/24:9":          `"24" is not an IP address`,
		"example.com:9":           `"example.com" is not an IP address`,
		"192.0.2.1:1/192.0.2.2:1": `"192.0.2.1:1" is not`,
		"[192.0.2.1]:1":           "not an IP address",
		"[::1:1":                  "not an IP address",
		"192.0.2.1/192.0.2.1:1":   "twice",
	} {
		if _, err := sctp.ParseAddr(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", in, err)
		}
	}
}

func FuzzParseAddr(f *testing.F) {
	for in := range goodAddrs {
		f.Add(in)
	}
	f.Fuzz(func(t *testing.T, in string) {
		var a, again sctp.Addr
		if a.UnmarshalText([]byte(in)) != nil {
			return
		}
		if err := again.UnmarshalText(must(a.MarshalText())); err != nil || !reflect.DeepEqual(a, again) {
			t.Fatalf("%q is %v, which reads back as %v, %v", in, a, again, err)
		}
	})
}
