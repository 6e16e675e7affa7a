//go:build interop && linux

package interop

import (
	"encoding/binary"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// newUsrsctpPair returns tnl on a TUN link, and usrsctp one hop away.
func newUsrsctpPair(t *testing.T) (p sctpPair, theirs *lab.Netns) {
	ours, theirs := newSCTPHosts(t)
	return sctpPair{ns: ours, peer: usrsctpIn(theirs), ours: "203.0.113.1", theirs: "192.0.2.2"}, theirs
}

func TestSCTPOnADeviceMadeForNobody(t *testing.T) {
	t.Parallel()
	p, _ := newUsrsctpPair(t)
	root := p.ns
	root.Sh(t, "ip tuntap add dev tnl0 mode tun user nobody; ip link set tnl0 up")
	p.ns = root.Nobody()

	// It cannot add its route, and says how to.
	server := p.ns.Start(t, p.tnl(t, "listen", "203.0.113.1:36422", "--echo")...)
	_, remedy, _ := strings.Cut(server.WaitFor("no route"), "sudo ")
	root.Sh(t, remedy)
	server.WaitFor("listening")
	p.startPeerDial(t, "-s 3000 -n 10").Succeed()
	server.Stop()
}

func TestSCTPOnAnInheritedDescriptor(t *testing.T) {
	t.Parallel()
	p, _ := newUsrsctpPair(t)
	var fd int
	var err error
	p.ns.Do(t, func() {
		if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0); err == nil {
			req, _ := unix.NewIfreq("given0")
			req.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
			err = unix.IoctlIfreq(fd, unix.TUNSETIFF, req)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	device := os.NewFile(uintptr(fd), "given0")
	defer device.Close()
	p.ns.Sh(t, "ip link set given0 up; ip route add 203.0.113.1 dev given0")
	start := func(args ...string) *lab.Proc {
		cmd := p.ns.Nobody().Command(append([]string{lab.TNL(t)}, args...)...)
		cmd.ExtraFiles = []*os.File{device}
		return lab.StartCmd(t, cmd)
	}

	if found := parseFindings(t, start("doctor", "--json").Succeed()); !found["fd:3"].SCTP {
		t.Errorf("the doctor does not see the descriptor: %+v", found)
	}
	server := start("sctp", "listen", "203.0.113.1:36422", "--link", "fd:3", "--echo")
	server.WaitFor("listening")
	p.startPeerDial(t, "-s 3000 -n 10").Succeed()
	server.Stop()
}

func TestSIGTERMShutsDownAndLeavesTheHostAsItWas(t *testing.T) {
	t.Parallel()
	p, _ := newUsrsctpPair(t)
	const state = "ip -brief link show type tun; ip route"
	before := p.ns.Sh(t, state)
	pcap := newCapture(t)
	server := p.startListen(t, "--echo", "--dscp", "46", "--pcap", pcap)
	peer := p.startPeerDial(t, "-s 100 -n 3 -k")
	peer.WaitFor("idle")
	server.Stop()
	peer.Succeed()
	if after := p.ns.Sh(t, state); after != before {
		t.Errorf("the host had\n%s\nand now has\n%s", before, after)
	}
	if got := slices.Compact(lab.Tshark(t, pcap, "sctp && ip.src == 203.0.113.1", "ip.dsfield.dscp")); !slices.Equal(got, []string{"46"}) {
		t.Errorf("tnl's packets have DSCP %v, want 46", got)
	}
}

func TestListenReportsItsDeviceGoing(t *testing.T) {
	t.Parallel()
	p, _ := newUsrsctpPair(t)
	server := p.startListen(t, "--echo")
	p.ns.Sh(t, "ip link set tnl0 down")
	server.WaitFor("device is down")
	p.ns.Sh(t, "ip link set tnl0 up")
	server.WaitFor("link.* up")
	p.startPeerDial(t, "-s 100 -n 3").Succeed()
	p.ns.Sh(t, "ip link delete tnl0")
	server.WaitFor("^tnl sctp listen: .*device was deleted")
	if status := server.Wait(); status != 1 {
		t.Errorf("got status %d, want 1", status)
	}
}

// The bad packets come from the peer's own address and port.
func TestMalformedPacketsAreCountedAndHarmNoAssociation(t *testing.T) {
	t.Parallel()
	p, theirs := newUsrsctpPair(t)
	server := p.startListen(t, "--echo")
	peer := p.startPeerDial(t, "-p 5001 -s 1000"+pausing)
	peer.WaitFor("progress")

	packet := func(chunk ...byte) []byte {
		b := append([]byte{5001 >> 8, 5001 & 0xff, 36422 >> 8, 36422 & 0xff, 1, 2, 3, 4, 0, 0, 0, 0}, chunk...)
		binary.LittleEndian.PutUint32(b[8:], crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
		return b
	}
	raw := dialRawSCTP(t, theirs)
	for _, bad := range [][]byte{
		packet()[:11],                          // less than a header
		packet(0, 3, 0, 0),                     // a chunk of no length
		packet(0, 3, 0xff, 0xff),               // one longer than the packet
		append(packet(6, 0, 0, 4), 6, 0, 0, 4), // a wrong checksum
		packet(6, 0, 0, 4),                     // an ABORT with a wrong tag
	} {
		if _, err := raw.Write(bad); err != nil {
			t.Fatal(err)
		}
	}
	for range strings.Count(peer.Stdout(), "progress") {
		peer.WaitFor("progress")
	}
	peer.Signal(unix.SIGUSR1)
	peer.Succeed()
	server.Stop()
	server.WaitFor("dropped packets: 3 malformed, 1 with a bad checksum, 1 with a wrong verification tag$")
}
