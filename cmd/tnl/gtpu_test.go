package main

import (
	"strings"
	"testing"
)

func TestGTPUUsageErrorsNameTheFlag(t *testing.T) {
	const bearer = " --local 203.0.113.1 --teid 1 --peer 192.0.2.2 --peer-teid 2"
	for line, want := range map[string]string{
		"ping":                                            "missing ADDR",
		"ping nowhere --from 203.0.113.1":                 "unicast IP address",
		"ping 192.0.2.2:2152 --from 203.0.113.1":          "no port",
		"ping 192.0.2.2":                                  "--from",
		"ping 192.0.2.2 --from [2001:db8::1]":             "different IP versions",
		"ping 192.0.2.2 --from 203.0.113.1 --attempts 0":  "--attempts",
		"relay --local 203.0.113.1":                       `"peer", "peer-teid", "teid"`,
		"relay" + bearer + " --teid 0":                    "--teid 0",
		"relay" + bearer + " --teid 0x100000000":          "--teid",
		"relay" + bearer + " --peer 224.0.0.1":            "unicast",
		"relay" + bearer + " --peer 2001:db8::1":          "different IP versions",
		"relay" + bearer + " --peer 203.0.113.1 --teid 2": "itself",
		"relay" + bearer + " --dscp 64":                   "--dscp 64",
		"relay" + bearer + " --qfi 64":                    "--qfi 64",
		"relay" + bearer + " --direction downlink":        "--qfi",
		"relay" + bearer + " --qfi 1 --direction up":      "neither uplink",
		"relay" + bearer + " --allow everybody":           "--allow",
		"relay" + bearer + " --echo-interval 59s":         "60s",
		"tunnel" + bearer:                                 `"inner"`,
		"tunnel" + bearer + " --inner tnl0":               "both name tnl0",
		"tunnel" + bearer + " --inner a/b":                "device name",
		"tunnel" + bearer + " --inner gtp0 --mtu 65535":   "--mtu",
	} {
		t.Run(line, func(t *testing.T) {
			runTNL(t, strings.Fields("gtpu "+line)...).wantError(t, 2, want)
		})
	}
}
