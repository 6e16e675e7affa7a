//go:build linux

package daemon

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// A gtpPeer is a UDP socket on 127.0.0.2, beside a node on 127.0.0.1.
type gtpPeer struct {
	t *testing.T
	net.PacketConn
	port int
}

func newGTPPeer(t *testing.T) gtpPeer {
	port := freePort()
	conn := must(net.ListenPacket("udp4", fmt.Sprint("127.0.0.2:", port)))
	t.Cleanup(func() { conn.Close() })
	must(0, conn.SetDeadline(time.Now().Add(patience)))
	return gtpPeer{t, conn, port}
}

func gpdu(teid byte) string      { return "\x30\xff\x00\x01\x00\x00\x00" + string(teid) + "x" }
func endMarker(teid byte) string { return "\x30\xfe\x00\x00\x00\x00\x00" + string(teid) }

func (p gtpPeer) exchange(packet string, want ...string) {
	p.t.Helper()
	must(p.WriteTo([]byte(packet), &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: p.port}))
	for _, w := range want {
		buf := make([]byte, 100)
		if n, _, err := p.ReadFrom(buf); string(buf[:n]) != w {
			p.t.Fatalf("got %x, %v; want %x", buf[:n], err, w)
		}
	}
}

func relay(teid, peerTEID int) string {
	return fmt.Sprintf(`{"teid":%d,"peer":"127.0.0.2","peer_teid":%d,"relay":true}`, teid, peerTEID)
}

func TestTunnelsAreAddedChangedAndRemovedOverHTTP(t *testing.T) {
	peer := newGTPPeer(t)
	n := newNode(t, 1, freePort(), fmt.Sprintf("gtpu: {port: %d}", peer.port))
	n.call("GET /v1/tunnels", "", 200, "[]")
	n.call("PUT /v1/tunnels/t", relay(1, 2), 201, `"source":"api"`, `"local":"127.0.0.1"`)
	peer.exchange(gpdu(1), gpdu(2))
	n.call("PUT /v1/tunnels/t", `{"peer":"127.0.0.2","peer_teid":3,"qci":1,"relay":true}`, 200, `"teid":1,`, `"dscp":46`, `"received":1`)
	peer.exchange(gpdu(1), endMarker(2), gpdu(3))

	n.call("PUT /v1/tunnels/u", relay(1, 4), 409, "is taken by tunnel t")
	n.call("PUT /v1/tunnels/t", `{"teid":"x"}`, 400, "teid: ")
	n.call("PUT /v1/tunnels/t", strings.Repeat(" ", 1<<16)+relay(1, 4), 413)
	n.call("POST /v1/tunnels/t", "", 405, "DELETE, GET, PUT")
	n.call("GET /status", "", 404, "/v1/status")
	peer.exchange(gpdu(1), gpdu(3))

	if text := n.call("PUT /v1/tunnels/u", `{"peer":"127.0.0.2","peer_teid":3,"relay":true}`, 201); strings.Contains(text, `"teid":0`) {
		t.Errorf("no TEID was chosen: %s", text)
	}
	n.call("DELETE /v1/tunnels/t", "", 204)
	n.call("DELETE /v1/tunnels/t", "", 404)
	n.call("GET /v1/status", "", 200, `"counters":{"tunnels":1`)
}

func TestNeighboursAreAddedAndRemovedOverHTTP(t *testing.T) {
	port := freePort()
	b := newNode(t, 2, port, "gtpu: {enabled: false}\ninterfaces: {profile: ng, accept_unknown: true}")
	a := newNode(t, 1, port, "gtpu: {enabled: false}\ninterfaces: {profile: ng}")
	a.call("PUT /v1/neighbours/amf", `{"addresses":["127.0.0.2"]}`, 201, `"port":38412`)
	b.waitLog("neighbour is up", 1)
	b.call("GET /v1/neighbours", "", 200, `"source":"learnt"`)
	b.connect().put(`{"type":"send","neighbour":"127.0.0.1:38412"}`, "x").expect(ok)

	a.call("PUT /v1/neighbours/twin", `{"addresses":["127.0.0.2"]}`, 409, "is taken by neighbour amf")
	a.call("PUT /v1/tunnels/t", relay(1, 2), 400, "GTP-U is not enabled")
	a.waitLog("neighbour is up", 1)
	a.call("PUT /v1/neighbours/amf", `{"addresses":["127.0.0.2"],"passive":true}`, 200, `"state":"up"`, `"id":1,`)
	status := a.status()
	requireParts(t, status.Text(time.Now()), "NEIGHBOUR", "ng/1", "active, primary")
	a.call("DELETE /v1/neighbours/amf", "", 204)
	b.waitLog("cause=shutdown", 1)

	// A neighbour that is given a name takes the place of the learnt one.
	a.call("PUT /v1/neighbours/amf", `{"addresses":["127.0.0.2"]}`, 201)
	b.waitLog("neighbour is up", 2)
	b.call("PUT /v1/neighbours/gnb", `{"addresses":["127.0.0.1"],"passive":true}`, 201)
	b.waitLog(`"neighbour is up" interface=ng neighbour=gnb`, 1)
}

func TestAReloadAppliesOnlyTheDifferenceBetweenTheFiles(t *testing.T) {
	peer := newGTPPeer(t)
	file := func(extra string, peerTEIDs ...int) string {
		text := fmt.Sprintf("%s\ngtpu: {port: %d}\ntunnels:\n", extra, peer.port)
		for i, teid := range peerTEIDs {
			text += fmt.Sprintf("- {\"name\":\"f%d\",%s\n", i+1, relay(i+1, teid)[1:])
		}
		return text
	}
	n := newNode(t, 1, freePort(), file("", 11, 12, 13))
	n.call("PUT /v1/tunnels/f1", relay(1, 21), 200)
	n.call("PUT /v1/tunnels/api", relay(4, 24), 201)
	peer.exchange(gpdu(1), endMarker(11), gpdu(21))

	n.configure(file("pcap: x\ndscp_map: {dscp: 5}", 11, 32))
	n.call("POST /v1/reload", "", 200, `"tunnels":{"changed":["f2"],"removed":["f3"]},"needs_restart":["pcap"]`)
	peer.exchange(gpdu(2), endMarker(12), gpdu(32))

	for text, cause := range map[string]string{
		"tunels: 1":              "n.yaml:5: unknown key",
		file("", 41, 42, 43, 44): "is taken by tunnel api",
		file("interfaces: {profile: xn}\nneighbours: {name: n, addresses: 127.0.0.2}", 41): "changes to interfaces, which need a restart",
	} {
		n.configure(text)
		n.call("POST /v1/reload", "", 409, cause)
		n.call("GET /v1/status", "", 200, cause, `"needs_restart":["pcap"]`, `"dscp":5`)
		peer.exchange(gpdu(1), gpdu(21))
		peer.exchange(gpdu(2), gpdu(32))
		peer.exchange(gpdu(4), gpdu(24))
	}
	n.head = ""
	n.configure(n.call("GET /v1/config", "", 200, `"name":"api"`, `"peer_teid":21`))
	if text := n.call("POST /v1/reload", "", 200); strings.Contains(text, "needs_restart") {
		t.Errorf("the settings in force, saved as the file, gave %s", text)
	}
}

func TestASecondNodeIsRefusedAndTheFirstGoesOn(t *testing.T) {
	n := newNode(t, 1, freePort(), "gtpu: {enabled: false}")
	requireParts(t, fmt.Sprint(Run(t.Context(), n.path("n.yaml"), nil, io.Discard)), n.path("c")+" is in use by a running process")
	n.call("GET /v1/status", "", 200)
	for _, name := range []string{"c", "s"} {
		if mode := must(os.Stat(n.path(name))).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %v", name, mode)
		}
	}
}

func TestTheServiceManagerIsToldWhenTheNodeIsReady(t *testing.T) {
	path := filepath.Join(t.TempDir(), "n")
	conn := must(net.ListenPacket("unixgram", path))
	defer conn.Close()
	must(0, conn.SetDeadline(time.Now().Add(patience)))
	t.Setenv("NOTIFY_SOCKET", path)
	newNode(t, 1, freePort(), "gtpu: {enabled: false}")
	buf := make([]byte, 100)
	if n, _, err := conn.ReadFrom(buf); string(buf[:n]) != "READY=1" {
		t.Errorf("got %q, %v", buf[:n], err)
	}
}

func TestMetricsAreDocumentedAndBounded(t *testing.T) {
	peer := newGTPPeer(t)
	n := newNode(t, 1, freePort(), fmt.Sprintf("metrics: {listen: '127.0.0.1:0'}\nlog: {format: json}\ninterfaces: {profile: xn}\ngtpu: {port: %d}", peer.port))
	address := regexp.MustCompile(`"metrics":"(.*?)"`).FindStringSubmatch(n.logged())[1]
	get := func(route string) string {
		resp := must(http.Get("http://" + address + route))
		defer resp.Body.Close()
		return resp.Status + "\n" + string(must(io.ReadAll(resp.Body)))
	}
	series := func() []string { return regexp.MustCompile(`(?m)^tnl_\S+`).FindAllString(get("/metrics"), -1) }
	before := series()
	n.call("PUT /v1/tunnels/t", relay(1, 2), 201)
	n.call("PUT /v1/neighbours/n", `{"addresses":"127.0.0.2","passive":true}`, 201)
	peer.exchange(gpdu(1), gpdu(2))
	requireParts(t, get("/healthz"), "200 OK")
	requireParts(t, get("/metrics"), "tnl_gtpu_tunnels 1", `tnl_neighbours{interface="xn",state="down"} 1`, `tnl_gtpu_packets_total{direction="received"} 1`)
	if after := series(); !slices.Equal(before, after) {
		t.Errorf("the series went from %v to %v", before, after)
	}
	doc := string(must(os.ReadFile("../../../../docs/node.md")))
	for _, s := range before {
		if name, _, _ := strings.Cut(s, "{"); !strings.Contains(doc, "`"+name+"`") {
			t.Errorf("docs/node.md lacks %s", name)
		}
	}

	// Error Indications for the tunnel's remote end, as many as a peer likes.
	for range 100 {
		peer.exchange("\x32\x1a\x00\x10\x00\x00\x00\x00\x00\x00\x00\x00" + "\x10\x00\x00\x00\x02" + "\x85\x00\x04\x7f\x00\x00\x02")
		peer.exchange(gpdu(1), gpdu(2))
	}
	lines := strings.Count(n.logged(), "does not know the tunnel")
	requireParts(t, get("/metrics"), fmt.Sprintln("tnl_log_suppressed_total", 100-lines))
	if lines == 0 || lines == 100 {
		t.Errorf("%d lines were logged", lines)
	}
}
