//go:build linux

package lab

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// A Proc is a running program, on this machine or in a [Linux] guest. It is
// killed when the test that started it ends, and its output is logged if that
// test failed. Its methods fail that test.
type Proc struct {
	// PID is the process's id on this machine, or zero in a guest.
	PID int

	t      testing.TB
	name   string
	signal func(syscall.Signal)
	done   chan struct{}
	status int // valid once done is closed

	stdout, stderr output
}

// An output collects one of a process's streams.
type output struct {
	mu   sync.Mutex
	text strings.Builder
	seen int // how far WaitFor has read
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// next finds the first whole line that matches, after the last one found.
func (o *output) next(re *regexp.Regexp) (string, bool) {
	end := o.seen
	for line := range strings.Lines(o.String()[o.seen:]) {
		end += len(line)
		if line, whole := strings.CutSuffix(line, "\n"); whole && re.MatchString(line) {
			o.seen = end
			return line, true
		}
	}
	return "", false
}

// Run runs a program outside any namespace, requires success, and returns its
// standard output.
func Run(t testing.TB, argv ...string) string {
	t.Helper()
	return StartCmd(t, exec.Command(argv[0], argv[1:]...)).Succeed()
}

// StartCmd starts cmd in a process group of its own, and collects whichever
// of its output streams are not set.
func StartCmd(t testing.TB, cmd *exec.Cmd) *Proc {
	t.Helper()
	p := &Proc{t: t, name: strings.Join(cmd.Args, " "), done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.WaitDelay = 5 * time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p.PID = cmd.Process.Pid
	p.signal = func(sig syscall.Signal) { _ = syscall.Kill(-p.PID, sig) } // it may just have ended
	go func() {
		_ = cmd.Wait() // ProcessState tells the same
		p.status = cmd.ProcessState.ExitCode()
		close(p.done)
	}()
	t.Cleanup(p.cleanUp)
	return p
}

func (p *Proc) cleanUp() {
	quiet := p.Exited() && p.status == 0 && p.Stderr() == ""
	p.Kill()
	if p.t.Failed() && !quiet {
		p.t.Log(p)
	}
}

// String gives the command line and the end of its output.
func (p *Proc) String() string {
	tail := func(s string) string { return strings.ToValidUTF8(s[max(0, len(s)-3000):], "?") }
	return fmt.Sprintf("$ %s\n%s%s", p.name, tail(p.Stdout()), tail(p.Stderr()))
}

// Stdout returns the standard output so far.
func (p *Proc) Stdout() string { return p.stdout.String() }

// Stderr returns the standard error so far.
func (p *Proc) Stderr() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Proc) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// WaitFor returns the next line, of either stream, that matches a regular
// expression. A later call goes on from that line.
func (p *Proc) WaitFor(pattern string) (line string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	Eventually(p.t, fmt.Sprintf("%q from %s", pattern, p.name), func() (found bool) {
		p.t.Helper()
		exited := p.Exited()
		if line, found = p.stderr.next(re); !found {
			line, found = p.stdout.next(re)
		}
		if exited && !found {
			p.t.Fatalf("%s ended with status %d and never said %q", p.name, p.status, pattern)
		}
		return found
	})
	return line
}

// Wait waits for the end, and returns the exit status. For a process on this
// machine that a signal killed, that is -1.
func (p *Proc) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Fatalf("waited %v for the end of %s", Patience, p.name)
	}
	return p.status
}

// Succeed waits for exit status 0, and returns the standard output.
func (p *Proc) Succeed() string {
	p.t.Helper()
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("%s ended with status %d", p.name, status)
	}
	return p.Stdout()
}

// Signal signals the process and its children, unless it has ended.
func (p *Proc) Signal(sig syscall.Signal) {
	if !p.Exited() {
		p.signal(sig)
	}
}

// Stop sends SIGTERM, and then is [Proc.Succeed].
func (p *Proc) Stop() string {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Succeed()
}

// Kill sends SIGKILL and waits for the end.
func (p *Proc) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}
