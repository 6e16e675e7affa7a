//go:build linux

package daemon

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/control"
	"github.com/tnlstack/tnl/cmd/tnl/internal/frame"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
)

// These tests run real nodes, with no privilege, on 127.0.0.1 and 127.0.0.2.

const patience = time.Minute

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func eventually(t *testing.T, what string, cond func() bool) {
	t.Helper()
	for start := time.Now(); !cond(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func freePort() int {
	conn := must(net.ListenPacket("udp4", "127.0.0.1:0"))
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).Port
}

type testNode struct {
	t         *testing.T
	dir, head string
	stop      func() error

	mu  sync.Mutex
	log strings.Builder
}

// newNode starts a node on 127.0.0.host. rest ends its file.
func newNode(t *testing.T, host, udpPort int, rest string) *testNode {
	n := &testNode{t: t, dir: must(os.MkdirTemp("", "tnl"))} // t.TempDir is too long for a socket
	t.Cleanup(func() { os.RemoveAll(n.dir) })
	n.head = fmt.Sprintf("version: 1\nlink: udp:%d\naddresses: 127.0.0.%d\nsockets: {control: c, signalling: s}\n", udpPort, host)
	n.configure(rest)
	n.start()
	return n
}

// newPair starts two nodes whose neighbours are "b" and "a".
func newPair(t *testing.T) (a, b *testNode) {
	const rest = "shutdown_timeout: 1s\ngtpu: {enabled: false}\ninterfaces: {profile: xn}\nneighbours:\n- {name: %s, addresses: 127.0.0.%d, passive: %v}\n"
	port := freePort()
	b = newNode(t, 2, port, fmt.Sprintf(rest, "a", 1, true))
	a = newNode(t, 1, port, fmt.Sprintf(rest, "b", 2, false))
	a.waitLog("neighbour is up", 1)
	b.waitLog("neighbour is up", 1)
	return a, b
}

func (n *testNode) path(name string) string { return filepath.Join(n.dir, name) }

func (n *testNode) configure(rest string) {
	must(0, os.WriteFile(n.path("n.yaml"), []byte(n.head+rest), 0o600))
}

func (n *testNode) start() {
	ctx, cancel := context.WithCancel(context.Background())
	done, before := make(chan error, 1), strings.Count(n.logged(), "listening")
	go func() { done <- Run(ctx, n.path("n.yaml"), nil, n) }()
	stop := sync.OnceValue(func() error { cancel(); return <-done })
	n.stop = stop
	n.t.Cleanup(func() {
		if err := stop(); err != nil || n.t.Failed() {
			n.t.Errorf("the node ended with %v, and logged:\n%s", err, n.logged())
		}
	})
	eventually(n.t, "the node", func() bool { return len(done) > 0 || strings.Count(n.logged(), "listening") > before })
}

func (n *testNode) Write(p []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(p)
}

func (n *testNode) logged() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
}

func (n *testNode) waitLog(text string, times int) {
	n.t.Helper()
	eventually(n.t, text, func() bool { return strings.Count(n.logged(), text) >= times })
}

// call makes a request such as "GET /v1/status", and requires a status and parts of the answer.
func (n *testNode) call(request, body string, status int, parts ...string) string {
	n.t.Helper()
	method, route, _ := strings.Cut(request, " ")
	resp := must(control.Client(n.path("c")).Do(must(http.NewRequest(method, "http://node"+route, strings.NewReader(body)))))
	defer resp.Body.Close()
	text := string(must(io.ReadAll(resp.Body)))
	if resp.StatusCode != status {
		n.t.Fatalf("%s: got %s and %s, want %d", request, resp.Status, text, status)
	}
	requireParts(n.t, text, parts...)
	return text
}

func requireParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%s\nlacks %s", text, part)
		}
	}
}

func (n *testNode) status() (s nodestate.Node) {
	must(0, json.Unmarshal([]byte(n.call("GET /v1/status", "", 200)), &s))
	return s
}

// An app is a connection to the signalling socket.
type app struct {
	t *testing.T
	net.Conn
	r *bufio.Reader
}

func (n *testNode) connect() *app {
	conn := must(net.Dial("unix", n.path("s")))
	n.t.Cleanup(func() { conn.Close() })
	must(0, conn.SetDeadline(time.Now().Add(patience)))
	a := &app{n.t, conn, bufio.NewReader(conn)}
	a.expect(`{"type":"hello","version":1}`)
	return a
}

func (a *app) put(header, payload string) *app {
	w := bufio.NewWriter(a.Conn)
	must(0, frame.Write(w, json.RawMessage(header), []byte(payload)))
	must(0, w.Flush())
	return a
}

// expect reads a frame, and requires parts of its header.
func (a *app) expect(parts ...string) (header, payload string) {
	a.t.Helper()
	f, err := frame.Read(a.r)
	if err != nil {
		a.t.Fatalf("waiting for %v: %v", parts, err)
	}
	requireParts(a.t, string(f.Header), parts...)
	return string(f.Header), string(f.Payload)
}

func (a *app) receive(parts ...string) (header, payload string) {
	a.t.Helper()
	return a.put(`{"type":"receive"}`, "").expect(parts...)
}

// numbered returns a message of 32 KiB.
func numbered(i int) string { return fmt.Sprintf("%-32768d", i) }

// flood sends from a until every queue to b's absent application is full.
func flood(a, b *testNode, sender *app) (sent int) {
	eventually(a.t, "full queues", func() bool {
		full := b.status().Applications.Full
		for ; sent < 1000; sent++ {
			if header, _ := sender.put(`{"type":"send","neighbour":"b","ue":1,"no_wait":true}`, numbered(sent)).expect(); header != `{"type":"ok"}` {
				requireParts(a.t, header, `"code":"full"`)
				const inboxes, window, queue = 5 << 20, 1 << 20, 1 << 20
				return full && sent*len(numbered(0)) > inboxes+window+queue*3/4
			}
		}
		a.t.Fatal("nothing holds the sender back")
		return false
	})
	return sent
}
