//go:build interop && linux

package interop

import (
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/internal/nodetest"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

// The link tests use the library, whose goroutines must all be in one
// namespace. So each starts a copy of itself there.
const insideVariable = "TNL_TEST_INSIDE"

// isInside reports whether this process is such a copy.
func isInside() bool { return os.Getenv(insideVariable) != "" }

// selfCommand returns a command, which any user may run, that runs only t.
func selfCommand(t *testing.T) []string {
	program := filepath.Join(lab.Dir(t), "interop.test")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	lab.Run(t, "install", "-m", "755", self, program)
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	return []string{"env", insideVariable + "=1", program, "-test.v", "-test.run=" + pattern}
}

// inNetns runs body in a new namespace after the script, as the user that as
// returns, or as root if as is nil.
func inNetns(t *testing.T, script string, as func(*lab.Netns) *lab.Netns, body func(), wrapper ...string) {
	if isInside() {
		body()
		return
	}
	ns := lab.NewNetns(t)
	ns.Sh(t, "echo 0 > /proc/sys/net/ipv4/icmp_ratemask; echo > /proc/sys/net/ipv6/icmp/ratemask\n"+script)
	if as != nil {
		ns = as(ns)
	}
	requirePass(t, ns.Run(t, slices.Concat(wrapper, selfCommand(t))...))
}

func requirePass(t *testing.T, output string) {
	if !strings.Contains(output, "--- PASS: "+t.Name()+" ") {
		t.Fatalf("the copy did not run the test:\n%s", output)
	}
}

func asNobody(capabilities ...string) func(*lab.Netns) *lab.Netns {
	return func(ns *lab.Netns) *lab.Netns { return ns.Nobody(capabilities...) }
}

func addrList(s string) (addrs []netip.Addr) {
	for field := range strings.FieldsSeq(s) {
		addrs = append(addrs, netip.MustParseAddr(field))
	}
	return addrs
}

func hostPrefixes(addrs []netip.Addr) (prefixes []netip.Prefix) {
	for _, a := range addrs {
		prefixes = append(prefixes, netip.PrefixFrom(a, a.BitLen()))
	}
	return prefixes
}

// The machine has the first addresses, and a stack behind a TUN device the second.
var (
	machineAddrs = addrList("192.0.2.1 192.0.2.11 2001:db8:a::1 2001:db8:a::11")
	behindAddrs  = addrList("203.0.113.1 203.0.113.2 2001:db8:c::1 2001:db8:c::2")
)

const (
	giveMachineAddrs = `ip link set lo up
		for a in 192.0.2.1 192.0.2.11 2001:db8:a::1 2001:db8:a::11; do ip address add $a dev lo; done
	`
	routeToDevice = `ip link set tnl0 up
		ip route add 203.0.113.0/24 dev tnl0
		ip route add 2001:db8:c::/64 dev tnl0
	`
)

func openDevice(t *testing.T, cfg tun.Config) *tun.Device {
	t.Helper()
	cfg.Name, cfg.Routes = "tnl0", hostPrefixes(behindAddrs)
	dev, err := tun.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dev.Close() })
	return dev
}

func stackBehind(t *testing.T, dev stack.Link, cfg stack.Config) *stack.Stack {
	t.Helper()
	cfg.Link, cfg.Addrs = dev, hostPrefixes(behindAddrs)
	s, err := stack.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func hostNode(t *testing.T, cfg host.Config) *host.Host {
	h, err := host.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { h.Close() })
	return h
}

// behave runs the shared tests between a stack on dev and the machine's own
// sockets, so Linux's IP layer checks ours, and the other way round.
func behave(t *testing.T, dev *tun.Device, udpPort uint16) {
	encap := stack.Encapsulation{Port: udpPort}
	nodetest.Run(t,
		nodetest.End{Node: stackBehind(t, dev, stack.Config{SCTPOverUDP: encap}), Addrs: behindAddrs},
		nodetest.End{Node: hostNode(t, host.Config{SCTPOverUDP: encap}), Addrs: machineAddrs})
}

func requireError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one line with %q", err, part)
		}
	}
}

// linkCapture returns a capture and its file, which is kept if the test fails.
func linkCapture(t *testing.T) (*stack.Capture, string) {
	file, err := os.Create(filepath.Join(lab.Dir(t), "link.pcap"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	capture, err := stack.NewCapture(file)
	if err != nil {
		t.Fatal(err)
	}
	return capture, file.Name()
}
