//go:build interop && linux

package interop

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun"
)

const authOurs, authTheirs = "203.0.113.1", "192.0.2.2"

// An authLab is where the library meets an echoing peer. Each case takes a port.
type authLab struct {
	ns    *lab.Netns // which routes to the peer
	start func(t *testing.T, argv ...string) *lab.Proc
	port  uint16
}

// An authCase is a node behind a TUN device, and its capture.
type authCase struct {
	*testing.T
	ctx          context.Context
	node         *stack.Stack
	ours, theirs sctp.Addr
	capture      *stack.Capture
	pcap         string
}

func newUsrsctpAuthLab(t *testing.T) *authLab {
	ours, theirs := newSCTPHosts(t)
	return &authLab{ns: ours, start: func(t *testing.T, argv ...string) *lab.Proc { return theirs.Start(t, argv...) }}
}

func (l *authLab) newCase(t *testing.T) *authCase {
	l.port++
	c := &authCase{T: t, pcap: filepath.Join(lab.Dir(t), "auth.pcap")}
	c.ours = sctp.MustParseAddr(fmt.Sprint(authOurs, ":", 5000+l.port))
	c.theirs = sctp.MustParseAddr(fmt.Sprint(authTheirs, ":", 5000+l.port))
	file, err := os.Create(c.pcap)
	c.must(err)
	t.Cleanup(func() { file.Close() })
	c.capture, err = stack.NewCapture(file)
	c.must(err)

	own := []netip.Prefix{netip.PrefixFrom(c.ours.IPs[0], 32)}
	var dev *tun.Device
	l.ns.Do(t, func() { dev, err = tun.Open(tun.Config{Routes: own}) })
	c.must(err)
	c.node, err = stack.New(stack.Config{Link: dev, Addrs: own, Capture: c.capture})
	c.must(err)
	var cancel context.CancelFunc
	c.ctx, cancel = context.WithTimeout(t.Context(), lab.Patience/3)
	t.Cleanup(func() { cancel(); c.node.Close(); _ = c.capture.Flush() })
	return c
}

func (c *authCase) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

// wantSent requires the distinct values of a field, in the packets that pass a
// filter, from us and from the peer.
func (c *authCase) wantSent(filter, field, ours, theirs string) {
	c.Helper()
	c.must(c.capture.Flush())
	seen := map[string][]string{}
	for _, line := range lab.Tshark(c.T, c.pcap, fmt.Sprintf("!icmp && sctp.port == %d && (%s)", c.ours.Port, filter), "ip.src", field) {
		src, value, _ := strings.Cut(line, "\t")
		seen[src] = append(seen[src], cmp.Or(value, "none"))
	}
	for src, want := range map[string]string{authOurs: ours, authTheirs: theirs} {
		slices.Sort(seen[src])
		if got := strings.Join(slices.Compact(seen[src]), " "); got != want {
			c.Errorf("%s sent %s %q, want %q", src, field, got, want)
		}
	}
}

// An echoer is an [sctp.Conn] or a dtls.Conn.
type echoer interface {
	Send(context.Context, sctp.Message) error
	Receive(context.Context, []byte) (sctp.Delivery, error)
}

// echo sends messages while it requires them back. It calls before ahead of each.
func (c *authCase) echo(conn echoer, messages []sctp.Message, before func(i int) error) {
	c.Helper()
	sent := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(messages) && err == nil; i++ {
			if before != nil {
				err = before(i)
			}
			err = errors.Join(err, conn.Send(c.ctx, messages[i]))
		}
		sent <- err
	}()
	c.expect(conn, messages)
	c.must(<-sent)
}

func (c *authCase) expect(conn echoer, messages []sctp.Message) {
	c.Helper()
	for left := slices.Clone(messages); len(left) > 0; {
		d, err := conn.Receive(c.ctx, nil)
		if err != nil {
			c.Fatalf("with %d of %d to come back: %v", len(left), len(messages), err)
		}
		if d.Event != nil {
			continue
		}
		i := slices.IndexFunc(left, func(m sctp.Message) bool {
			return m.Stream == d.Stream && m.Unordered == d.Unordered && (!m.Unordered || m.PPID == d.PPID)
		})
		if i < 0 || left[i].PPID != d.PPID || !bytes.Equal(left[i].Data, d.Data) {
			c.Fatalf("%d bytes on stream %d with PPID %d were not due", len(d.Data), d.Stream, d.PPID)
		}
		left = slices.Delete(left, i, i+1)
	}
}

func authTraffic(n int, sizes ...int) []sctp.Message {
	messages := make([]sctp.Message, n)
	for i := range messages {
		size := sizes[i%len(sizes)]
		messages[i] = sctp.Message{
			Data:   bytes.Repeat(fmt.Appendf(nil, "%d top secret ", i), size)[:size],
			Stream: sctp.StreamID(i % 4), PPID: sctp.PPID(1000 + i), Unordered: i%7 == 3,
		}
	}
	return messages
}

func authCommand(text string) []sctp.Message { return []sctp.Message{{Data: []byte(text), PPID: 1000}} }

// An authPeer is testdata/auth_peer.c, in one role.
type authPeer struct {
	*authLab
	program string
	dials   bool
}

func (p authPeer) connect(ctx context.Context, c *authCase, auth sctp.Auth, args ...string) (*sctp.Conn, *lab.Proc, error) {
	cfg := sctp.Config{Auth: &auth, RTOInitial: 300 * time.Millisecond, RTOMin: 200 * time.Millisecond, RTOMax: time.Second}
	argv := append([]string{p.program, "-l", authTheirs, "-p", fmt.Sprint(c.ours.Port)}, args...)
	for _, chunk := range auth.Chunks {
		argv = append(argv, "-C", fmt.Sprint(uint8(chunk)))
	}
	ln, err := sctp.Listen(c.node, c.ours, cfg)
	c.must(err)
	c.Cleanup(func() { ln.Close() })
	if p.dials {
		peer := p.start(c.T, append(argv, "-r", authOurs)...)
		conn, err := ln.AcceptSCTP(ctx)
		return conn, peer, err
	}
	peer := p.start(c.T, argv...)
	peer.WaitFor("listening")
	conn, err := ln.Dial(ctx, c.theirs)
	return conn, peer, err
}

// run has body use an association on which both sides require auth.Chunks.
func (p authPeer) run(t *testing.T, auth sctp.Auth, args []string, body func(*authCase, *sctp.Conn)) *authCase {
	c := p.newCase(t)
	conn, peer, err := p.connect(c.ctx, c, auth, args...)
	c.must(err)
	body(c, conn)
	c.must(conn.Shutdown(c.ctx))
	peer.Succeed()
	return c
}

func (c *authCase) wantOnBothSides(filter, field, want string) {
	c.Helper()
	c.wantSent(filter, field, want, want)
}

func (c *authCase) wantNoFailures(conn *sctp.Conn) {
	c.Helper()
	if n := conn.Stats().AuthFailures; n > 0 {
		c.Errorf("%d of the peer's chunks failed", n)
	}
}

var (
	authData  = []sctp.ChunkType{sctp.ChunkData}
	authSizes = []int{1, 3, 100, 1400, 1452, 9000}
	authKeys  = map[sctp.KeyID][]byte{7: []byte("seven")}
	authSeven = []string{"-x", "set 7 seven", "-x", "use 7"}
)

func (p authPeer) testHMAC(t *testing.T, hmacs []sctp.HMAC, args []string, want string) {
	c := p.run(t, sctp.Auth{Chunks: authData, HMACs: hmacs}, args, func(c *authCase, conn *sctp.Conn) {
		c.echo(conn, authTraffic(60, authSizes...), nil)
		c.wantNoFailures(conn)
	})
	c.wantOnBothSides("sctp.chunk_type == 0", "sctp.hmac_id", want)
}

func (p authPeer) testEveryChunk(t *testing.T) {
	// The list is of odd length, so its padding must stay out of the key.
	auth := sctp.Auth{Keys: authKeys, ActiveKey: 7, Chunks: []sctp.ChunkType{
		sctp.ChunkData, sctp.ChunkSack, sctp.ChunkHeartbeat, sctp.ChunkHeartbeatAck, sctp.ChunkError,
		sctp.ChunkShutdown, sctp.ChunkShutdownAck, sctp.ChunkCookieEcho, sctp.ChunkCookieAck,
	}}
	c := p.run(t, auth, authSeven, func(c *authCase, conn *sctp.Conn) {
		c.echo(conn, authTraffic(60, authSizes...), nil)
		c.wantNoFailures(conn)
	})
	c.wantOnBothSides("sctp.chunk_type in {0, 3, 7, 8, 10, 11}", "sctp.shared_key_id", "7")
	lab.CheckCapture(t, c.pcap, "sctp.hmac_id")
}

func (p authPeer) testKeyChange(t *testing.T) {
	c := p.run(t, sctp.Auth{Chunks: authData, Keys: authKeys, ActiveKey: 7}, authSeven, func(c *authCase, conn *sctp.Conn) {
		c.must(conn.SetKey(65535, []byte("last")))
		c.echo(conn, authCommand("set 65535 last"), nil)
		half := authTraffic(200, authSizes...)
		c.echo(conn, slices.Concat(half, authCommand("use 65535"), authTraffic(3, 100), authTraffic(3, 9000)), func(i int) error {
			if i != len(half)/2 {
				return nil
			}
			return conn.UseKey(65535)
		})
		c.echo(conn, half, nil)
		c.must(conn.Flush(c.ctx))
		c.must(conn.DeleteKey(7))
		c.echo(conn, authCommand("delete 7"), nil)
		c.echo(conn, authTraffic(20, authSizes...), nil)
		c.wantNoFailures(conn)
	})
	c.wantOnBothSides("sctp.chunk_type == 0", "sctp.shared_key_id", "65535 7")
}

// Each side drops what is signed with a wrong key, until the key is put right.
func (p authPeer) testWrongKey(t *testing.T) {
	p.run(t, sctp.Auth{Chunks: authData, Keys: authKeys, ActiveKey: 7}, authSeven, func(c *authCase, conn *sctp.Conn) {
		c.echo(conn, authCommand("set 8 eight"), nil)
		c.must(errors.Join(conn.SetKey(8, []byte("wrong")), conn.UseKey(8)))
		before, message := conn.Status().Counters, authTraffic(1, 100)
		c.must(conn.Send(c.ctx, message[0]))
		lab.Eventually(t, "two timeouts", func() bool { return conn.Status().Counters.Timeouts >= before.Timeouts+2 })
		if conn.Queued() == 0 {
			t.Error("the peer took DATA under a wrong key")
		}
		c.must(conn.SetKey(8, []byte("eight")))
		c.expect(conn, message)

		c.must(errors.Join(conn.UseKey(7), conn.SetKey(8, []byte("wrong")), conn.Send(c.ctx, authCommand("use 8")[0])))
		lab.Eventually(t, "two failures", func() bool { return conn.Stats().AuthFailures >= 2 })
		if status := conn.Status(); status.Counters.MessagesReceived != before.MessagesReceived+1 {
			t.Error("we took DATA under a wrong key")
		}
		c.must(conn.SetKey(8, []byte("eight")))
		c.expect(conn, authCommand("use 8"))
	})
}

func (p authPeer) testWrongKeyAtCookieEcho(t *testing.T) {
	c := p.newCase(t)
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	// Give up once the handshake has been tried for a while.
	go func() {
		for ctx.Err() == nil && c.node.Stats().PacketsReceived == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		time.AfterFunc(2*time.Second, cancel)
	}()
	auth := sctp.Auth{Chunks: []sctp.ChunkType{sctp.ChunkCookieEcho}, Keys: map[sctp.KeyID][]byte{7: []byte("wrong")}, ActiveKey: 7}
	if _, _, err := p.connect(ctx, c, auth, authSeven...); err == nil {
		t.Fatal("the association came up")
	}
	ours, theirs := "7", "" // a COOKIE ECHO, and no COOKIE ACK
	if p.dials {
		ours, theirs = theirs, ours
	}
	c.wantSent("sctp.chunk_type in {10, 11}", "sctp.shared_key_id", ours, theirs)
}

func (l *authLab) testAuth(t *testing.T, program string, hasSHA256 bool) {
	for role, dials := range map[string]bool{"dials": false, "serves": true} {
		p := authPeer{l, program, dials}
		t.Run(role, func(t *testing.T) {
			t.Run("SHA-1", func(t *testing.T) { p.testHMAC(t, []sctp.HMAC{sctp.HMACSHA1}, nil, "1") })
			if hasSHA256 {
				t.Run("SHA-256", func(t *testing.T) { p.testHMAC(t, nil, []string{"-H", "3", "-H", "1"}, "3") })
			} else {
				t.Run("falls back to SHA-1", func(t *testing.T) { p.testHMAC(t, nil, nil, "1") })
			}
			t.Run("every chunk", p.testEveryChunk)
			t.Run("key change", p.testKeyChange)
			t.Run("wrong key", p.testWrongKey)
			t.Run("wrong key at COOKIE ECHO", p.testWrongKeyAtCookieEcho)
		})
	}
}

func TestAuthWithLinux(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	linux := lab.BootLinux(t, ns)
	linux.Sh(t, "echo 1 > /proc/sys/net/sctp/auth_enable; modprobe --dirname /run sha256_generic")
	l := &authLab{ns: ns, start: func(t *testing.T, argv ...string) *lab.Proc {
		return linux.Start(t, "exec '"+strings.Join(argv, "' '")+"'")
	}}
	l.testAuth(t, lab.CC(t, "testdata/auth_linux.c", "-lsctp"), true)
}

func TestAuthWithUsrsctp(t *testing.T) {
	t.Parallel()
	newUsrsctpAuthLab(t).testAuth(t, lab.CC(t, "testdata/auth_peer.c", "-DUSRSCTP", "-lusrsctp"), false)
}
