package tun

import (
	"net/netip"
	"strings"
	"testing"
)

// The tests that need a device are in simtests/interop.

func TestABadConfigIsRefusedBeforeAnythingIsOpened(t *testing.T) {
	for want, cfg := range map[string]Config{
		"up to 15 characters": {Name: "a-very-long-device"},
		"no slash":            {Name: "../tnl0"},
		"use 68 to 65535":     {MTU: -1},
		"not a valid prefix":  {Routes: []netip.Prefix{{}}},
	} {
		if _, err := Open(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", cfg, err, want)
		}
	}
}
