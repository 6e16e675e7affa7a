package nodeconfig

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func readText(t *testing.T, text string) (*Config, error) {
	path := filepath.Join(t.TempDir(), "n.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path)
}

func mustRead(t *testing.T, text string) *Config {
	t.Helper()
	c, err := readText(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func fixture(t *testing.T, name string) string {
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestVersion1MeansTheSameHoweverItIsSaved(t *testing.T) {
	file, want := fixture(t, "version1.yaml"), fixture(t, "version1.checked.yaml")
	windows := "\ufeff" + strings.ReplaceAll(file, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))
	for name, text := range map[string]string{"plain": file, "BOM and CRLF": windows, "UTF-16": string(wide), "as printed": want} {
		if got, err := mustRead(t, text).YAML(); err != nil || string(got) != want {
			t.Errorf("%s: got %v and\n%s", name, err, got)
		}
	}
}

func TestMistakesNameTheirLineAndCause(t *testing.T) {
	const head = "version: 1\nlink: udp\naddresses: 192.0.2.1\n"
	const relay = "peer: 192.0.2.2, peer_teid: 1, relay: true}"
	for text, want := range map[string]string{
		"neighbors: []":                                     `4: unknown key "neighbors" (did you mean "neighbours"?)`,
		"mtu: 1400":                                         "4: mtu: the link udp:9899 uses the host's own",
		"log: {level: wran}":                                `4: level: unknown value "wran" (did you mean "warn"?)`,
		"sockets: {control: s, signalling: ./s}":            "4: signalling: this is the control socket too",
		"gtpu: {echo_interval: 5s}":                         "4: echo_interval: TS 29.281 wants at least 60s",
		"gtpu: {addresses: 192.0.2.9}":                      "4: addresses: 192.0.2.9 is not one of the node's",
		"dscp_map: {dscp: 64}":                              "4: dscp: 64 is too high",
		"interfaces: {profile: x2, port: 1}":                "4: port: x2 always uses 36422",
		"interfaces:\n- profile: x2\n- profile: en-dc":      "6: the SCTP port 192.0.2.1:36422 is taken by the entry on line 5",
		"interfaces: {profile: xn, sctp: {streams: 1}}":     "4: streams: use at least 2",
		"neighbours: {name: a, addresses: 192.0.2.2}":       "4: the node has no interface",
		"tunnels: {name: a, " + relay:                       `4: the key "teid" is missing`,
		"tunnels: {name: a, teid: 0, " + relay:              "4: teid: 0 is reserved",
		"tunnels: {name: a, teid: 0x100000000, " + relay:    "from 0 to 4294967295",
		"tunnels: {name: a/b, teid: 1, " + relay:            "4: name: a tunnel needs a name",
		"tunnels: {name: a, teid: 1, qfi: 64, " + relay:     "4: qfi: 64 is too high",
		"tunnels: {name: a, teid: 1}":                       "4: say where the tunnel's packets go",
		"tunnels: {name: a, teid: 1, inner: {device: a b}}": `4: device: "a b" is not a device name`,

		"tunnels:\n- {name: a, teid: 16, " + relay + "\n- {name: b, teid: 0x10, " + relay:           "6: TEID 0x00000010 on 192.0.2.1 is taken by the entry on line 5",
		"tunnels: {name: a, teid: 1, peer: '::1', peer_teid: 1, relay: true}":                       "4: peer: the node has no GTP-U address of this IP version",
		"tunnels: {name: a, teid: 1, peer: 192.0.2.2, relay: true}":                                 `4: "peer" and "peer_teid" go together`,
		"interfaces: {profile: xn}\nneighbours: {name: a, addresses: 192.0.2.1}":                    "5: addresses: 192.0.2.1 is this node itself",
		"interfaces: {profile: xn}\nneighbours: {name: a, interface: xm, addresses: 192.0.2.2}":     `5: interface: unknown interface "xm" (did you mean "xn"?)`,
		"interfaces: {profile: xn}\nneighbours: {name: a, peer_name: a.test, addresses: 192.0.2.2}": "5: peer_name: it has no effect",
	} {
		if _, err := readText(t, head+text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngot %v\nwant one line with %s", text, err, want)
		}
	}
	_, err := readText(t, head+"interfaces:\n  profile: xn\n  dtls:\n    cert: a\n    key: b\n    ca: c")
	for _, want := range []string{"n.yaml:7: cert: open", "n.yaml:8: key: open", "n.yaml:9: ca: open"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAReloadTakesSomeKeysAndNamesTheRest(t *testing.T) {
	file := fixture(t, "version1.yaml")
	running := mustRead(t, file)
	if _, keys := running.Reloaded(mustRead(t, "# moved down\n"+file)); keys != nil {
		t.Errorf("a comment changed %v", keys)
	}
	edits := strings.NewReplacer("1400", "1450", "dscp: 40", "dscp: 8", "level: warn", "level: debug", "0x2A", "0x2B")
	next := mustRead(t, edits.Replace(file))
	merged, keys := running.Reloaded(next)
	if !slices.Equal(keys, []string{"mtu", "interfaces"}) || merged.MTU != 1400 || merged.Log != next.Log || merged.Tunnels[0].TEID != 0x2b {
		t.Errorf("got %v and %+v", keys, merged)
	}
}

func TestRequestsFollowTheRulesOfTheFile(t *testing.T) {
	c := mustRead(t, Example)
	got, err := c.ParseTunnel("t", []byte("{\n\t\"teid\": \"0x2a\", \"peer\": \"127.0.0.2\", \"peer_teid\": 7, \"allow\": [\"127.0.0.0\\/8\"], \"relay\": true}"))
	if err != nil || got.Name != "t" || got.TEID != 42 || got.Local != c.Addresses[0] || got.Allow[0].Bits() != 8 {
		t.Errorf("got %+v, %v", got, err)
	}
	for body, want := range map[string]string{
		``: "not JSON", `teid: 1`: "not JSON", `[]`: "expected keys and values", `{"name":"u"}`: "differs from the one in the URL",
		`{"teld":1}`: `invalid tunnel: unknown key "teld" (did you mean "teid"?)`,
	} {
		if _, err := c.ParseTunnel("t", []byte(body)); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", body, err, want)
		}
	}
}
