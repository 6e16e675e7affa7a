//go:build interop && linux

package interop

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// gtpuCounters is what relay and tunnel print at the end, with --json.
type gtpuCounters struct {
	Tunnel struct {
		Sent, Received   uint64
		SentBytes        uint64 `json:"sent_bytes"`
		ReceivedBytes    uint64 `json:"received_bytes"`
		ErrorIndications uint64 `json:"error_indications"`
	}
	Endpoint struct {
		Malformed, Dropped uint64
		UnknownExtension   uint64 `json:"unknown_extension"`
	}
}

func startGTPU(t *testing.T, ns *lab.Netns, args string) *lab.Proc {
	t.Helper()
	p := ns.Start(t, append([]string{lab.TNL(t), "gtpu", "--json"}, strings.Fields(args)...)...)
	p.WaitFor("listening")
	return p
}

func stopGTPU(t *testing.T, p *lab.Proc) (c gtpuCounters) {
	t.Helper()
	if err := json.Unmarshal([]byte(p.Stop()), &c); err != nil {
		t.Fatal(err)
	}
	if c.Endpoint.Malformed+c.Endpoint.UnknownExtension+c.Endpoint.Dropped > 0 {
		t.Errorf("packets were dropped: %+v", c)
	}
	return c
}

// echoOverTCP sends random bytes from client to an echo server, and requires
// the same back.
func echoOverTCP(t *testing.T, client *lab.Netns, server string, size int) {
	t.Helper()
	dir, data := lab.Dir(t), make([]byte, size)
	rand.Read(data)
	if err := os.WriteFile(filepath.Join(dir, "sent"), data, 0o644); err != nil {
		t.Fatal(err)
	}
	got := client.Sh(t, fmt.Sprintf("socat -t 60 - TCP:%s,retry=100,interval=0.1 <%s/sent", server, dir))
	if !bytes.Equal([]byte(got), data) {
		t.Errorf("%d bytes came back of %d, or they differ", len(got), size)
	}
}

// Linux is the gateway, 10.45.0.1, and the host beside tnl the UE, 10.45.0.2.
func TestGTPUWithLinux(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	linux := lab.BootLinux(t, ns)
	linux.Start(t, lab.GoBuild(t, "github.com/tnlstack/tnl/simtests/internal/kernelgtp")+
		" -peer 203.0.113.1 -ue 10.45.0.2 -teid 2 -peer-teid 1").WaitFor("ready")
	linux.Sh(t, "ip address add 10.45.0.1/24 dev gtp0; ip link set gtp0 mtu 1464 up")
	linux.Start(t, "socat -t 60 TCP-LISTEN:7,fork,reuseaddr EXEC:cat")
	const ends = " --local 203.0.113.1 --teid 1 --peer 192.0.2.2 --peer-teid 2"

	t.Run("ping and TCP cross the tunnel", func(t *testing.T) {
		pcap := filepath.Join(lab.Dir(t), "tunnel.pcap")
		tunnel := startGTPU(t, ns, "tunnel --inner gtp0 --dscp 46 --pcap "+pcap+ends)
		if link := ns.Sh(t, "ip address add 10.45.0.2/24 dev gtp0; ip link show gtp0"); !strings.Contains(link, "mtu 1464") {
			t.Errorf("the inner device is %s", link)
		}
		ns.Sh(t, "ping -c3 -i0.05 -w10 -Mdo -s1436 10.45.0.1")
		linux.Sh(t, "ping -c3 -i0.05 -w10 10.45.0.2")
		echoOverTCP(t, ns, "10.45.0.1:7", 1<<20)
		if c := stopGTPU(t, tunnel); c.Tunnel.SentBytes < 1<<20 || c.Tunnel.ReceivedBytes < 1<<20 {
			t.Errorf("the counters missed the transfer: %+v", c)
		}
		lab.CheckCapture(t, pcap, "gtp.teid == 2 && tcp", "echo")
		if bad := lab.Tshark(t, pcap, "ip.flags.mf == 1 || (ip.src#1 == 203.0.113.1 && ip.dsfield.dscp#1 != 46)"); len(bad) > 0 {
			t.Errorf("fragmented or unmarked: %s", bad[0])
		}
		if strings.Contains(ns.Sh(t, "ip link"), "gtp0") {
			t.Error("the inner device outlived tnl")
		}
	})

	t.Run("with outer fragmentation", func(t *testing.T) {
		pcap := filepath.Join(lab.Dir(t), "fragments.pcap")
		tunnel := startGTPU(t, ns, "tunnel --inner gtp0 --mtu 9000 --dscp 46 --pcap "+pcap+ends)
		ns.Sh(t, "ip address add 10.45.0.2/24 dev gtp0")
		// The module fragments outside only if the inner packet lacks DF, which
		// it does on a route with a locked MTU.
		linux.Sh(t, "ip link set gtp0 mtu 9000; ip route add 10.45.0.2 dev gtp0 mtu lock 9000")
		ns.Sh(t, "ping -c3 -i0.05 -w10 -Mdo -s8000 10.45.0.1")
		echoOverTCP(t, ns, "10.45.0.1:7", 1<<20)
		stopGTPU(t, tunnel)
		for _, teid := range []string{"1", "2"} {
			for _, inner := range []string{"icmp", "tcp"} {
				if len(lab.Tshark(t, pcap, "ip.fragment.count > 1 && gtp.length > 1500 && gtp.teid == "+teid+" && "+inner)) == 0 {
					t.Errorf("no %s packet for TEID %s was fragmented outside", inner, teid)
				}
			}
		}
		lab.CheckCapture(t, pcap, "ip.flags.mf == 1", "echo")
		if bad := lab.Tshark(t, pcap, "ip.src#1 == 203.0.113.1 && ip.dsfield.dscp#1 != 46"); len(bad) > 0 {
			t.Errorf("an unmarked fragment: %s", bad[0])
		}
	})

	t.Run("through a relay", func(t *testing.T) {
		relay := startGTPU(t, ns, "relay --link tun:relay0 --local 203.0.113.9 --teid 0x99 --peer 192.0.2.2 --peer-teid 2")
		tunnel := startGTPU(t, ns, "tunnel --inner gtp0 --local 203.0.113.1 --teid 1 --peer 203.0.113.9 --peer-teid 0x99")
		ns.Sh(t, "ip address add 10.45.0.2/24 dev gtp0; ping -c3 -i0.05 -w10 10.45.0.1")
		echoOverTCP(t, ns, "10.45.0.1:7", 256<<10)
		ns.Run(t, lab.TNL(t), "gtpu", "ping", "203.0.113.9", "--from", "203.0.113.7", "--link", "tun:ping0", "--attempts=30")
		stopGTPU(t, tunnel)
		if c := stopGTPU(t, relay); c.Tunnel.SentBytes < 256<<10 || c.Tunnel.Sent != c.Tunnel.Received {
			t.Errorf("the relay counted %+v", c)
		}
	})
}

func TestGTPUSignallingWithOsmoGGSN(t *testing.T) {
	t.Parallel()
	ns, dir := lab.NewNetns(t), lab.Dir(t)
	config := "ggsn ggsn0\n gtp state-dir " + dir + `
 gtp bind-ip 192.0.2.2
 apn internet
  gtpu-mode tun
  tun-device apn0
  type-support v4
  ip prefix dynamic 10.46.0.0/24
  no shutdown
 default-apn internet
 no shutdown ggsn
`
	if err := os.WriteFile(filepath.Join(dir, "ggsn.cfg"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	ns.Sh(t, "ip address add 192.0.2.2/32 dev lo")
	ns.Start(t, "osmo-ggsn", "-c", filepath.Join(dir, "ggsn.cfg")).WaitFor("Successfully started")

	out := ns.Run(t, lab.TNL(t), "gtpu", "ping", "192.0.2.2", "--from", "203.0.113.1", "--count=3", "--interval=10ms", "--attempts=10")
	if strings.Count(out, "Echo Response from 192.0.2.2") != 3 || !strings.Contains(out, "3 sent, 3 received") {
		t.Errorf("got %q", out)
	}

	tunnel := startGTPU(t, ns, "tunnel --local 203.0.113.1 --teid 1 --peer 192.0.2.2 --peer-teid 0x2a --inner gtp0 --echo-interval 60s")
	lab.Eventually(t, "supervision", func() bool { return strings.Contains(tunnel.Stderr(), "192.0.2.2 is up") })
	ns.Sh(t, "ip address add 10.45.0.2/24 dev gtp0")
	ns.Start(t, "ping", "-i0.1", "-w10", "10.45.0.1")
	tunnel.WaitFor("192.0.2.2 has no tunnel with TEID 0x0000002a")
	if c := stopGTPU(t, tunnel); c.Tunnel.ErrorIndications == 0 {
		t.Errorf("got %+v", c)
	}
}

// Linux 6.1's gtp module has no IPv6 and no containers, so both ends are ours.
func TestGTPUTunnelCarriesBothIPVersionsOverIPv6(t *testing.T) {
	t.Parallel()
	a, b := lab.NewNetns(t), lab.NewNetns(t)
	lab.Veth(t, lab.End{Netns: a, Name: "wire", Addrs: []string{"2001:db8::1/64"}}, lab.End{Netns: b, Name: "wire", Addrs: []string{"2001:db8::2/64"}})
	a.Sh(t, "ip route add default via 2001:db8::2")
	b.Sh(t, "ip route add default via 2001:db8::1")
	pcap := filepath.Join(lab.Dir(t), "n3.pcap")
	upf := startGTPU(t, b, "tunnel --local 2001:db8:b::1 --teid 2 --peer 2001:db8:a::1 --peer-teid 1 --inner n3 --qfi 9 --direction downlink")
	// The end with the capture starts last, so that all it sends has somewhere to go.
	gnb := startGTPU(t, a, "tunnel --local 2001:db8:a::1 --teid 1 --peer 2001:db8:b::1 --peer-teid 2 --inner n3 --qfi 9 --pcap "+pcap)
	const setUp = "ip address add 10.45.0.%d/24 dev n3; ip address add fd45::%[1]d/64 dev n3; ip link show n3"
	b.Sh(t, fmt.Sprintf(setUp, 2))
	if link := a.Sh(t, fmt.Sprintf(setUp, 1)); !strings.Contains(link, "mtu 1436") {
		t.Errorf("the inner device is %s", link)
	}
	b.Start(t, "socat", "-t", "60", "TCP6-LISTEN:7,fork,reuseaddr", "EXEC:cat")
	a.Sh(t, "ping -c2 -i0.05 -w10 10.45.0.2; ping -c2 -i0.05 -w10 fd45::2")
	echoOverTCP(t, a, "[fd45::2]:7", 256<<10)
	stopGTPU(t, gnb)
	lab.CheckCapture(t, pcap, "gtp.teid == 2 && gtp.ext_hdr.pdu_ses_con.pdu_type == 1 && gtp.ext_hdr.pdu_ses_con.qos_flow_id == 9", "echo")
	if len(lab.Tshark(t, pcap, "gtp.teid == 1 && gtp.ext_hdr.pdu_ses_con.pdu_type == 0")) == 0 {
		t.Error("no downlink container")
	}

	b.Sh(t, "ip link delete n3")
	if status := upf.Wait(); status != 1 || !strings.Contains(upf.Stderr(), "deleted") {
		t.Errorf("after its device was deleted, tnl ended with status %d and %q", status, upf.Stderr())
	}
}

func TestGTPUOnTheHostsSocketsNeedsNoPrivilege(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	ns.Sh(t, "ip address add 192.0.2.1/32 dev lo; ip address add 192.0.2.2/32 dev lo")
	nobody := ns.Nobody()
	relay := startGTPU(t, nobody, "relay --link host --local 192.0.2.1 --teid 1 --peer 192.0.2.2 --peer-teid 2")

	// The relay has port 2152, so a second relay cannot start and ping takes another.
	second := nobody.Start(t, strings.Fields(lab.TNL(t)+" gtpu relay --link host --local 192.0.2.1 --teid 3 --peer 192.0.2.2 --peer-teid 2")...)
	if status := second.Wait(); status != 1 || strings.Count(second.Stderr(), "\n") != 1 || !strings.Contains(second.Stderr(), "in use") {
		t.Errorf("a second relay ended with status %d and %q", status, second.Stderr())
	}
	if out := nobody.Run(t, lab.TNL(t), "gtpu", "ping", "192.0.2.1", "--link=host", "--attempts=30", "--json"); !strings.Contains(out, `"received":1`) {
		t.Errorf("got %s", out)
	}

	var conn *net.UDPConn
	ns.Do(t, func() {
		var err error
		if conn, err = net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(192, 0, 2, 2), Port: gtpu.Port}); err != nil {
			t.Fatal(err)
		}
	})
	defer conn.Close()
	got := make([]byte, 100)
	_, sendErr := conn.WriteToUDP([]byte("\x30\xff\x00\x02\x00\x00\x00\x01hi"), &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: gtpu.Port})
	_ = conn.SetReadDeadline(time.Now().Add(lab.Patience)) // it fails only on a closed socket
	if n, err := conn.Read(got); string(got[:n]) != "\x30\xff\x00\x02\x00\x00\x00\x02hi" {
		t.Errorf("got %x, %v, %v", got[:n], sendErr, err)
	}
	stopGTPU(t, relay)
}

func TestGTPUFailuresGiveCauseAndRemedy(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	for want, p := range map[string]*lab.Proc{
		"UDP port 2152": ns.Start(t, lab.TNL(t), "gtpu", "ping", "192.0.2.2", "--from", "203.0.113.1", "--timeout=10ms"),
		"CAP_NET_ADMIN": ns.Nobody().Start(t, lab.TNL(t), "gtpu", "ping", "192.0.2.2", "--from", "203.0.113.2", "--link=tun:other0"),
	} {
		if status := p.Wait(); status != 1 || strings.Count(p.Stderr(), "\n") != 1 || !strings.Contains(p.Stderr(), want) {
			t.Errorf("got status %d and %q, want 1 and one line about %s", status, p.Stderr(), want)
		}
	}
}
