//go:build interop && linux

package interop

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"testing"
	"time"

	pion "github.com/pion/sctp"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// A rawSCTP carries pion's packets directly on IPv4.
type rawSCTP struct{ *net.IPConn }

// Read leaves out the IP header, which [net.IPConn.Read] does not.
func (c rawSCTP) Read(p []byte) (int, error) {
	n, _, err := c.ReadFrom(p)
	return n, err
}

// dialRawSCTP returns a socket from ns to tnl, which closes rather than let
// pion wait for ever.
func dialRawSCTP(t *testing.T, ns *lab.Netns) net.Conn {
	var conn *net.IPConn
	var err error
	ns.Do(t, func() { conn, err = net.DialIP("ip4:132", nil, &net.IPAddr{IP: net.IPv4(203, 0, 113, 1)}) })
	if err != nil {
		t.Fatal(err)
	}
	limit := time.AfterFunc(lab.Patience, func() { conn.Close() })
	t.Cleanup(func() { limit.Stop(); conn.Close() })
	return rawSCTP{conn}
}

// numbered returns message n of "tnl sctp dial --size", for a size of 8 or more.
func numbered(n, size int) []byte {
	m := make([]byte, size)
	for i := range m {
		m[i] = byte(i % 251)
	}
	binary.BigEndian.PutUint64(m, uint64(n))
	return m
}

func wantFromPion(t *testing.T, stream *pion.Stream, want []byte, wantPPID pion.PayloadProtocolIdentifier) {
	t.Helper()
	got := make([]byte, 1<<17)
	n, ppid, err := stream.ReadSCTP(got)
	if err != nil || ppid != wantPPID || !bytes.Equal(got[:n], want) {
		t.Fatalf("got %d bytes with PPID %d, %v; want the %d sent with PPID %d", n, ppid, err, len(want), wantPPID)
	}
}

func TestSCTPServesPion(t *testing.T) {
	t.Parallel()
	ours, theirs := newSCTPHosts(t)
	// pion always dials port 5000.
	server := ours.Start(t, lab.TNL(t), "sctp", "listen", "203.0.113.1:5000", "--echo", "--pcap", newCapture(t))
	server.WaitFor("listening")

	assoc, err := pion.ClientWithOptions(pion.WithNetConn(dialRawSCTP(t, theirs)))
	if err != nil {
		t.Fatal(err)
	}
	defer assoc.Close()
	const ppid = 123456
	stream, err := assoc.OpenStream(3, ppid)
	if err != nil {
		t.Fatal(err)
	}
	for n, size := range sctpSizes {
		message := numbered(n, size+8)[:size]
		if _, err := stream.WriteSCTP(message, ppid); err != nil {
			t.Fatal(err)
		}
		wantFromPion(t, stream, message, ppid)
	}
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	if err := assoc.Shutdown(ctx); err != nil {
		t.Fatal(err)
	}
	server.WaitFor(fmt.Sprintf(": closed.* %d messages", len(sctpSizes)))
	server.Stop()
}

func TestSCTPDialsPion(t *testing.T) {
	t.Parallel()
	const count, size = 50, 65536
	ours, theirs := newSCTPHosts(t)
	conn := dialRawSCTP(t, theirs)
	client := ours.Start(t, lab.TNL(t), "sctp", "dial", "192.0.2.2:5000", "--from", "203.0.113.1", "--pcap", newCapture(t),
		"--stream", "3", "--ppid", "123456", "--size", fmt.Sprint(size), "--count", fmt.Sprint(count), "--json")

	assoc, err := pion.ServerWithOptions(pion.WithNetConn(conn))
	if err != nil {
		t.Fatal(err)
	}
	defer assoc.Close()
	stream, err := assoc.AcceptStream()
	if err != nil || stream.StreamIdentifier() != 3 {
		t.Fatalf("got stream %v, %v; want stream 3", stream, err)
	}
	for n := range count {
		wantFromPion(t, stream, numbered(n, size), 123456)
	}
	if got := parseSCTPResult(t, client.Succeed()); got.Messages != count {
		t.Errorf("got %+v, want %d messages", got, count)
	}
}
