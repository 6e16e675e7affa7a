//go:build interop && linux

package interop

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// sctpSizes run from 1 B to 64 KB, with those on either side of a full packet
// over IPv6 and over IPv4.
var sctpSizes = []int{1, 2, 3, 5, 100, 1432, 1433, 1452, 1453, 9000, 65535, 65536}

// An sctpPeer starts testdata/sctp_peer.h, on somebody else's stack, with the
// given arguments.
type sctpPeer func(t *testing.T, args string) *lab.Proc

// An sctpPair is tnl and a peer, with their addresses.
type sctpPair struct {
	ns           *lab.Netns // where tnl runs
	link         string     // its --link, if not the default
	peer         sctpPeer
	ours, theirs string // ADDRS, as tnl takes them
}

// peerFlags turns ADDRS into one flag of the peer for each address.
func peerFlags(flag, addrs string) string {
	return flag + " " + strings.NewReplacer("/", " "+flag+" ", "[", "", "]", "").Replace(addrs)
}

// startPeerDial has the peer dial tnl's port 36422.
func (p sctpPair) startPeerDial(t *testing.T, args string) *lab.Proc {
	t.Helper()
	return p.peer(t, fmt.Sprintf("%s %s -P 36422 %s", peerFlags("-l", p.theirs), peerFlags("-r", p.ours), args))
}

// startPeerListen has the peer listen on port 5000.
func (p sctpPair) startPeerListen(t *testing.T, args string) *lab.Proc {
	t.Helper()
	peer := p.peer(t, fmt.Sprintf("%s -p 5000 %s", peerFlags("-l", p.theirs), args))
	peer.WaitFor("listening")
	return peer
}

// tnl returns the command line of "tnl sctp".
func (p sctpPair) tnl(t *testing.T, args ...string) []string {
	argv := append([]string{lab.TNL(t), "sctp"}, args...)
	if p.link != "" {
		argv = append(argv, "--link", p.link)
	}
	return argv
}

// startListen has tnl listen on port 36422.
func (p sctpPair) startListen(t *testing.T, args ...string) *lab.Proc {
	t.Helper()
	server := p.ns.Start(t, p.tnl(t, append([]string{"listen", p.ours + ":36422"}, args...)...)...)
	server.WaitFor("listening")
	return server
}

// dial returns the command line for tnl to dial the peer's port 5000.
func (p sctpPair) dial(t *testing.T, args ...string) []string {
	return p.tnl(t, append([]string{"dial", p.theirs + ":5000", "--from", p.ours + ":36422"}, args...)...)
}

// newCapture names a capture that Wireshark must like when the test ends.
func newCapture(t *testing.T) string {
	pcap := filepath.Join(lab.Dir(t), "tnl.pcap")
	t.Cleanup(func() {
		if !t.Failed() {
			// The payloads are not X2AP, whatever the port says.
			lab.CheckCapture(t, pcap, "sctp.chunk_type == 0 && sctp.checksum.status == 1", "x2ap")
		}
	})
	return pcap
}

// An sctpResult is the last line of "tnl sctp dial --size --json".
type sctpResult struct {
	Messages, Bytes int
	Seconds         float64
}

func parseSCTPResult(t *testing.T, stdout string) (r sctpResult) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(stdout), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &r); err != nil || r.Seconds <= 0 {
		t.Fatalf("result %q: %v", stdout, err)
	}
	return r
}

// testServes has the peer send every size on several streams. It requires each
// message back, with its stream and PPID.
func (p sctpPair) testServes(t *testing.T) {
	server := p.startListen(t, "--echo", "--pcap", newCapture(t))
	args := fmt.Sprintf("-S 5 -n %d", 5*len(sctpSizes))
	for _, size := range sctpSizes {
		args += fmt.Sprint(" -s ", size)
	}
	p.startPeerDial(t, args).Succeed()
	server.WaitFor(`: up`)
	server.WaitFor(fmt.Sprintf(`: closed.* %d messages`, 5*len(sctpSizes)))
	server.Stop()
}

// testDials has tnl send numbered messages, which the peer checks, and then
// copy a file through the peer and back.
func (p sctpPair) testDials(t *testing.T) {
	const count = 20
	for _, size := range []int{1, 1453, 65536} {
		peer := p.startPeerListen(t, "-c -e")
		got := parseSCTPResult(t, p.ns.Run(t, p.dial(t, "--json", "--stream", "3", "--ppid", "123456",
			"--size", strconv.Itoa(size), "--count", strconv.Itoa(count))...))
		if got.Messages != count || got.Bytes != count*size {
			t.Errorf("got %+v, want %d messages of %d bytes", got, count, size)
		}
		peer.WaitFor(fmt.Sprintf("received %d messages, %d bytes, last on stream 3 with PPID 123456", count, count*size))
		peer.Succeed()
	}

	file := make([]byte, 1<<20+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(file) // it cannot fail
	peer := p.startPeerListen(t, "-e")
	cmd := p.ns.Command(p.dial(t, "--wait", "2s", "--pcap", newCapture(t))...)
	var back bytes.Buffer
	cmd.Stdin, cmd.Stdout = bytes.NewReader(file), &back
	lab.StartCmd(t, cmd).Succeed()
	if !bytes.Equal(back.Bytes(), file) {
		t.Errorf("the %d bytes that came back differ from the %d sent", back.Len(), len(file))
	}
	peer.Succeed()
}
