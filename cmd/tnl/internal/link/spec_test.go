package link

import "testing"

func TestParse(t *testing.T) {
	for text, want := range map[string]Spec{
		"tun:tnl0": Default,
		"fd:3":     {Kind: FD, FD: 3},
		"host":     {Kind: Host},
		"udp":      {Kind: UDP, Port: 9899},
		"udp:1":    {Kind: UDP, Port: 1},
	} {
		got, err := Parse(text)
		again, _ := Parse(got.String())
		if err != nil || got != want || again != want {
			t.Errorf("%q: got %#v, %v and then %#v; want %#v", text, got, err, again, want)
		}
	}
	for _, text := range []string{
		"", "tap:x", "tun", "tun:", "tun:sixteen-letters!", "tun:a/b", "tun:tnl%d",
		"fd", "fd:-1", "fd:x", "host:", "host:eth0", "udp:", "udp:0", "udp:65536",
	} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q: got %#v, want an error", text, got)
		}
	}
}
