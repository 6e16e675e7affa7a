//go:build linux

package lab

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// A Netns is a network namespace, and the user that commands run as in it.
type Netns struct {
	// Name is the namespace's name for "ip netns".
	Name string

	user []string // a command that changes the user, or nothing for root
}

var netnsCount atomic.Int64

// NewNetns makes a namespace that has only its loopback. It forwards packets,
// does no reverse-path filtering, and can use an IPv6 address at once.
func NewNetns(t testing.TB) *Netns {
	t.Helper()
	ns := &Netns{Name: fmt.Sprintf("tnl-%d-%d", os.Getpid(), netnsCount.Add(1))}
	Run(t, "ip", "netns", "add", ns.Name)
	t.Cleanup(func() {
		if out, err := exec.Command("ip", "netns", "delete", ns.Name).CombinedOutput(); err != nil {
			t.Errorf("deleting namespace %s: %v: %s", ns.Name, err, out)
		}
	})
	ns.Sh(t, `ip link set lo up
		cd /proc/sys/net
		echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding
		echo 0 | tee ipv4/conf/*/rp_filter ipv6/conf/*/accept_dad`)
	return ns
}

// Nobody returns ns as seen by user nobody, who holds only the given
// capabilities, such as "net_raw".
func (ns *Netns) Nobody(capabilities ...string) *Netns {
	caps := strings.Join(append([]string{"-all"}, capabilities...), ",+")
	return &Netns{Name: ns.Name, user: []string{
		"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=keep",
		"--inh-caps=" + caps, "--ambient-caps=" + caps,
	}}
}

func (ns *Netns) root() *Netns { return &Netns{Name: ns.Name} }

// Command returns a command that runs in ns, to adjust and pass to [StartCmd].
func (ns *Netns) Command(argv ...string) *exec.Cmd {
	return exec.Command("ip", slices.Concat([]string{"netns", "exec", ns.Name}, ns.user, argv)...)
}

// Start starts a program in ns.
func (ns *Netns) Start(t testing.TB, argv ...string) *Proc {
	t.Helper()
	return StartCmd(t, ns.Command(argv...))
}

// Run runs a program in ns, requires success, and returns its standard output.
func (ns *Netns) Run(t testing.TB, argv ...string) string {
	t.Helper()
	return ns.Start(t, argv...).Succeed()
}

// Sh is [Netns.Run] for a shell script, which stops at its first failure.
func (ns *Netns) Sh(t testing.TB, script string) string {
	t.Helper()
	return ns.Run(t, "sh", "-ec", script)
}

// Do calls f on a thread that is in ns. The sockets and devices that f opens
// stay there; the goroutines that it starts do not.
func (ns *Netns) Do(t testing.TB, f func()) {
	t.Helper()
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		t.Fatal(err)
	}
	defer home.Close()
	there, err := os.Open("/run/netns/" + ns.Name)
	if err != nil {
		t.Fatal(err)
	}
	defer there.Close()
	if err := unix.Setns(int(there.Fd()), unix.CLONE_NEWNET); err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			t.Fatal(err) // the thread stays locked, so it dies with the goroutine
		}
		runtime.UnlockOSThread()
	}()
	f()
}

// An End is one end of a veth pair.
type End struct {
	Netns *Netns
	Name  string
	Addrs []string // with their prefix lengths
}

// Veth joins two namespaces with a link that is up.
func Veth(t testing.TB, a, b End) {
	t.Helper()
	Run(t, "ip", "link", "add", "name", a.Name, "netns", a.Netns.Name,
		"type", "veth", "peer", "name", b.Name, "netns", b.Netns.Name)
	a.Netns.Sh(t, bringUp(a.Name, a.Addrs...))
	b.Netns.Sh(t, bringUp(b.Name, b.Addrs...))
}

// bringUp returns a script that gives a device its addresses and sets it up.
func bringUp(device string, addrs ...string) string {
	var script strings.Builder
	for _, addr := range addrs {
		fmt.Fprintf(&script, "ip address add %s dev %s\n", addr, device)
	}
	fmt.Fprintf(&script, "ip link set dev %s up\n", device)
	return script.String()
}

// Cut silently drops all that enters or leaves ns by a device, like a fault
// further along the wire: no route changes, and no ICMP error is sent.
func (ns *Netns) Cut(t testing.TB, device string) {
	t.Helper()
	ns.root().Run(t, "nft", fmt.Sprintf(`table inet cut_%[1]s {
		chain in { type filter hook prerouting priority raw; iifname %[1]q drop; }
		chain out { type filter hook postrouting priority raw; oifname %[1]q drop; }
	}`, device))
}

// Restore undoes [Netns.Cut].
func (ns *Netns) Restore(t testing.TB, device string) {
	t.Helper()
	ns.root().Run(t, "nft", "delete table inet cut_"+device)
}

// AllowRawSCTP readies ns for an SCTP stack on raw sockets, such as usrsctp.
// While such a socket's buffer is full, the kernel tells senders that the host
// has no SCTP, which aborts their associations (RFC 9260 §10, ICMP8). This
// drops those errors, so that an overflow is plain loss.
func (ns *Netns) AllowRawSCTP(t testing.TB) {
	t.Helper()
	ns.root().Run(t, "nft", `table inet raw_sctp {
		chain out {
			type filter hook output priority raw
			icmp type destination-unreachable icmp code prot-unreachable drop
			icmpv6 type parameter-problem icmpv6 code 1 drop
		}
	}`)
}
