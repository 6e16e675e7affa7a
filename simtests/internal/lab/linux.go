//go:build linux

package lab

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A Linux is a real kernel, with its SCTP and GTP modules, that runs as a
// process (User-Mode Linux). It is for checking behaviour, not speed.
//
// Two links join it to a namespace, which is its default router on the first:
//
//	peer0  192.0.2.1/24     2001:db8:a::1/64  —  vec0  192.0.2.2     2001:db8:a::2
//	peer1  198.51.100.1/24  2001:db8:b::1/64  —  vec1  198.51.100.2  2001:db8:b::2
//
// It sees this machine's files at their usual paths. It can write only to
// Dir, which both sides see, and to its own /run.
type Linux struct {
	// Dir is a directory that the guest and this machine can both write.
	Dir string

	kernel  *Proc
	console *os.File // a shell in the guest reads it
	jobs    atomic.Int64
}

// guestInit is the guest's first process. Its arguments are the shared
// directory and the script that sets up its links.
const guestInit = `#!/bin/sh -e
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
mount -t proc none /proc
mount -t sysfs none /sys
mount -t tmpfs none /run
mount -t hostfs -o %[1]s none %[1]s
mkdir /run/lib
ln -s /usr/lib/uml/modules /run/lib/modules
# Without hmac, an SCTP socket cannot listen.
modprobe --dirname /run --all hmac sctp gtp tun sch_netem
echo 0 | tee /proc/sys/net/ipv6/conf/*/accept_dad >/dev/null
ip link set dev lo up
%[2]s
ip route add default via 192.0.2.1
ip route add default via 2001:db8:a::1
stty -echo
echo guest is ready
while read -r line; do eval "$line" || true; done
`

// BootLinux starts a guest beside ns. One boot serves any number of commands,
// also from subtests.
func BootLinux(t testing.TB, ns *Netns) *Linux {
	t.Helper()
	l := &Linux{Dir: Dir(t)}
	argv := []string{
		"linux.uml", "mem=256M", "quiet", "uml_dir=" + l.Dir, "init=" + filepath.Join(l.Dir, "init"),
		"root=/dev/root", "rootfstype=hostfs", "rootflags=/", "ro", "con=null", "con0=fd:0,fd:1",
	}
	var guestLinks string
	for i, net := range []struct{ v4, v6 string }{{"192.0.2.", "2001:db8:a::"}, {"198.51.100.", "2001:db8:b::"}} {
		tap, vec := fmt.Sprint("peer", i), fmt.Sprint("vec", i)
		ns.Sh(t, "ip tuntap add mode tap name "+tap+"\n"+bringUp(tap, net.v4+"1/24", net.v6+"1/64"))
		guestLinks += bringUp(vec, net.v4+"2/24", net.v6+"2/64")
		argv = append(argv, vec+":transport=tap,ifname="+tap)
	}
	l.write(t, "init", fmt.Sprintf(guestInit, l.Dir, guestLinks))

	keyboard, console, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer keyboard.Close()
	t.Cleanup(func() { console.Close() })
	cmd := ns.Command(argv...)
	cmd.Stdin = keyboard
	l.console, l.kernel = console, StartCmd(t, cmd)
	l.kernel.WaitFor("guest is ready")
	return l
}

func (l *Linux) write(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(l.Dir, name)
	if err := os.WriteFile(path, []byte(content), 0o755); err != nil {
		t.Fatal(err)
	}
	return path
}

// Sh runs a shell script in the guest, requires success, and returns its
// standard output.
func (l *Linux) Sh(t testing.TB, script string) string {
	t.Helper()
	return l.Start(t, script).Succeed()
}

// Start starts a shell script in the guest. The script stops at its first
// failure, and has no standard input.
func (l *Linux) Start(t testing.TB, script string) *Proc {
	t.Helper()
	name := fmt.Sprint("job", l.jobs.Add(1))
	job := l.write(t, name, script+"\n")
	p := &Proc{t: t, name: "[guest] " + script, done: make(chan struct{})}
	p.signal = func(sig syscall.Signal) { fmt.Fprintf(l.console, "kill -%d -$(cat %s.pid)\n", sig, job) }
	for _, stream := range []string{".out", ".err"} {
		l.write(t, name+stream, "")
	}
	fmt.Fprintf(l.console, `(J=%s; setsid sh -c 'echo $$ >$0.pid; exec sh -e $0' $J >$J.out 2>$J.err && echo 0 >$J.status || echo $? >$J.status) </dev/null &`+"\n", job)
	Eventually(t, "the guest to start "+script, func() bool {
		_, started := readNumber(job + ".pid")
		return started
	})
	go l.follow(p, job)
	t.Cleanup(p.cleanUp)
	return p
}

// follow copies a job's output files to p until the job or the guest ends.
func (l *Linux) follow(p *Proc, job string) {
	defer close(p.done)
	stdout, _ := os.Open(job + ".out") // Start made them; a nil file reads as an error
	stderr, _ := os.Open(job + ".err")
	defer stdout.Close()
	defer stderr.Close()
	for ended := false; !ended && !l.kernel.Exited(); time.Sleep(10 * time.Millisecond) {
		p.status, ended = readNumber(job + ".status")
		_, _ = io.Copy(&p.stdout, stdout)
		_, _ = io.Copy(&p.stderr, stderr)
	}
}

// readNumber returns the number in a file, or -1 until all of it is there.
func readNumber(path string) (int, bool) {
	text, _ := os.ReadFile(path)
	digits, whole := strings.CutSuffix(string(text), "\n")
	if n, err := strconv.Atoi(digits); whole && err == nil {
		return n, true
	}
	return -1, false
}
