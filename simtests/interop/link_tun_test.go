//go:build interop && linux

package interop

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/netio"
	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

func TestLinksBehaveAlike(t *testing.T) {
	const premade = giveMachineAddrs + "ip tuntap add dev tnl0 mode tun user 65534\n" + routeToDevice
	t.Run("Created", func(t *testing.T) {
		inNetns(t, giveMachineAddrs, nil, func() { behave(t, openDevice(t, tun.Config{}), 0) })
	})
	t.Run("NoOffloads", func(t *testing.T) {
		inNetns(t, giveMachineAddrs, nil, func() { behave(t, openDevice(t, tun.Config{NoOffloads: true, MTU: 1400}), 0) })
	})
	t.Run("PremadeAndUDPWithNoPrivilege", func(t *testing.T) {
		inNetns(t, premade, asNobody(), func() { behave(t, openDevice(t, tun.Config{}), stack.EncapsulationPort) })
	})
	t.Run("PremadeAndRawWithNetRawAlone", func(t *testing.T) {
		inNetns(t, premade, asNobody("net_raw"), func() { behave(t, openDevice(t, tun.Config{}), 0) })
	})
	t.Run("UserNamespace", func(t *testing.T) {
		inNetns(t, "", asNobody(), func() {
			lab.Run(t, "sh", "-ec", giveMachineAddrs+"echo 0 > /proc/sys/net/ipv4/icmp_ratemask; echo > /proc/sys/net/ipv6/icmp/ratemask")
			behave(t, openDevice(t, tun.Config{}), 0)
		}, "unshare", "--map-root-user", "--net")
	})
	for name, flags := range map[string]uint16{
		"Inherited": unix.IFF_NO_PI, "InheritedWithInfo": 0, "InheritedWithInfoAndVirtio": unix.IFF_VNET_HDR,
	} {
		t.Run(name, func(t *testing.T) {
			inNetns(t, giveMachineAddrs, nil, func() {
				dev, err := tun.FromFD(deviceFD(t, "tnl0", unix.IFF_TUN|flags), tun.Config{Routes: hostPrefixes(behindAddrs)})
				if err != nil {
					t.Fatal(err)
				}
				behave(t, dev, 0)
			})
		})
	}
}

// deviceFD opens a device as a parent process would. With no name, it is left unattached.
func deviceFD(t *testing.T, name string, flags uint16) int {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err == nil && name != "" {
		req, _ := unix.NewIfreq(name)
		req.SetUint16(flags)
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, req)
	}
	if err != nil {
		t.Fatal(err)
	}
	return fd
}

// deviceFrames returns how many reads and writes have crossed tnl0.
func deviceFrames(t *testing.T) (read, written uint64) {
	counter := func(name string) uint64 {
		text, _ := os.ReadFile("/sys/class/net/tnl0/statistics/" + name)
		n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	return counter("tx_packets"), counter("rx_packets")
}

func TestLinkTUNMovesUDPTrainsInOneCall(t *testing.T) {
	inNetns(t, giveMachineAddrs, nil, func() {
		dev := openDevice(t, tun.Config{})
		if !dev.Offloads().UDP {
			t.Fatal("this test needs Linux 6.2 or later")
		}
		ours, theirs := nodetest.Bind(t, stackBehind(t, dev, stack.Config{}), netio.UDP, 1), nodetest.Bind(t, hostNode(t, host.Config{}), netio.UDP, 1)
		for _, v := range []int{0, 2} {
			var out, back []netio.Datagram
			for i := range 40 {
				out, back = append(out, ours.To(machineAddrs[v], 1, 1400, i)), append(back, theirs.To(behindAddrs[v], 1, 1400, i))
				out[i].Fragment = true
			}
			ours.Put(out...)
			theirs.Put(back...)
			for i := range out {
				theirs.Expect(out[i])
				ours.Expect(back[i])
			}
		}
		// The kernel adds a few packets of its own for IPv6.
		if read, written := deviceFrames(t); read > 10 || written != 2 || !dev.Offloads().UDP {
			t.Errorf("two trains each way took %d reads and %d writes", read, written)
		}
	})
}

// A splice passes what one device delivers to another.
type splice struct {
	to      *tun.Device
	capture *stack.Capture
}

func (splice) LinkChanged(error) {}

func (s splice) Receive(packets []stack.Packet) {
	for i := range packets {
		packets[i].Verified = false // as after a tunnel
		s.capture.Write(stack.SystemClock{}.Now(), packets[i].Data)
	}
	_ = s.to.Send(packets) // TCP makes up for a loss
}

func TestLinkTUNCutsAndJoinsLinuxTCP(t *testing.T) {
	capture, pcap := linkCapture(t)
	sides, devices := [2]*lab.Netns{lab.NewNetns(t), lab.NewNetns(t)}, [2]*tun.Device{}
	for i, ns := range sides {
		ns.Do(t, func() { devices[i] = openDevice(t, tun.Config{MTU: 1456}) })
		n := strconv.Itoa(i + 1)
		ns.Sh(t, "ip address add 10.0.0."+n+"/24 dev tnl0; ip address add 2001:db8::"+n+"/64 dev tnl0")
	}
	devices[0].Attach(splice{devices[1], capture})
	devices[1].Attach(splice{devices[0], capture})

	want := make([]byte, 2<<20)
	rand.Read(want)
	for _, addr := range []string{"10.0.0.2:80", "[2001:db8::2]:80"} {
		var ln net.Listener
		var conn net.Conn
		var err error
		if sides[1].Do(t, func() { ln, err = net.Listen("tcp", addr) }); err != nil {
			t.Fatal(err)
		}
		defer ln.Close()
		if sides[0].Do(t, func() { conn, err = net.DialTimeout("tcp", addr, lab.Patience) }); err != nil {
			t.Fatal(err)
		}
		go func() {
			_, _ = conn.Write(want) // the reader checks
			conn.Close()
		}()
		accepted, err := ln.Accept()
		if err != nil {
			t.Fatal(err)
		}
		defer accepted.Close()
		if got, err := io.ReadAll(accepted); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%d bytes from %s: %v", len(got), addr, err)
		}
	}
	writes, _ := strconv.Atoi(strings.TrimSpace(sides[1].Sh(t, "cat /sys/class/net/tnl0/statistics/rx_packets")))
	if segments := 2 * len(want) / 1400; writes == 0 || writes > segments/4 || !devices[1].Offloads().TCP {
		t.Errorf("%d segments took %d writes", segments, writes)
	}
	if err := errors.Join(devices[0].Close(), devices[1].Close(), capture.Flush()); err != nil {
		t.Fatal(err)
	}
	lab.CheckCapture(t, pcap, "tcp.len > 1000", "http")
	if big := lab.Tshark(t, pcap, "frame.len > 1456"); len(big) > 0 {
		t.Errorf("packets over the MTU: %.3q", big)
	}
}

func TestLinkTUNReportsDownUpAndDeleted(t *testing.T) {
	inNetns(t, giveMachineAddrs, nil, func() {
		changes, dev := make(chan error, 8), openDevice(t, tun.Config{})
		s := stackBehind(t, dev, stack.Config{OnLinkChange: func(_ string, err error) { changes <- err }})
		p := nodetest.Bind(t, s, netio.UDP, 1)
		for _, step := range []struct {
			command string
			want    error
		}{{"set tnl0 down", tun.ErrDown}, {"set tnl0 mtu 1300 up", nil}, {"delete tnl0", tun.ErrDeleted}} {
			lab.Run(t, "sh", "-c", "ip link "+step.command)
			err := nodetest.Next(t, changes)
			if errors.Is(err, tun.ErrDown) && errors.Is(step.want, tun.ErrDeleted) {
				err = nodetest.Next(t, changes)
			}
			if sendErr := p.Try(p.To(machineAddrs[0], 1, 10, 0)); !errors.Is(err, step.want) || !errors.Is(sendErr, step.want) {
				t.Fatalf("after %q: event %v, and Send %v", step.command, err, sendErr)
			}
			if step.want == nil {
				from, d := nodetest.Bind(t, hostNode(t, host.Config{}), netio.UDP, 2), p.To(behindAddrs[0], 1, 10, 0)
				from.Put(d) // needs the route that went with the device
				if p.Expect(d); dev.MTU() != 1300 {
					t.Errorf("MTU %d", dev.MTU())
				}
			}
		}
	})
}

func TestLinkTUNCloseUndoesWhatOpenDid(t *testing.T) {
	inNetns(t, "ip tuntap add dev tnl0 mode tun", nil, func() {
		state := func() string {
			return lab.Run(t, "sh", "-c", "ip route show table all; cat /sys/class/net/*/flags /sys/class/net/*/mtu")
		}
		before := state()
		premade := openDevice(t, tun.Config{MTU: 1400})
		created, err := tun.Open(tun.Config{Routes: []netip.Prefix{netip.MustParsePrefix("198.51.100.7/24")}})
		if err != nil {
			t.Fatal(err)
		}
		if during := state(); !strings.Contains(during, "203.0.113.2 dev tnl0") || !strings.Contains(during, "198.51.100.0/24 dev "+created.Name()) {
			t.Errorf("while open:\n%s", during)
		}
		if err := errors.Join(premade.Close(), created.Close()); err != nil {
			t.Error(err)
		}
		if after := state(); after != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, after)
		}
	})
}

func TestLinkTUNErrorsNameTheRemedy(t *testing.T) {
	open := func(name string, routes []netip.Addr) error {
		_, err := tun.Open(tun.Config{Name: name, Routes: hostPrefixes(routes)})
		return err
	}
	t.Run("Root", func(t *testing.T) {
		inNetns(t, giveMachineAddrs, nil, func() {
			openDevice(t, tun.Config{})
			requireError(t, open("tnl0", nil), "in use by another process")
			requireError(t, open("lo", nil), "is not a TUN device")
			requireError(t, open("tnl1", behindAddrs), "already routed", "ip route del 203.0.113.1/32")
			requireError(t, open("tnl1", machineAddrs), "this machine's own address", "host link")
			if _, err := net.InterfaceByName("tnl1"); err == nil {
				t.Error("a failed Open left its device behind")
			}
			for want, fd := range map[string]int{
				"not open": 999, "not a TUN device": 1, "not attached": deviceFD(t, "", 0), "TAP device": deviceFD(t, "tap0", unix.IFF_TAP),
			} {
				_, err := tun.FromFD(fd, tun.Config{})
				requireError(t, err, want)
			}
		})
	})
	t.Run("Nobody", func(t *testing.T) {
		inNetns(t, `ip tuntap add dev theirs mode tun user 1
			ip tuntap add dev asleep mode tun user 65534
			ip tuntap add dev unrouted mode tun user 65534 multi_queue; ip link set unrouted up`, asNobody(), func() {
			err := open("tnl0", behindAddrs[:1])
			requireError(t, err, "CAP_NET_ADMIN", "ip tuntap add dev tnl0 mode tun user 65534", "ip route add 203.0.113.1/32 dev tnl0")
			if !errors.Is(err, os.ErrPermission) {
				t.Errorf("%v is not os.ErrPermission", err)
			}
			requireError(t, open("theirs", nil), "belongs to another user")
			requireError(t, open("asleep", nil), "ip link set asleep up")
			var log bytes.Buffer
			_, err = tun.Open(tun.Config{Name: "unrouted", Routes: hostPrefixes(behindAddrs), Logger: slog.New(slog.NewTextHandler(&log, nil))})
			if err != nil || !strings.Contains(log.String(), "ip route add 203.0.113.1/32 dev unrouted") {
				t.Errorf("%v, and logged %q", err, &log)
			}
		})
	})
}

func TestLinkTUNAnswersPing(t *testing.T) {
	inNetns(t, giveMachineAddrs, nil, func() {
		capture, pcap := linkCapture(t)
		s := stackBehind(t, openDevice(t, tun.Config{}), stack.Config{Capture: capture})
		for _, addr := range behindAddrs {
			for _, size := range []string{"56", "65000"} {
				lab.Run(t, "ping", "-c1", "-W30", "-s", size, addr.String())
			}
		}
		s.Close()
		lab.CheckCapture(t, pcap, "icmpv6.type == 129 && ipv6.reassembled.length > 65000")
	})
}

// This is how a sandbox gets its network: the device is in another namespace.
func TestLinkTUNInheritedFromAnotherNamespace(t *testing.T) {
	ns := lab.NewNetns(t)
	var fd int
	ns.Do(t, func() { fd = deviceFD(t, "tnl0", unix.IFF_TUN|unix.IFF_NO_PI) })
	var dev *tun.Device
	var err error
	lab.NewNetns(t).Do(t, func() { dev, err = tun.FromFD(fd, tun.Config{MTU: 1400, Routes: hostPrefixes(behindAddrs)}) })
	if err != nil {
		t.Fatal(err)
	}
	changes := make(chan error, 8)
	p := nodetest.Bind(t, stackBehind(t, dev, stack.Config{OnLinkChange: func(_ string, err error) { changes <- err }}), netio.UDP, 1)
	if err := p.Try(p.To(machineAddrs[0], 1, 10, 0)); !errors.Is(err, tun.ErrDown) || dev.MTU() != 1400 {
		t.Errorf("before the device is up: %v, MTU %d", err, dev.MTU())
	}
	ns.Sh(t, giveMachineAddrs+routeToDevice+"ping -c1 -W30 203.0.113.1; ip link delete tnl0")
	if err := nodetest.Next(t, changes); !errors.Is(err, tun.ErrDeleted) {
		t.Errorf("after deleting the device: %v", err)
	}
}
