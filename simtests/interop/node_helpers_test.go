//go:build interop && linux

package interop

import (
	"bufio"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// A nodeSite is a namespace with a tnl node on a TUN link, and an application.
//
//	a: 203.0.113.11 ── wire0 ── 203.0.113.21 :b   X2, and Xn under DTLS: primary
//	   203.0.113.12 ── wire1 ── 203.0.113.22      their other path, and the tunnel
type nodeSite struct {
	t         *testing.T
	ns        *lab.Netns
	dir       string
	self      int // 1 or 2
	node, app *lab.Proc
	ledger    nodeLedger
}

const nodeSiteConfig = `version: 1
link: tun:tnl0
addresses: [203.0.113.%[1]d1, 203.0.113.%[1]d2]
sockets: {control: control.sock, signalling: signalling.sock}
metrics: {listen: "127.0.0.1:9132"}
interfaces:
  - profile: x2
  - profile: xn
    dtls: {cert: node.crt, key: node.key, ca: ca.crt}
neighbours:
  - {name: enb, interface: x2, addresses: [203.0.113.%[2]d1, 203.0.113.%[2]d2]}
  - {name: gnb, interface: xn, addresses: [203.0.113.%[2]d1, 203.0.113.%[2]d2], peer_name: node%[2]d.example}
%[3]s
tunnels:
  - name: ue
    local: 203.0.113.%[1]d2
    teid: 0x%[1]d00
    peer: 203.0.113.%[2]d2
    peer_teid: 0x%[2]d00
    inner: {device: gtp0, addresses: [10.45.0.%[1]d/24]}
%[4]s
`

// nodeNeighbours are each site's names for the other.
var nodeNeighbours = []string{"enb", "gnb"}

func newNodeSites(t *testing.T) (a, b *nodeSite) {
	a = &nodeSite{t: t, ns: lab.NewNetns(t), dir: lab.Dir(t), self: 1}
	b = &nodeSite{t: t, ns: lab.NewNetns(t), dir: lab.Dir(t), self: 2}
	for i, subnet := range []string{"192.0.2.", "198.51.100."} {
		wire := fmt.Sprint("wire", i)
		lab.Veth(t, lab.End{Netns: a.ns, Name: wire, Addrs: []string{subnet + "1/24"}}, lab.End{Netns: b.ns, Name: wire, Addrs: []string{subnet + "2/24"}})
		a.ns.Sh(t, fmt.Sprintf("ip route add 203.0.113.2%d via %s2", i+1, subnet))
		b.ns.Sh(t, fmt.Sprintf("ip route add 203.0.113.1%d via %s1", i+1, subnet))
	}
	ca := pki.NewCA("ca")
	for _, s := range []*nodeSite{a, b} {
		cert := ca.Issue(fmt.Sprintf("node%d.example", s.self))
		key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
		if err != nil {
			t.Fatal(err)
		}
		s.write("ca.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.Root.Raw}))
		s.write("node.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]}))
		s.write("node.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
		s.configure("", "")
	}
	return a, b
}

func (s *nodeSite) path(name string) string { return filepath.Join(s.dir, name) }

func (s *nodeSite) write(name string, data []byte) {
	if err := os.WriteFile(s.path(name), data, 0o644); err != nil {
		s.t.Fatal(err)
	}
}

// configure writes the file, with further lines in its two lists.
func (s *nodeSite) configure(neighbours, tunnels string) {
	s.write("node.yaml", fmt.Appendf(nil, nodeSiteConfig, s.self, 3-s.self, neighbours, tunnels))
}

func (s *nodeSite) command(words ...string) []string {
	return append(append([]string{lab.TNL(s.t), "node"}, words...), "--config", s.path("node.yaml"))
}

func (s *nodeSite) startNode() {
	s.node = s.ns.Start(s.t, s.command()...)
	s.node.WaitFor("listening")
}

func (s *nodeSite) startApplication() {
	s.write("ledger", nil)
	file, err := os.Open(s.path("ledger"))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { file.Close() })
	s.ledger = nodeLedger{file: bufio.NewReader(file), books: map[string][]int{}}
	argv := []string{"env", "PYTHONPATH=../../contrib", "python3", "-B", "testdata/node_traffic.py", s.path("signalling.sock"), s.path("ledger")}
	s.app = s.ns.Start(s.t, append(argv, nodeNeighbours...)...)
}

// expect waits until the application has had an event from each neighbour.
func (s *nodeSite) expect(event string) {
	first := s.app.WaitFor("^[eg]nb " + event)
	s.app.WaitFor("^[^" + first[:1] + "]nb " + event)
}

// metrics returns each series by its name and labels.
func (s *nodeSite) metrics() map[string]float64 {
	values := map[string]float64{}
	for line := range strings.Lines(s.ns.Run(s.t, "curl", "--noproxy", "*", "-fsS", "http://127.0.0.1:9132/metrics")) {
		if words := strings.Fields(line); len(words) == 2 {
			values[words[0]], _ = strconv.ParseFloat(words[1], 64)
		}
	}
	return values
}

// A nodeLedger follows the file in which an application notes each message.
type nodeLedger struct {
	file    *bufio.Reader
	partial string
	books   map[string][]int // the numbers under "sent enb", "message gnb" and so on
}

func (l *nodeLedger) read(fate, neighbour string) []int {
	for {
		text, err := l.file.ReadString('\n')
		if l.partial += text; err != nil {
			return l.books[fate+" "+neighbour]
		}
		cut := strings.LastIndexByte(l.partial, ' ')
		number, _ := strconv.Atoi(strings.TrimSpace(l.partial[cut:]))
		l.books[l.partial[:cut]] = append(l.books[l.partial[:cut]], number)
		l.partial = ""
	}
}
