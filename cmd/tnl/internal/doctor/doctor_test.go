package doctor

import (
	"strings"
	"testing"
	"testing/fstest"
)

func files(pairs ...string) fstest.MapFS {
	root := fstest.MapFS{}
	for i := 0; i < len(pairs); i += 2 {
		root[pairs[i]] = &fstest.MapFile{Data: []byte(pairs[i+1] + "\n")}
	}
	return root
}

func TestReversePathFilterFollowsTheHigherValue(t *testing.T) {
	for _, c := range []struct {
		all, eth0 string
		ok        bool
	}{{"0", "0", true}, {"0", "1", false}, {"1", "0", false}, {"1", "2", true}, {"2", "1", true}} {
		s, found := reversePathFilter(files(
			"proc/sys/net/ipv4/conf/all/rp_filter", c.all,
			"proc/sys/net/ipv4/conf/lo/rp_filter", "1",
			"proc/sys/net/ipv4/conf/eth0/rp_filter", c.eth0))
		if !found || s.OK != c.ok || strings.Contains(s.Effect, "eth0") == c.ok {
			t.Errorf("%+v: got %+v", c, s)
		}
	}
}

func TestSettingsThatAreAbsentAreLeftOut(t *testing.T) {
	got := readSettings(files("proc/sys/net/ipv4/ip_forward", "0"))
	if len(got) != 1 || got[0].OK || got[0].Fixes[0].Command != "sudo sysctl -w net.ipv4.ip_forward=1" {
		t.Errorf("got %+v", got)
	}
}

func TestSetcapIsOfferedOnlyWhereItWouldWork(t *testing.T) {
	const unbounded = "\nCapBnd:\t1ffffffffff"
	for _, c := range []struct {
		root fstest.MapFS
		want string
	}{
		{files("proc/self/status", unbounded), `sudo setcap cap_net_raw+ep '/my bin/tnl'|`},
		{files("proc/self/status", unbounded+"\nCapEff:\t1000"), `sudo setcap cap_net_raw,cap_net_admin+ep '/my bin/tnl'|`},
		{files("proc/self/status", unbounded, ".dockerenv", ""), `sudo setcap cap_net_raw+ep '/my bin/tnl'|docker run --cap-add NET_RAW ...|`},
		{files("proc/self/status", unbounded+"\nNoNewPrivs:\t1"), "docker run --cap-add NET_RAW ...||"},
		{files("proc/self/status", "\nCapBnd:\t1000"), "docker run --cap-add NET_RAW ...||"},
	} {
		p := readProcess(c.root)
		p.program = "/my bin/tnl"
		got := ""
		for _, f := range p.grant("NET_RAW", "") {
			got += f.Command + "|"
		}
		if got != c.want {
			t.Errorf("%+v: got %s, want %s", p, got, c.want)
		}
	}
}
