//go:build bench && linux

package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// A side is one of the two namespaces, which a wire joins.
type side struct {
	*lab.Netns
	host  string // its address on the wire
	third string // another
	tun   string // the address of a stack behind a TUN device in it
}

func (s side) addr(link string) string {
	if link == "tun" {
		return s.tun
	}
	return s.host
}

// newSides joins two namespaces with a veth pair, or with far if it is set.
func newSides(t *testing.T, far *farWire) (a, b side) {
	a = side{lab.NewNetns(t), "192.0.2.1", "192.0.2.11", "203.0.113.1"}
	b = side{lab.NewNetns(t), "192.0.2.2", "192.0.2.12", "203.0.113.2"}
	end := func(s side) lab.End {
		return lab.End{Netns: s.Netns, Name: "wire", Addrs: []string{s.host + "/24", s.third + "/24"}}
	}
	if far != nil {
		far.join(t, end(a), end(b))
	} else {
		lab.Veth(t, end(a), end(b))
	}
	a.Run(t, "ip", "route", "add", b.tun, "via", b.host)
	b.Run(t, "ip", "route", "add", a.tun, "via", a.host)
	return a, b
}

// start starts a job such as "tnl-sink". Its flags are pairs of name and value.
func start(t *testing.T, ns *lab.Netns, job string, flags ...any) *lab.Proc {
	argv := []string{lab.GoBuild(t, "github.com/tnlstack/tnl/simtests/bench/worker")}
	if strings.HasPrefix(job, "usrsctp") {
		argv[0] = lab.CC(t, "testdata/usrsctp.c", "-lusrsctp")
	}
	if *profiles != "" {
		argv = append(argv, "-profile", filepath.Join(*profiles, job+".prof"))
	}
	for _, f := range flags {
		argv = append(argv, fmt.Sprint(f))
	}
	return ns.Start(t, append(argv, job)...)
}

// merge reads the results that processes printed, and checks that all arrived.
func merge(t *testing.T, outputs ...string) (r result) {
	for _, out := range outputs {
		if err := json.Unmarshal([]byte(out), &r); err != nil {
			t.Fatalf("%v in %q", err, out)
		}
	}
	if r["sent"] != r["received"] {
		t.Fatalf("%.0f sent, and %.0f received", r["sent"], r["received"])
	}
	return r
}

type sctpWork struct {
	link       string
	size, idle int
	roundTrips bool
	far        *farWire
}

func (w sctpWork) on(stack string) contender {
	return contender{stack, func(t *testing.T) result {
		a, b := newSides(t, w.far)
		clientJob, serverJob, length := "-source", "-sink", *seconds
		if w.roundTrips {
			clientJob, serverJob = "-ping", "-pong"
		}
		if w.far != nil {
			length *= 5 // hundreds of round trips, as congestion control needs
		}
		begin := func(s, peer side, job string) *lab.Proc {
			return start(t, s.Netns, stack+job, "-link", w.link, "-size", w.size, "-idle", w.idle, "-seconds", length,
				"-local", s.addr(w.link), "-third", s.third, "-remote", peer.addr(w.link))
		}
		server := begin(b, a, serverJob)
		server.WaitFor("ready")
		client := begin(a, b, clientJob)
		return merge(t, server.Succeed(), client.Stop())
	}}
}

func pionIdle(t *testing.T) result {
	return merge(t, start(t, lab.NewNetns(t), "pion-idle", "-idle", 2000).Succeed())
}

type relayWork struct {
	link        string
	train, idle int
}

func (w relayWork) on(stack string) contender {
	return contender{stack, func(t *testing.T) result {
		a, b := newSides(t, nil)
		relay := start(t, b.Netns, stack+"-relay", "-link", w.link, "-idle", w.idle, "-seconds", *seconds,
			"-local", b.addr(w.link), "-remote", a.host)
		relay.WaitFor("ready")
		load := start(t, a.Netns, "gtpu-load", "-size", 1400, "-train", w.train, "-seconds", *seconds,
			"-local", a.host, "-remote", b.addr(w.link))
		return merge(t, load.Succeed(), relay.Stop())
	}}
}

// The tunnels' inner addresses. osmo-ggsn hands out the client's.
const innerNet, innerServer, innerClient = "198.51.100.0/24", "198.51.100.1", "198.51.100.2"

func tnlTunnel(link string) contender {
	return contender{"tnl", func(t *testing.T) result {
		a, b := newSides(t, nil)
		begin := func(s, peer side, inner string) {
			spec := strings.Replace(link, "tun", "tun:outer", 1)
			s.Start(t, lab.TNL(t), "gtpu", "tunnel", "--link", spec, "--inner", "inner",
				"--local", s.addr(link), "--teid", "1", "--peer", peer.addr(link), "--peer-teid", "1").WaitFor("listening")
			s.Run(t, "ip", "address", "add", inner+"/24", "dev", "inner")
		}
		begin(a, b, innerClient)
		begin(b, a, innerServer)
		return iperf(t, a, b)
	}}
}

func osmoTunnel(t *testing.T) result {
	a, b := newSides(t, nil)
	dir := lab.Dir(t)
	config := fmt.Sprintf(`ggsn ggsn0
 gtp state-dir %s
 gtp bind-ip %s
 apn internet
  gtpu-mode tun
  tun-device inner
  type-support v4
  ip prefix dynamic %s
  ip ifconfig %s/24
  no shutdown
 default-apn internet
 no shutdown ggsn
`, dir, b.host, innerNet, innerServer)
	if err := os.WriteFile(filepath.Join(dir, "ggsn.cfg"), []byte(config), 0o644); err != nil {
		t.Fatal(err)
	}
	b.Start(t, "osmo-ggsn", "-c", filepath.Join(dir, "ggsn.cfg")).WaitFor("Successfully started")
	a.Start(t, "sgsnemu", "-l", a.host, "-r", b.host, "--createif", "--tun-device", "inner",
		"--statedir", dir, "--pidfile", filepath.Join(dir, "pid"))
	lab.Eventually(t, "a PDP context", func() bool { return strings.Contains(a.Run(t, "ip", "-4", "address"), "198.51.100.") })
	a.Sh(t, "ip link set inner mtu 1464 up; ip route replace "+innerNet+" dev inner")
	b.Sh(t, "ip link set inner mtu 1464") // as tnl does, so that nothing is fragmented
	return iperf(t, a, b)
}

func iperf(t *testing.T, client, server side) result {
	server.Start(t, "iperf3", "--server", "--one-off", "--forceflush").WaitFor("listening")
	var report struct {
		End struct {
			Received struct {
				Bits float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	out := client.Run(t, "iperf3", "--client", innerServer, "--json", "--time", fmt.Sprint(max(int(*seconds), 1)))
	if err := json.Unmarshal([]byte(out), &report); err != nil || report.End.Received.Bits == 0 {
		t.Fatalf("%v in %s", err, out)
	}
	return result{"bits": report.End.Received.Bits}
}
