package tun

import (
	"bytes"
	"net/netip"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/kernel"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun/internal/virtio"
)

// onSocket returns a Device with every offload on, whose kernel side is the
// other end of a socket pair.
func onSocket(t *testing.T) (d *Device, far int) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	d = &Device{name: "test", system: system{file: os.NewFile(uintptr(fds[0]), "test"), prefixLen: virtio.HeaderLen}}
	d.conn, _ = d.file.SyscallConn()
	if d.poller, err = kernel.NewPoller(fds[0]); err != nil {
		t.Fatal(err)
	}
	d.tcp.Store(true)
	d.udp.Store(true)
	t.Cleanup(func() { d.Close(); unix.Close(fds[1]) })
	return d, fds[1]
}

func datagrams(n, size int) (packets []stack.Packet) {
	addr := netip.MustParseAddr("192.0.2.1")
	for i := range n {
		b := bytes.Repeat([]byte{byte(i)}, size)
		(&ip.Header{Src: addr, Dst: addr.Next(), Protocol: ip.UDP, ID: uint32(i)}).Put(b)
		ip.PutUDP(b, ip.V4Len, 1, 2)
		packets = append(packets, stack.Packet{Data: b})
	}
	return packets
}

type receiverFunc func([]stack.Packet)

func (f receiverFunc) Receive(packets []stack.Packet) { f(packets) }
func (receiverFunc) LinkChanged(error)                {}

func TestWhatIsWrittenIsReadBackWithoutAllocation(t *testing.T) {
	d, kernel := onSocket(t)
	want := slices.Concat(datagrams(40, 1400), datagrams(1, 100), datagrams(70, 200))
	n, done := 0, make(chan struct{}, 1)
	d.Attach(receiverFunc(func(packets []stack.Packet) {
		for _, p := range packets {
			if !bytes.Equal(p.Data, want[n].Data) {
				t.Errorf("packet %d is %.40x", n, p.Data)
			}
			if n++; n == len(want) {
				n = 0
				done <- struct{}{}
			}
		}
	}))
	frame := make([]byte, maxFrame)
	allocs := testing.AllocsPerRun(20, func() {
		if err := d.Send(want); err != nil {
			t.Fatal(err)
		}
		for range 4 { // frames
			size, _ := unix.Read(kernel, frame)
			if _, err := unix.Write(kernel, frame[:size]); err != nil {
				t.Fatal(err)
			}
		}
		<-done
	})
	if allocs > 0 && !nodetest.Race {
		t.Errorf("%v allocations", allocs)
	}
}

func TestARefusedTrainIsSentAgainPacketByPacket(t *testing.T) {
	d, _ := onSocket(t)
	var writes []int
	w := &writer{Device: d, packets: datagrams(3, 100)}
	w.writeAll(func(vector []unix.Iovec) unix.Errno {
		if writes = append(writes, len(vector)-1); len(vector) > 2 {
			return unix.EINVAL
		}
		return 0
	})
	if !slices.Equal(writes, []int{3, 1, 1, 1}) || w.errno != 0 || d.Offloads() != (Offloads{TCP: true}) {
		t.Errorf("writes of %v packets, error %d, offloads %+v", writes, w.errno, d.Offloads())
	}
}
