//go:build interop && linux

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

func nodeFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestNodeUnitIsAcceptedAndHardened(t *testing.T) {
	t.Parallel()
	unit := nodeFile(t, "../../contrib/tnl-node.service")
	if !strings.Contains(nodeFile(t, "../../docs/deployment.md"), unit) {
		t.Error("docs/deployment.md does not show the unit as it is")
	}
	s := nodeSite{t: t, dir: lab.Dir(t)}
	// verify wants the program to exist, and only warns of a key that it does not know.
	s.write("tnl-node.service", []byte(strings.ReplaceAll(unit, "/usr/local/bin/tnl", lab.TNL(t))))
	if out, err := exec.Command("systemd-analyze", "verify", s.path("tnl-node.service")).CombinedOutput(); err != nil || len(out) > 0 {
		t.Errorf("verify: %v\n%s", err, out)
	}
	report := lab.Run(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", s.path("tnl-node.service"))
	t.Log(regexp.MustCompile("Overall.*").FindString(report))
}

func TestNodeGuideRunsWithNoPrivilege(t *testing.T) {
	t.Parallel()
	blocks := regexp.MustCompile("(?s)```(?:sh|python)\n(.*?)```").FindAllStringSubmatch(nodeFile(t, "../../docs/node.md"), 2)
	s := nodeSite{t: t, ns: lab.NewNetns(t).Nobody(), dir: lab.Dir(t)}
	s.write("tnl_client.py", []byte(nodeFile(t, "../../contrib/tnl_client.py")))
	s.write("hello.py", []byte(blocks[1][1]))
	lab.Run(t, "install", "-m", "755", lab.TNL(t), filepath.Join(s.dir, "tnl"))
	guide := s.ns.Start(t, "sh", "-ec", "cd "+s.dir+"; PATH=$PWD:/usr/bin:/bin\n"+blocks[0][1]+"wait")
	guide.WaitFor("listening")
	guide.WaitFor("listening")
	if got := s.ns.Sh(t, "cd "+s.dir+"; /usr/bin/python3 hello.py"); !strings.Contains(got, "b'hello'") {
		t.Errorf("got %s", got)
	}
	if got := s.ns.Sh(t, "cd "+s.dir+"; ./tnl node status --config a/node.yaml"); !strings.Contains(got, "active, primary") {
		t.Errorf("got %s", got)
	}
}

// Devices that were made beforehand outlive a killed node, with its routes and addresses.
func TestNodeStartsAgainOnDevicesThatOutliveIt(t *testing.T) {
	t.Parallel()
	a, b := newNodeSites(t)
	a.startNode()
	b.ns.Sh(t, "for d in tnl0 gtp0; do ip tuntap add dev $d mode tun user 65534; done")
	root := b.ns
	for _, user := range []*lab.Netns{root.Nobody("net_admin"), root.Nobody("net_admin"), root.Nobody()} {
		b.ns = user
		b.startNode()
		b.node.WaitFor("neighbour is up")
		a.ns.Run(t, "ping", "-c1", "-w30", "10.45.0.2")
		second := b.ns.Start(t, b.command()...)
		if second.Wait() != 1 || !strings.Contains(second.Stderr(), "control.sock is in use by a running process") {
			t.Errorf("a second node: %v", second)
		}
		b.node.Kill()
	}
	a.node.WaitFor("neighbour restarted")
}

func TestNodeReportsWhatHappensToItsDevices(t *testing.T) {
	t.Parallel()
	s, _ := newNodeSites(t)
	s.startNode()
	health := func(want string) {
		lab.Eventually(t, want, func() bool {
			return strings.Contains(s.ns.Run(t, "curl", "--noproxy", "*", "-si", "http://127.0.0.1:9132/healthz"), want)
		})
	}
	s.ns.Sh(t, "ip link set tnl0 down")
	health("503")
	s.ns.Sh(t, "ip link set tnl0 up")
	health("200")

	// A device that cannot be opened undoes the rest of its reload.
	s.configure("", "  - {name: fine, teid: 7, inner: {device: gtp1}}\n  - {name: wrong, teid: 8, inner: {device: wire0}}")
	if reload := s.ns.Start(t, s.command("reload")...); reload.Wait() != 1 || !strings.Contains(reload.Stderr(), "wire0 exists and is not a TUN device") {
		t.Errorf("got %v", reload)
	}
	if devices := s.ns.Run(t, "ip", "tuntap"); strings.Contains(devices, "gtp1") || !strings.Contains(devices, "gtp0") {
		t.Errorf("got %s", devices)
	}

	s.ns.Sh(t, "ip link delete gtp0")
	s.node.WaitFor("device-deleted")
	s.ns.Run(t, "curl", "--noproxy", "*", "-fsS", "--unix-socket", s.path("control.sock"), "-X", "PUT", "http://node/v1/tunnels/ue",
		"-d", `{"local": "203.0.113.12", "teid": 256, "inner": {"device": "gtp0", "addresses": ["10.45.0.1/24"]}}`)
	if got := s.ns.Run(t, "ip", "address", "show", "gtp0"); !strings.Contains(got, "10.45.0.1/24") {
		t.Errorf("got %s", got)
	}

	s.ns.Sh(t, "ip link delete tnl0")
	if s.node.Wait() != 1 || !strings.Contains(s.node.Stderr(), "tnl node: tnl0: device was deleted") {
		t.Errorf("got %v", s.node)
	}
}

// One node has the machine's address and CAP_NET_RAW, the other an inherited
// device and nothing. Wireshark reads what the first one records.
func TestNodesMeetOnTheHostAndDescriptorLinks(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	var device *os.File
	ns.Do(t, func() { device = os.NewFile(uintptr(deviceFD(t, "tnl0", unix.IFF_TUN|unix.IFF_NO_PI)), "tnl0") })
	defer device.Close()
	ns.Sh(t, giveMachineAddrs+routeToDevice)

	const file = "version: 1\nsockets: {control: c, signalling: s}\npcap: pcap\ninterfaces: {profile: xn, dscp: 40}\n"
	a, b := nodeSite{t: t, ns: ns.Nobody("net_raw"), dir: lab.Dir(t)}, nodeSite{t: t, dir: lab.Dir(t)}
	a.write("node.yaml", []byte(file+`link: host
addresses: 192.0.2.1
neighbours: {name: b, addresses: 203.0.113.1}
gtpu: {echo_interval: 60s}
tunnels: {name: t, teid: 1, peer: 203.0.113.1, peer_teid: 2, relay: true}`))
	b.write("node.yaml", []byte(file+"link: fd:3\naddresses: 203.0.113.1\nneighbours: {name: a, addresses: 192.0.2.1, passive: true}"))
	inheritor := ns.Nobody().Command(b.command()...)
	inheritor.ExtraFiles = []*os.File{device}
	lab.StartCmd(t, inheritor).WaitFor("listening")
	a.startNode()
	lab.Eventually(t, "an association and a GTP-U path", func() bool {
		return strings.Count(a.ns.Run(t, append(a.command("status"), "--json")...), `"state":"up"`) == 3
	})
	a.node.Stop()
	lab.CheckCapture(t, a.path("pcap"), "sctp.chunk_type == 14 && sctp.port == 38422") // SHUTDOWN COMPLETE
	if unmarked := lab.Tshark(t, a.path("pcap"), "sctp && ip.dsfield.dscp != 40"); len(unmarked) > 0 {
		t.Errorf("not marked: %q", unmarked)
	}
}
