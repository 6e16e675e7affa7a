//go:build interop && linux

package interop

import (
	"bytes"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

func TestNobodyTalksSCTPInUDP(t *testing.T) {
	t.Parallel()
	here, there := newSCTPHosts(t)
	server := here.Nobody().Start(t, lab.TNL(t), "sctp", "listen", "192.0.2.1/[2001:db8:a::1]:36422",
		"--link", "udp", "--echo", "--pcap", newCapture(t))
	server.WaitFor("listening")
	// On the server's own host, the client finds port 9899 taken.
	for _, ns := range []*lab.Netns{there, here} {
		for _, addr := range []string{"192.0.2.1:36422", "[2001:db8:a::1]:36422"} {
			if got := ns.Nobody().Sh(t, "echo hello | "+lab.TNL(t)+" sctp dial --link udp --wait 2s '"+addr+"'"); got != "hello\n" {
				t.Errorf("%s sent back %q, want hello", addr, got)
			}
		}
	}
	server.Stop()
}

func TestNobodyTalksToUsrsctpInUDP(t *testing.T) {
	t.Parallel()
	ours, theirs := newSCTPHosts(t)
	p := sctpPair{ns: ours.Nobody(), link: "udp", ours: "192.0.2.1", theirs: "192.0.2.2",
		peer: func(t *testing.T, args string) *lab.Proc { return usrsctpIn(theirs.Nobody())(t, "-u 9899 "+args) }}
	t.Run("serves", p.testServes)
	t.Run("dials", p.testDials)
}

func TestNobodyRelaysGTPUOnTheHostLink(t *testing.T) {
	t.Parallel()
	ours, theirs := newSCTPHosts(t)
	relay := ours.Nobody().Start(t, lab.TNL(t), "gtpu", "relay", "--link", "host",
		"--local", "192.0.2.1", "--teid", "1", "--peer", "192.0.2.2", "--peer-teid", "2")
	relay.WaitFor("listening")

	var conn *net.UDPConn
	var err error
	theirs.Do(t, func() { conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 2152}) })
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	defer time.AfterFunc(lab.Patience, func() { conn.Close() }).Stop()
	gpdu := func(teid, payload byte) []byte { return []byte{0x30, 255, 0, 1, 0, 0, 0, teid, payload} }
	for i := range byte(50) {
		if _, err := conn.WriteToUDPAddrPort(gpdu(1, i), netip.MustParseAddrPort("192.0.2.1:2152")); err != nil {
			t.Fatal(err)
		}
	}
	got := make([]byte, 100)
	for i := byte(0); i < 50; {
		n, err := conn.Read(got)
		if n > 1 && got[1] == 1 {
			continue // an Echo Request
		}
		if err != nil || !bytes.Equal(got[:n], gpdu(2, i)) {
			t.Fatalf("got %x, %v; want %x", got[:n], err, gpdu(2, i))
		}
		i++
	}
	relay.Stop()
}

func TestCapNetRawAloneTalksToLinux(t *testing.T) {
	t.Parallel()
	ns, peer := bootSCTPLinux(t)
	for _, family := range []struct{ name, ours, theirs string }{
		{"IPv4", "192.0.2.1/198.51.100.1", "192.0.2.2/198.51.100.2"},
		{"IPv6", "[2001:db8:a::1]/[2001:db8:b::1]", "[2001:db8:a::2]/[2001:db8:b::2]"},
	} {
		p := sctpPair{ns: ns.Nobody("net_raw"), link: "host", peer: peer, ours: family.ours, theirs: family.theirs}
		t.Run(family.name+" serves", p.testServes)
		t.Run(family.name+" serves through a cut", p.testServesThroughCut)
		t.Run(family.name+" dials through a cut", p.testDialsThroughCut)
	}
}

func TestSCTPFailuresGiveCauseAndRemedy(t *testing.T) {
	t.Parallel()
	ns, _ := newSCTPHosts(t)
	tnl := lab.TNL(t) + " sctp "
	for _, holder := range []string{"203.0.113.1:36422", "192.0.2.1:36422 --link host", "192.0.2.1:36422 --link udp"} {
		ns.Start(t, strings.Fields(tnl+"listen --discard "+holder)...).WaitFor("listening")
	}
	for _, c := range []struct {
		user          *lab.Netns
		args          string
		status        int
		cause, remedy string
	}{
		{ns, "listen 203.0.113.300:36422", 2, "203.0.113.300", "write it as"},
		{ns, "listen 192.0.2.1:36422 --link tun:tnl1", 1, "machine's own address", "host link"},
		{ns, "listen 192.0.2.9:36422 --link host", 1, "not an address of", "192.0.2.1"},
		{ns, "listen 203.0.113.1:36422", 1, "tnl0 is in use", "another device"},
		{ns, "listen 203.0.113.1:36422 --link tun:tnl1", 1, "already routed", "another address"},
		{ns, "listen 192.0.2.1:36422 --link host", 1, "port is in use", "choose another"},
		{ns, "listen 192.0.2.1:36423 --link udp", 1, "9899: port is in use", "choose another"},
		{ns, "listen 203.0.113.9:36422 --link fd:0", 1, "not a TUN device", "parent process"},
		{ns, "dial 192.0.2.2:36422 --link host --timeout 100ms", 1, "does not answer", "routes both ways"},
		{ns, "dial 192.0.2.2:36422 --link udp:9900", 1, "refused", "the peer listens"},
		{ns.Nobody(), "listen 203.0.113.9:36422 --link tun:tnl1", 1, "CAP_NET_ADMIN", "ip tuntap add"},
		{ns.Nobody(), "listen 192.0.2.1:36423 --link host", 1, "CAP_NET_RAW", "setcap"},
	} {
		p := c.user.Start(t, strings.Fields(tnl+c.args)...)
		status, line := p.Wait(), p.Stderr()
		cause, remedy, _ := strings.Cut(line, "; ")
		if status != c.status || strings.Count(line, "\n") != 1 || !strings.Contains(cause, c.cause) || !strings.Contains(remedy, c.remedy) {
			t.Errorf("%s: got status %d and %q; want %d and one line with %q and %q", c.args, status, line, c.status, c.cause, c.remedy)
		}
	}
}
