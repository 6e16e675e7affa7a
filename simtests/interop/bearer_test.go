//go:build interop && linux

package interop

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun"
)

func bearerCapture(t *testing.T, scenario string) string {
	pcap := filepath.Join(lab.Dir(t), "run.pcap")
	lab.Run(t, lab.TNL(t), "sim", scenario, "--pcap", pcap)
	return pcap
}

func TestWiresharkDecodesTheHandoversX2AP(t *testing.T) {
	t.Parallel()
	pcap := bearerCapture(t, "x2-handover")
	lab.CheckCapture(t, pcap, "x2ap")
	for filter, least := range map[string]int{
		"x2ap.X2SetupRequest_element && frame.time_relative < 5":                          1,
		"x2ap.X2SetupResponse_element && frame.time_relative > 5":                         1,
		"x2ap.HandoverRequest_element && lte-rrc.HandoverPreparationInformation_element":  3,
		"x2ap.HandoverRequestAcknowledge_element && lte-rrc.HandoverCommand_element":      3,
		"x2ap.SNStatusTransfer_element && x2ap.pDCP_SN > 0":                               3,
		"x2ap.UEContextRelease_element":                                                   3,
		"x2ap && ip.addr == 198.51.100.2 && frame.time_relative > 2 && sctp.data_sid > 0": 2,
	} {
		if got := len(lab.Tshark(t, pcap, filter)); got < least {
			t.Errorf("%d packets pass %s, want at least %d", got, filter, least)
		}
	}
	const wrong = `sctp && !(sctp.srcport == 36422 && sctp.dstport == 36422) || sctp.data_payload_proto_id ~= 27 ||
		x2ap && (_ws.expert || x2ap.procedureCode == 6 && sctp.data_sid != 0 || x2ap.procedureCode != 6 && sctp.data_sid == 0)`
	if got := lab.Tshark(t, pcap, wrong); len(got) > 0 {
		t.Errorf("against TS 36.422:\n%s", strings.Join(got, "\n"))
	}
	// The data is forwarded to the tunnels that Wireshark reads in the signalling.
	for _, teid := range lab.Tshark(t, pcap, "x2ap.HandoverRequestAcknowledge_element", "x2ap.gTP_TEID") {
		if len(lab.Tshark(t, pcap, "gtp.message == 254 && gtp.teid == 0x"+teid)) == 0 {
			t.Errorf("no End Marker on the signalled tunnel %s", teid)
		}
	}
}

func TestWiresharkSeesTheUpdateFirstOnAnAddedAssociation(t *testing.T) {
	t.Parallel()
	got := lab.Tshark(t, bearerCapture(t, "xn-tnla"), "sctp.data_payload_proto_id == 61 && ip.addr == 198.51.100.1 && frame.time_relative < 1.2",
		"xnap.procedureCode", "sctp.data_sid", "xnap.gnb_ID")
	if len(got) < 10 || got[0] != "18\t0x0000\t00000001" {
		t.Errorf("got %q", got)
	}
}

func TestWiresharkSeesOnlyDTLSOnASecuredXn(t *testing.T) {
	t.Parallel()
	pcap := bearerCapture(t, "xn-dtls")
	// Wireshark 4.0 goes by the port, unless it is told what PPID 67 is.
	find := func(filter string) string {
		return lab.Run(t, "tshark", "-n", "-r", pcap, "-d", "sctp.ppi==67,dtls", "-Y", filter)
	}
	if find("dtls.record.content_type == 23 && sctp.data_sid > 0") == "" {
		t.Error("no application data on the streams of UEs")
	}
	const clear = `frame contains "abcdef" || sctp.data_payload_proto_id ~= 67 ||
		sctp.chunk_type == 0 && !(sctp.chunk_type == 15) || xnap || `
	if got := find(clear + lab.Faulty); got != "" {
		t.Errorf("not secured, or faulty:\n%.1000s", got)
	}
}

func TestX2BearerWithLinux(t *testing.T) {
	t.Parallel()
	ns := lab.NewNetns(t)
	linux := lab.BootLinux(t, ns)
	var dev *tun.Device
	ns.Do(t, func() { dev = openDevice(t, tun.Config{}) })
	// The timers leave the peer time to restart, however busy the machine.
	x2, err := bearer.Open(stackBehind(t, dev, stack.Config{}), bearer.Config{
		Local: sctp.MustParseAddr("203.0.113.1"), SCTP: sctp.Config{HeartbeatInterval: time.Hour},
	})
	if err != nil {
		t.Fatal(err)
	}
	enb, err := x2.AddNeighbour(bearer.NeighbourConfig{Addr: sctp.MustParseAddr("198.51.100.2"), Passive: true})
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*lab.Patience)
	defer cancel()
	next := func() bearer.Delivery {
		for {
			d, err := x2.Receive(ctx, nil)
			if err != nil {
				t.Fatal(err)
			}
			if _, path := d.Event.(bearer.PathChange); !path {
				return d
			}
		}
	}
	talk := func() {
		if d := next(); d.Event != (bearer.Up{}) {
			t.Fatalf("got %v, want up", d.Event)
		}
		for _, m := range []struct {
			ue   bearer.UE
			want string
		}{{bearer.UE{}, "0"}, {bearer.ForUE(1), "1"}, {bearer.ForUE(2), "2"}, {bearer.ForUE(3), "1"}, {bearer.ForUE(2), "2"}} {
			if err := enb.Send(ctx, bearer.Message{UE: m.ue, Data: []byte("hello")}); err != nil {
				t.Fatal(err)
			}
			if d := next(); string(d.Data) != "hello on "+m.want+" with 27" {
				t.Fatalf("%v: got %q, %v", m.ue, d.Data, d.Event)
			}
		}
	}
	script, err := filepath.Abs("testdata/bearer_linux.py")
	if err != nil {
		t.Fatal(err)
	}
	start := func() *lab.Proc { return linux.Start(t, "exec /usr/bin/python3 "+script+" 203.0.113.1") }
	peer := start()
	talk()

	// The ABORT of the dying peer is lost, so that its return is a restart.
	ns.Cut(t, "peer0")
	ns.Cut(t, "peer1")
	peer.Kill()
	ns.Restore(t, "peer0")
	ns.Restore(t, "peer1")
	peer = start()
	down, _ := next().Event.(bearer.Down)
	if !errors.Is(down.Err, sctp.ErrRestarted) || !slices.Equal(down.UEs, []bearer.UE{bearer.ForUE(1), bearer.ForUE(2), bearer.ForUE(3)}) {
		t.Fatalf("got %v", down)
	}
	talk()
	if err := x2.Shutdown(ctx); err != nil {
		t.Fatal(err)
	}
	peer.WaitFor("shut down")
}

func TestGuideOnARealNetwork(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/guide.md")
	if err != nil {
		t.Fatal(err)
	}
	program, _, _ := strings.Cut(strings.Split(string(page), "```go\n")[2], "```")
	hello := filepath.Join(lab.Dir(t), "hello")
	if err := os.WriteFile(hello+".go", []byte(program), 0o666); err != nil {
		t.Fatal(err)
	}
	lab.Run(t, "go", "build", "-o", hello, hello+".go")
	nobody := lab.NewNetns(t).Nobody()
	one, two := nobody.Start(t, hello, "127.0.0.1", "127.0.0.2"), nobody.Start(t, hello, "127.0.0.2", "127.0.0.1")
	one.WaitFor(`got "hello"`)
	two.WaitFor(`got "hello"`)
	one.Signal(syscall.SIGINT)
	one.Succeed()
	two.WaitFor(`down \(UEs affected: 1`)
}
