//go:build interop && linux

package interop

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

// linkPeer is SCTP on Linux's sockets, with one round trip at a time. Given an
// address it is a client, which stops when a file appears; otherwise it echoes.
const linkPeer = `echo 10 > /proc/sys/net/sctp/sack_timeout; python3 -u - %s <<'END'
import os, socket, sys
s = socket.socket(socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_SCTP)
s.setsockopt(socket.IPPROTO_SCTP, 3, 1)  # SCTP_NODELAY
if len(sys.argv) == 1:
    s.bind(("::", 7)); s.listen(); print("listening")
    while True:
        c, _ = s.accept()
        while message := c.recv(1 << 17):
            c.sendall(message)
        c.close()
s.connect((sys.argv[1], 7))
n = 0
while n < 20 or not os.path.exists(sys.argv[2]):
    n += 1
    message = os.urandom(n * 997 %% 9000 + 1)
    s.sendall(message)
    assert s.recv(1 << 17) == message
    print("echoed")
END`

func linkContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	t.Cleanup(cancel)
	return ctx
}

// linkDial checks echoes of several sizes, until done has said so for the 20th time.
func linkDial(t *testing.T, node stack.Node, local sctp.Addr, remote string, done func(*sctp.Conn) bool) {
	ctx := linkContext(t)
	conn, err := sctp.Dial(ctx, node, local, sctp.MustParseAddr(remote), sctp.Signalling())
	if err != nil {
		t.Fatal(err)
	}
	for i, left := 0, 20; left > 0; i++ {
		want := bytes.Repeat([]byte{byte(i)}, i*997%9000+1)
		err := conn.Send(ctx, sctp.Message{Data: want})
		var got sctp.Delivery
		for err == nil && got.Data == nil {
			got, err = conn.Receive(ctx, nil)
		}
		if err != nil || !bytes.Equal(got.Data, want) {
			t.Fatalf("message %d to %s: %d bytes of %d: %v", i, remote, len(got.Data), len(want), err)
		}
		if done == nil || done(conn) {
			left--
		}
	}
	if err := conn.Shutdown(ctx); err != nil {
		t.Error(err)
	}
}

func linkListen(t *testing.T, node stack.Node, local string) *sctp.Listener {
	ln, err := sctp.Listen(node, sctp.MustParseAddr(local), sctp.Signalling())
	if err != nil {
		t.Fatal(err)
	}
	fmt.Println("listening")
	return ln
}

// linkEcho serves one association to its graceful end.
func linkEcho(t *testing.T, ln *sctp.Listener) {
	ctx := linkContext(t)
	conn, err := ln.AcceptSCTP(ctx)
	for err == nil {
		var d sctp.Delivery
		if d, err = conn.Receive(ctx, nil); err == nil && d.Event == nil {
			err = conn.Send(ctx, d.Message)
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Error(err)
	}
}

// onUDPLinks runs a test for SCTP in the machine's UDP with no privilege, and
// in netstack's. The peer is outside, and can reach the node at addrs.
func onUDPLinks(t *testing.T, inside func(t *testing.T, node stack.Node, addrs []string), outside func(t *testing.T, ns *lab.Netns, start func() *lab.Proc, addrs []string)) {
	encap := stack.Encapsulation{Port: 9899, PeerPort: 9900}
	for name, addrs := range map[string][]string{"Host": {"192.0.2.1", "2001:db8:a::1"}, "Netstack": {"203.0.113.1", "2001:db8:c::1"}} {
		t.Run(name, func(t *testing.T) {
			switch {
			case !isInside():
				ns := lab.NewNetns(t)
				ns.Sh(t, "ip tuntap add dev tnl0 mode tun user 65534\n"+routeToDevice)
				outside(t, ns, func() *lab.Proc { return ns.Nobody().Start(t, selfCommand(t)...) }, addrs)
			case name == "Host":
				inside(t, hostNode(t, host.Config{SCTPOverUDP: encap}), addrs)
			default:
				inside(t, stackBehind(t, openDevice(t, tun.Config{}), stack.Config{SCTPOverUDP: encap}), addrs)
			}
		})
	}
}

func TestLinkUDPWithUsrsctp(t *testing.T) {
	onUDPLinks(t, func(t *testing.T, node stack.Node, addrs []string) {
		linkDial(t, node, sctp.MustParseAddr(addrs[0]), "192.0.2.11:7", nil)
		linkDial(t, node, sctp.MustParseAddr("["+addrs[1]+"]"), "[2001:db8:a::11]:7", nil)
		linkEcho(t, linkListen(t, node, addrs[0]+":8"))
	}, func(t *testing.T, ns *lab.Netns, start func() *lab.Proc, addrs []string) {
		// usrsctp leaves out the addresses of lo.
		ns.Sh(t, "ip link add eth0 up type veth; ip link set veth0 up\n"+strings.ReplaceAll(giveMachineAddrs, "dev lo", "dev eth0"))
		ns.Nobody().Start(t, "/usr/lib/usrsctp/echo_server", "9900", "9899")
		lab.Eventually(t, "usrsctp's port", func() bool { return strings.Contains(ns.Run(t, "ss", "-lun"), ":9900") })
		us := start()
		us.WaitFor("listening")
		// This client's UDP port is not the one that we send to by default.
		cmd := ns.Nobody().Command("stdbuf", "-oL", "/usr/lib/usrsctp/client", addrs[0], "8", "0", "9901", "9899")
		input, _ := cmd.StdinPipe()
		client := lab.StartCmd(t, cmd)
		fmt.Fprintln(input, "over and back")
		client.WaitFor("over and back")
		input.Close()
		requirePass(t, us.Succeed())
	})
}

func TestLinkUDPWithLinuxBehindANATThatChangesPorts(t *testing.T) {
	onUDPLinks(t, func(t *testing.T, node stack.Node, addrs []string) {
		linkDial(t, node, sctp.MustParseAddr(addrs[0]), "192.0.2.2:7", nil)
		linkDial(t, node, sctp.MustParseAddr("["+addrs[1]+"]"), "[2001:db8:a::2]:7", nil)
		linkEcho(t, linkListen(t, node, addrs[0]+":7"))
	}, func(t *testing.T, ns *lab.Netns, start func() *lab.Proc, addrs []string) {
		linux := lab.BootLinux(t, ns)
		linux.Sh(t, "echo 9900 > /proc/sys/net/sctp/udp_port; echo 9899 > /proc/sys/net/sctp/encap_port")
		linux.Start(t, fmt.Sprintf(linkPeer, "")).WaitFor("listening")
		us := start()
		us.WaitFor("listening")

		stop := filepath.Join(linux.Dir, "stop")
		nat := func(port int) {
			ns.Run(t, "nft", fmt.Sprintf(`flush ruleset; table ip nat {
				chain in { type filter hook prerouting priority raw; udp sport 9900 udp sport set %[1]d; }
				chain out { type filter hook postrouting priority raw; oifname "peer*" udp dport %[1]d udp dport set 9900 accept; oifname "peer*" drop; }
			}`, port))
		}
		nat(10001)
		client := linux.Start(t, fmt.Sprintf(linkPeer, "::ffff:"+addrs[0]+" "+stop))
		client.WaitFor("echoed")
		nat(10002)
		before := strings.Count(client.Stdout(), "echoed")
		lab.Eventually(t, "echoes through the new port", func() bool { return strings.Count(client.Stdout(), "echoed") > before+30 })
		if err := os.WriteFile(stop, nil, 0o644); err != nil {
			t.Fatal(err)
		}
		client.Succeed()
		requirePass(t, us.Succeed())
	})
}

func TestLinkHostWithLinuxThroughACut(t *testing.T) {
	for name, addrs := range map[string][2]string{
		"IPv6":     {"[2001:db8:a::1]/[2001:db8:b::1]", "[2001:db8:a::2]:7"},
		"Wildcard": {"0.0.0.0", "192.0.2.2:7"},
	} {
		t.Run(name, func(t *testing.T) {
			if isInside() {
				primary := sctp.MustParseAddr(addrs[1]).IPs[0]
				capture, _ := linkCapture(t)
				linkDial(t, hostNode(t, host.Config{Capture: capture}), sctp.MustParseAddr(addrs[0]), addrs[1], func(conn *sctp.Conn) (cut bool) {
					for _, p := range conn.Status().Paths {
						if p.Addr == primary {
							cut = p.State != sctp.PathActive
						} else if p.State == sctp.PathActive && p.Addr.Is4() == primary.Is4() {
							fmt.Println("two paths")
						}
					}
					return cut
				})
				return
			}
			ns := lab.NewNetns(t)
			linux := lab.BootLinux(t, ns)
			linux.Sh(t, "echo 200 | tee /proc/sys/net/sctp/rto_min /proc/sys/net/sctp/rto_initial /proc/sys/net/sctp/rto_max") // so that it fails over as fast as we do
			linux.Start(t, fmt.Sprintf(linkPeer, "")).WaitFor("listening")
			us := ns.Nobody("net_raw").Start(t, selfCommand(t)...)
			us.WaitFor("two paths")
			ns.Cut(t, "peer0")
			requirePass(t, us.Succeed())
		})
	}
}

func TestLinksWorkBesideKernelSCTP(t *testing.T) {
	if !isInside() {
		linux := lab.BootLinux(t, lab.NewNetns(t))
		linux.Sh(t, "echo 9900 > /proc/sys/net/sctp/udp_port") // sockets take it when they are made
		linux.Start(t, fmt.Sprintf(linkPeer, "")).WaitFor("listening")
		requirePass(t, linux.Sh(t, `mount -t tmpfs none /dev/net; mknod /dev/net/tun c 10 200
			`+guestCommand(t)))
		return
	}
	behind := stackBehind(t, openDevice(t, tun.Config{}), stack.Config{})
	linkDial(t, behind, sctp.MustParseAddr("203.0.113.1"), "192.0.2.2:7", nil)
	behind.Close()
	// The guest would panic if either of these sent it a UDP train.
	encap := stack.Encapsulation{PeerPort: 9900}
	linkDial(t, hostNode(t, host.Config{SCTPOverUDP: encap}), sctp.MustParseAddr("192.0.2.2"), "192.0.2.2:7", nil)
	linkDial(t, stackBehind(t, openDevice(t, tun.Config{}), stack.Config{SCTPOverUDP: encap}), sctp.MustParseAddr("203.0.113.1"), "192.0.2.2:7", nil)
	if counters := lab.Run(t, "grep", "-E", "SctpAborteds|SctpOutOfBlues", "/proc/net/sctp/snmp"); strings.ContainsAny(counters, "123456789") {
		t.Errorf("the kernel objected:\n%s", counters)
	}

	err := bindSCTP(hostNode(t, host.Config{}), 1)
	if requireError(t, err, "tun or udp link"); !errors.Is(err, host.ErrKernelSCTP) {
		t.Errorf("%v is not host.ErrKernelSCTP", err)
	}
}

// guestCommand is selfCommand for a guest's shell.
func guestCommand(t *testing.T) string {
	return "TMPDIR=/run '" + strings.Join(selfCommand(t), "' '") + "'"
}
