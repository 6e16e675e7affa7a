//go:build interop && linux

package interop

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// bootSCTPLinux boots a guest whose SCTP keeps all its defaults. It reaches
// tnl's first address in each family by the first link, and the second by the
// second.
func bootSCTPLinux(t *testing.T) (*lab.Netns, sctpPeer) {
	ns := lab.NewNetns(t)
	linux := lab.BootLinux(t, ns)
	linux.Sh(t, `ip route add 203.0.113.2 via 198.51.100.1
		ip route add 2001:db8:c::2 via 2001:db8:b::1`)
	program := lab.CC(t, "testdata/sctp_linux.c", "-lsctp", "-pthread")
	return ns, func(t *testing.T, args string) *lab.Proc {
		t.Helper()
		return linux.Start(t, "exec "+program+" "+args)
	}
}

func TestSCTPWithLinux(t *testing.T) {
	t.Parallel()
	for _, family := range []struct{ name, ours, theirs string }{
		{"IPv4", "203.0.113.1/203.0.113.2", "192.0.2.2/198.51.100.2"},
		{"IPv6", "[2001:db8:c::1]/[2001:db8:c::2]", "[2001:db8:a::2]/[2001:db8:b::2]"},
		{"both", "203.0.113.1/[2001:db8:c::2]", "192.0.2.2/[2001:db8:b::2]"},
	} {
		t.Run(family.name, func(t *testing.T) {
			t.Parallel()
			ns, peer := bootSCTPLinux(t)
			p := sctpPair{ns: ns, link: "tun:tnl0", peer: peer, ours: family.ours, theirs: family.theirs}
			t.Run("serves", p.testServes)
			t.Run("dials", p.testDials)
			t.Run("serves through a cut", p.testServesThroughCut)
			t.Run("dials through a cut", p.testDialsThroughCut)
			t.Run("reports the peer's restart", p.testPeerRestarts)
			t.Run("restarts", p.testRestarts)
		})
	}
}

// The peer's pause holds a transfer to a size that Wireshark reads quickly.
const pausing = " -w 1000"

// cutMidTransfer cuts the primary link while the peer receives, and leaves it
// cut until far more has arrived than any buffer held.
func (p sctpPair) cutMidTransfer(t *testing.T, tnl, peer *lab.Proc) {
	t.Helper()
	peer.WaitFor("progress")
	p.ns.Cut(t, "peer0")
	t.Cleanup(func() { p.ns.Restore(t, "peer0") })
	primary, _, _ := strings.Cut(p.theirs, "/")
	tnl.WaitFor("path " + regexp.QuoteMeta(strings.Trim(primary, "[]")) + " (potentially-failed|inactive)")
	for range strings.Count(peer.Stdout(), "progress") + 3 {
		peer.WaitFor("progress")
	}
}

func (p sctpPair) testServesThroughCut(t *testing.T) {
	server := p.startListen(t, "--echo", "--pcap", newCapture(t))
	peer := p.startPeerDial(t, "-s 100 -s 3000"+pausing)
	p.cutMidTransfer(t, server, peer)
	peer.Signal(syscall.SIGUSR1)
	peer.WaitFor(`all \d+ came back`)
	peer.Succeed()
	server.WaitFor(": closed")
	server.Stop()
}

func (p sctpPair) testDialsThroughCut(t *testing.T) {
	const size = 3000
	peer := p.startPeerListen(t, "-c"+pausing)
	client := p.ns.Start(t, p.dial(t, "--size", fmt.Sprint(size), "--duration", "5m", "--json", "--pcap", newCapture(t))...)
	p.cutMidTransfer(t, client, peer)
	got := parseSCTPResult(t, client.Stop())
	peer.WaitFor(fmt.Sprintf("received %d messages, %d bytes", got.Messages, got.Messages*size))
	peer.Succeed()
}

// testPeerRestarts has Linux lose an association without a word, as in a
// crash, and dial again from the same port.
func (p sctpPair) testPeerRestarts(t *testing.T) {
	server := p.startListen(t, "--echo", "--pcap", newCapture(t))
	before := p.startPeerDial(t, "-p 5001 -s 3000 -n 7 -k")
	before.WaitFor("idle")
	p.ns.Cut(t, "peer0")
	p.ns.Cut(t, "peer1")
	before.Kill()
	p.ns.Restore(t, "peer0")
	p.ns.Restore(t, "peer1")

	p.startPeerDial(t, "-p 5001 -s 3000 -n 7").Succeed()
	server.WaitFor(": peer restarted")
	server.WaitFor(": closed.* 14 messages")
	server.Stop()
	if n := strings.Count(server.Stderr(), ": up"); n != 1 {
		t.Errorf("%d associations came up, want the one that restarted", n)
	}
}

// testRestarts kills tnl, and has it dial again from the same port.
func (p sctpPair) testRestarts(t *testing.T) {
	peer := p.startPeerListen(t, "-e")
	cmd := p.ns.Command(p.dial(t)...)
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	before := lab.StartCmd(t, cmd)
	fmt.Fprintln(stdin, "before")
	before.WaitFor("^before$")
	before.Kill()

	p.ns.Run(t, p.dial(t, "--size", "3000", "--count", "7", "--pcap", newCapture(t))...)
	peer.WaitFor("^restart")
	peer.WaitFor("received 7 messages")
	peer.Succeed()
}
