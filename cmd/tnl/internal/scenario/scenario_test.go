package scenario

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/stack"
)

// play runs a scenario, and returns its trace, timeline and capture.
func play(t *testing.T, name string, o Options) (*trace.Trace, string, []byte) {
	t.Helper()
	s, err := Load(name)
	if err != nil {
		t.Fatal(err)
	}
	var pcap, text bytes.Buffer
	if o.Capture, err = stack.NewCapture(&pcap); err != nil {
		t.Fatal(err)
	}
	got, err := s.Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	if err := got.WriteText(&text); err != nil {
		t.Fatal(err)
	}
	return got, text.String(), pcap.Bytes()
}

func TestBuiltInScenariosPass(t *testing.T) {
	for _, name := range Names() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(3) {
				got, text, _ := play(t, name, Options{Seed: seed})
				if !got.Passed || len(got.Expectations) == 0 || got.Title == "" {
					t.Fatalf("\n%s", text)
				}
				if testing.Short() {
					break
				}
			}
		})
	}
}

// unrepeatable names the built-in scenarios whose captures hold randomness
// that does not come from the seed.
var unrepeatable = map[string]bool{"xn-dtls": true}

func TestOneSeedGivesOneCapture(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, name := range Names() {
		if unrepeatable[name] || (testing.Short() && name != "failover") {
			continue
		}
		runtime.GOMAXPROCS(1)
		_, text, pcap := play(t, name, Options{Seed: 7})
		runtime.GOMAXPROCS(8)
		_, textAgain, pcapAgain := play(t, name, Options{Seed: 7, Detail: true})
		if text != textAgain || !bytes.Equal(pcap, pcapAgain) {
			t.Errorf("%s: two runs of one seed differ", name)
		}
		if _, _, other := play(t, name, Options{Seed: 8}); bytes.Equal(pcap, other) {
			t.Errorf("%s: the seed changes nothing", name)
		}
	}
}

// pair is seven lines to which tests add.
const pair = `version: 1
duration: 10s
nodes: [a, b, c]
links:
  - name: wire
    nodes: {a: 192.0.2.1/24, b: 192.0.2.2/24}
    delay: 1ms
`

const flow = "traffic: {name: flow, kind: gtpu, from: a, to: b, interval: 100ms}\n"

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestActionsTakeEffect(t *testing.T) {
	for actions, lost := range map[string]string{
		"{at: 1050ms, cut: wire}, {at: 2050ms, restore: wire}":                         "10",
		"{at: 1050ms, cut: wire, from: a}, {at: 2050ms, restore: wire}":                "10",
		"{at: 1050ms, cut: wire, to: a}":                                               "0",
		"{at: 1050ms, crash: b}, {at: 2050ms, reboot: b}":                              "10",
		"{at: 1050ms, partition: [[a], [b]]}, {at: 2050ms, partition: []}":             "10",
		"{at: 1050ms, change: wire, loss: 100%}, {at: 2050ms, change: wire, delay: 0}": "79",
	} {
		file := pair + flow + "actions: [" + actions + "]\nexpect: {result: lost, of: flow, is: " + lost + "}"
		if got, text, _ := play(t, write(t, file), Options{}); !got.Passed {
			t.Errorf("%s:\n%s", actions, text)
		}
	}
}

func TestSCTPTrafficRecovers(t *testing.T) {
	for _, c := range []struct{ actions, expect string }{
		{"{at: 2050ms, reboot: a}", "{event: restart, node: b, is: 1}, {event: down, is: 0}"},
		{"{at: 2050ms, reboot: b}", "{event: down, node: a, is: 1}, {event: up, node: a, is: 2}, {result: handed_back, of: s, is: 1}"},
		{"{at: 2s, shutdown: s}", "{event: down, says: shut down, is: 2}, {event: resumed, after: 3s}"},
		{"{at: 2s, abort: s}", "{event: down, says: as the scenario says, node: b}, {event: resumed, after: 3s}"},
		{"{at: 2s, crash: b}, {at: 5s, reboot: b}", "{event: resumed, after: 5s}, {result: handed_back, of: s, min: 30}"},
	} {
		file := pair + "traffic: {name: s, kind: sctp, from: a, to: b}\nactions: [" + c.actions + "]\n" +
			"expect: [{result: lost, of: s, is: 0}, " + c.expect + "]"
		if got, text, _ := play(t, write(t, file), Options{}); !got.Passed {
			t.Errorf("%s:\n%s", c.actions, text)
		}
	}
}

func TestACrashedSenderIsHandedNothingBack(t *testing.T) {
	file := pair + "traffic: {name: s, kind: sctp, from: a, to: b}\nactions: [{at: 1050ms, cut: wire}, {at: 2050ms, crash: a}]\n" +
		"expect: [{result: lost, of: s, is: 10}, {result: handed_back, of: s, is: 0}]"
	if got, text, _ := play(t, write(t, file), Options{}); !got.Passed {
		t.Errorf("\n%s", text)
	}
}

func TestExpectationsCanFail(t *testing.T) {
	for expect, want := range map[string]bool{
		"{result: sent, of: flow, is: 90}":                   true,
		"{result: sent, of: flow, min: 91}":                  false,
		"{result: longest_gap, of: flow, is: 1.1s}":          true,
		"{result: longest_gap, of: flow, max: 1s}":           false,
		"{result: rate, of: flow, min: 1Mbit/s}":             false,
		"{event: resumed, node: b, after: 2s, before: 2.2s}": true,
		"{event: resumed, node: a}":                          false,
		"{event: resumed, after: 3s}":                        false,
		"{event: resumed, before: 2s}":                       false,
		"{event: resumed, says: 1.1s, of: flow}":             true,
		"{event: resumed, says: 2s}":                         false,
		"{event: cut, is: 0}":                                false,
	} {
		file := pair + flow + "actions: [{at: 1050ms, cut: wire}, {at: 2050ms, restore: wire}]\nexpect: " + expect
		if got, text, _ := play(t, write(t, file), Options{}); got.Passed != want || got.Expectations[0].Line != 10 {
			t.Errorf("%s:\n%s", expect, text)
		}
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"    los: 1%", `:8: unknown key "los" (did you mean "loss"?`},
		{"    path_mtu: 9", ":8: path_mtu: MTU 9 is not between"},
		{"  - {name: wire, nodes: {a: 10.0.0.1/8}}", `:8: name: there is a link "wire" already`},
		{"  - {name: x, nodes: {d: 10.0.0.1/8}}", `:8: d: unknown node "d"`},
		{"  - {name: x, nodes: {a: 10.0.0.1/8, b: 10.0.0.1/8}}", `:8: b: 10.0.0.1 on link "x" belongs to "a"`},
		{"  - {name: \"\\e[2J\", nodes: {a: 10.0.0.1/8}}", ":8: name: a name has"},
		{"nats: {name: n, inside: wire, outside: wire, public: 10.0.0.1}", ":8: a NAT needs two different links"},
		{"traffic: {kind: gtp}", `did you mean "gtpu"?`},
		{"traffic: {name: f, kind: gtpu, from: a, to: c}", `:8: to: node "c" is on none of the links`},
		{"traffic: {name: f, kind: gtpu, from: a, to: b, size: 1}", ":8: size: must be from 36"},
		{"traffic: {name: f, kind: gtpu, from: a, to: b, start: 11s}", ":8: start: 11s is not before"},
		{"traffic:\n- {name: f, kind: gtpu, from: a, to: b, teid: 1}\n- {name: g, kind: gtpu, from: a, to: b, teid: 0x1}", `:10: on node "b"`},
		{"traffic: {name: f, kind: sctp, from: a, to: b, preset: signaling}", `did you mean "signalling"?`},
		{"traffic:\n- {name: f, kind: sctp, from: a, to: b, port: 1}\n- {name: g, kind: sctp, from: a, to: b, port: 1}", `:10: on node "a"`},
		{flow + "actions: {at: 1s, abort: flow}", `:9: abort: traffic "flow" is not of kind sctp`},
		{"  - {name: x, nodes: {a: 10.0.0.1/24, c: 10.0.1.1/24}}\ntraffic: {name: f, kind: gtpu, from: a, to: c}", `:9: no link leads from "a"`},
		{"actions: {cut: wire}", `:8: actions: expected the key "at"`},
		{"actions: {at: 11s, cut: wire}", ":8: at: 11s is after the end"},
		{"actions: {at: 1s, cutt: wire}", `unknown action "cutt" (did you mean "cut"?`},
		{"actions: {at: 1s, cut: wire, from: c}", `:8: from: node "c" is not on link "wire"`},
		{"actions:\n- at: 1s\n  change: wire\n  burst_length: 0.1", ":11: burst_length:"},
		{flow + "expect: {result: lots, of: flow, is: 0}", `:9: result: unknown result "lots" (did you mean "lost"?`},
		{flow + "expect: {result: lost, of: flow}", ":9: say what it should be"},
		{flow + "expect: {result: longest_gap, of: flow, max: 5}", `:9: max: "5" is not a duration`},
		{flow + "expect: {event: rebot, max: 0}", `did you mean "reboot"?`},
	} {
		if _, err := Load(write(t, pair+c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestRunStopsWithItsContext(t *testing.T) {
	s, err := Load(Default)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.Run(ctx, Options{}); err == nil || !strings.Contains(err.Error(), "interrupted") {
		t.Errorf("got %v", err)
	}
}

func TestLedgerSeesEveryFault(t *testing.T) {
	var l ledger
	var m [][]byte
	for range 5 {
		m = append(m, l.appendNext(nil, 20))
		l.commit()
	}
	damaged := bytes.Clone(m[3])
	damaged[19]++
	for _, message := range [][]byte{m[0], m[2], m[1], m[2], damaged, m[3][:19]} {
		l.receive(0, 0, message)
	}
	l.handBack(m[4])
	want := map[string]float64{"sent": 5, "delivered": 3, "lost": 1, "duplicated": 1, "reordered": 1, "corrupted": 2}
	for _, got := range l.results() {
		if got.Value != want[got.Name] {
			t.Errorf("%s is %v, want %v", got.Name, got.Value, want[got.Name])
		}
	}
}

func TestTheManualsExamplePasses(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/scenarios.md")
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(manual), "```yaml")
	example, _, _ = strings.Cut(example, "```")
	if got, text, _ := play(t, write(t, example), Options{Seed: 1}); !got.Passed {
		t.Errorf("\n%s", text)
	}
}
