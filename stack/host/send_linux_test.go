package host

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
)

func TestARefusedTrainIsSentSingly(t *testing.T) {
	h := open(t, Config{}, native)
	to, from := nodetest.Bind(t, h, netio.UDP, 0, localhost), nodetest.Bind(t, h, netio.UDP, 0, localhost)
	// Linux segments nothing for a socket that has turned checksums off.
	if err := unix.SetsockoptInt(from.Socket.(*socket).conns[0].osSocket.(*fdSocket).fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1); err != nil {
		t.Fatal(err)
	}
	batch := netio.NewBatch()
	defer batch.Release()
	for i := range byte(10) {
		batch.Commit(netio.Envelope{Remote: netip.AddrPortFrom(localhost, to.Port())}, append(batch.Reserve(), i))
	}
	if err := from.Send(batch); err != nil {
		t.Fatal(err)
	}
	for i := range byte(10) {
		if d := nodetest.Next(t, to.Datagrams); d.Data[0] != i {
			t.Fatalf("datagram %d is %x", i, d.Data)
		}
	}
}
