//go:build interop && linux

package interop

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/simtests/internal/lab"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

// A dissection is a capture of two endpoints, and what Wireshark should find
// in each packet, as "field=value" words.
type dissection struct {
	*testing.T
	net  *simnet.Network
	a, b *gtpu.Endpoint
	want []string
}

func (d *dissection) ok(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

// expect names the packets that the last step has caused.
func (d *dissection) expect(err error, packets ...string) {
	d.Helper()
	d.ok(err)
	d.net.RunFor(time.Second)
	d.want = append(d.want, packets...)
}

func (d *dissection) chain(f wire.Frame) wire.Extensions {
	e, err := wire.Extensions(nil).AppendFrame(f)
	d.ok(err)
	return e
}

func TestWiresharkDecodesGTPUAsMeant(t *testing.T) {
	t.Parallel()
	pcap := filepath.Join(lab.Dir(t), "gtpu.pcap")
	d := &dissection{T: t}
	file, err := os.Create(pcap)
	d.ok(err)
	defer file.Close()
	capture, err := stack.NewCapture(file)
	d.ok(err)
	d.net = simnet.New(simnet.Config{Capture: capture})
	a, b, link := d.net.AddNode("a"), d.net.AddNode("b"), d.net.AddLink("wire", simnet.Conditions{})
	link.MustAttach(a, "192.0.2.1/24", "2001:db8::1/64")
	link.MustAttach(b, "192.0.2.2/24", "2001:db8::2/64")
	d.a, err = gtpu.Open(a.Stack(), gtpu.Config{EchoInterval: time.Hour})
	d.ok(err)
	d.b, err = gtpu.Open(b.Stack(), gtpu.Config{})
	d.ok(err)

	far, err := d.b.Add(gtpu.TunnelConfig{Local: gtpu.Addr{TEID: 42}})
	d.ok(err)
	tunnel, err := d.a.Add(gtpu.TunnelConfig{Remote: far.Local()})
	d.expect(err, "gtp.message=0x01 gtp.flags.s=1 gtp.teid=0x00000000", "gtp.message=0x02 gtp.recovery=0")
	d.sendMessages(tunnel)
	d.sendExtensions(tunnel)
	d.sendNRFrames(tunnel)
	d.injectWhatOnlyTheCodecSends(link.Port(a))
	d.ok(d.net.Close())

	var fields []string
	for _, word := range strings.Fields(strings.Join(d.want, " ")) {
		if field, _, _ := strings.Cut(word, "="); !slices.Contains(fields, field) {
			fields = append(fields, field)
		}
	}
	lines := lab.Tshark(t, pcap, "gtp", fields...)
	if len(lines) != len(d.want) {
		t.Fatalf("Wireshark found %d packets, want %d", len(lines), len(d.want))
	}
	for i, line := range lines {
		for word := range strings.FieldsSeq(d.want[i]) {
			field, want, _ := strings.Cut(word, "=")
			if got := strings.Split(line, "\t")[slices.Index(fields, field)]; got != want {
				t.Errorf("packet %d: %s is %q, want %s", i+1, field, got, want)
			}
		}
	}
	lab.CheckCapture(t, pcap, "nrup")
}

func (d *dissection) sendMessages(t *gtpu.Tunnel) {
	inner := simnet.NewPacket(netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), 17, []byte{0xc3, 0x50, 0xc3, 0x50, 0, 0, 0, 0})
	d.expect(t.Send(gtpu.Packet{Payload: inner}, gtpu.Packet{Payload: inner, Seq: wire.Some[uint16](513), NPDU: wire.Some[uint8](7)}),
		"gtp.flags=0x30 gtp.message=0xff gtp.length=28 gtp.teid=0x0000002a ip.dst=192.0.2.2,10.0.0.2",
		"gtp.flags=0x33 gtp.seq_number=0x0201 gtp.npdu_number=0x07 ip.dst=192.0.2.2,10.0.0.2")
	d.expect(t.Send(gtpu.Packet{EndMarker: true}), "gtp.flags=0x30 gtp.message=0xfe gtp.teid=0x0000002a")

	for _, c := range [][2]string{{"192.0.2.2", "gtp.gsn_ipv4"}, {"2001:db8::2", "gtp.gsn_ipv6"}} {
		_, err := t.WriteTo(inner, gtpu.Addr{IP: netip.MustParseAddr(c[0]), TEID: 77})
		d.expect(err, "gtp.teid=0x0000004d",
			fmt.Sprintf("gtp.message=0x1a gtp.flags.s=1 gtp.teid_data=0x0000004d gtp.ext_hdr.udp_port=2152 %s=%s", c[1], c[0]))
	}
	unknown, err := wire.Extensions(nil).Append(0xfe, nil)
	d.ok(err)
	d.expect(t.Send(gtpu.Packet{Payload: inner, Extensions: unknown}), "gtp.ext_hdr.next=0xfe,0x00",
		"gtp.message=0x1f gtp.ext_hdr_type=3,4,32,64,129,130,131,132,133,134,192")
}

func (d *dissection) sendExtensions(t *gtpu.Tunnel) {
	var none wire.Extensions
	xw, err := none.Append(wire.ExtXwRAN, []byte{1, 2})
	d.ok(err)
	for _, c := range []struct {
		chain wire.Extensions
		want  string
	}{
		{none.AppendPDCPNumber(0x7fff).AppendServiceClass(3), "gtp.ext_hdr.pdcp_sn=32767 gtp.ext_hdr.next=0xc0,0x20,0x00"},
		{none.AppendLongPDCPNumber(200_000), "gtp.ext_hdr.next=0x03,0x00 gtp.ext_hdr.length=2"},
		// Wireshark shows these two raw, with the next type as their last octet.
		{xw, "gtp.ext_hdr.xw_ran_cont=010200"},
		{d.chain(&ran.LTEUserData{Seq: 0x102}), "gtp.ext_hdr.ran_cont=00010200000000"},
		{d.chain(&wire.DownlinkSession{QFI: 9, RQI: true, PPI: wire.Some[uint8](5)}), `gtp.ext_hdr.pdu_ses_con.pdu_type=0
			gtp.ext_hdr.pdu_ses_con.qos_flow_id=9 gtp.ext_hdr.pdu_ses_cont.rqi=1 gtp.ext_hdr.pdu_ses_cont.ppp=1 gtp.ext_hdr.pdu_ses_cont.ppi=5`},
		{d.chain(&wire.UplinkSession{QFI: 63}), "gtp.ext_hdr.pdu_ses_con.pdu_type=1 gtp.ext_hdr.pdu_ses_con.qos_flow_id=63"},
	} {
		d.expect(t.Send(gtpu.Packet{Extensions: c.chain}), c.want)
	}
}

func (d *dissection) injectWhatOnlyTheCodecSends(port *simnet.Port) {
	inject := func(m wire.Message, want string) {
		udp, err := m.Append([]byte{gtpu.Port >> 8, gtpu.Port & 0xff, gtpu.Port >> 8, gtpu.Port & 0xff, 0, 0, 0, 0})
		port.Send(simnet.NewPacket(port.Addrs()[0], d.b.Addrs()[0], 17, udp))
		d.expect(err, want)
	}
	// Wireshark 4.0 reads the long number only under its old type.
	long := wire.Extensions(nil).AppendLongPDCPNumber(200_000)
	long[0] = 0x82
	inject(wire.Message{Type: wire.GPDU, TEID: 42, Extensions: long}, "gtp.ext_hdr.long_pdcp_sn=200000")

	elements, err := (&wire.Elements{Recovery: true, Private: []wire.Private{{Enterprise: 32473, Value: []byte("hi")}}}).Append(nil)
	d.ok(err)
	inject(wire.Message{Type: wire.EchoResponse, Seq: wire.Some[uint16](1), Payload: elements}, "gtp.ext_id=32473 gtp.ext_val=6869")
}

func (d *dissection) sendNRFrames(t *gtpu.Tunnel) {
	sn := wire.Some[ran.PDCPSN]
	for _, c := range []struct {
		frame wire.Frame
		want  string
	}{
		{&ran.NRUserData{Seq: 1<<24 - 1, Poll: true, UserDataExists: true}, `pdu_type=0 seq_num=16777215 report_polling=1
			user_data_existence_flag=1 retransmission_flag=0 ass_inf_rep_poll_flag=0 request_out_of_seq_report=0`},
		{&ran.NRUserData{Retransmission: true, PollOutOfSequence: true}, "retransmission_flag=1 request_out_of_seq_report=1 ass_inf_rep_poll_flag=0"},
		{&ran.NRUserData{PollAssistance: true, Flush: sn(200_000), Discard: []ran.Block{{First: 3, Size: 4}, {First: 9, Size: 255}}, ReportDelivered: sn(11)},
			`ass_inf_rep_poll_flag=1 dl_disc_nr_pdcp_pdu_sn=200000 dl_disc_num_blks=2 dl_disc_nr_pdcp_pdu_sn_start=3,9
			disc_blk_sz=4,255 dl_report_nr_pdcp_pdu_sn=11`},
		{&ran.NRStatus{
			Buffer: 65536, Rate: wire.Some[uint32](125_000), Lost: []ran.Range[ran.Seq]{{First: 2, Last: 3}, {First: 7, Last: 7}},
			Delivered: sn(16), Transmitted: sn(18), Cause: wire.Some(ran.DownlinkOutage), DeliveredRetransmitted: sn(4), Retransmitted: sn(5),
		}, `pdu_type=1 final_frame_ind=0 desrd_buff_sz_data_radio_bearer=65536 desrd_data_rate=125000 start_num_lost_nru_seq_num=2,7
			end_num_lost_nru_seq_num=3,7 high_success_delivered_nr_pdcp_sn=16 high_tx_nr_pdcp_sn=18 cause_val=4
			high_success_delivered_retx_nr_pdcp_sn=4 high_retx_nr_pdcp_sn=5`},
		{&ran.NRStatus{Final: true, Delivered: sn(1), Retransmitted: sn(2), DeliveredRanges: []ran.Range[ran.PDCPSN]{{First: 5, Last: 6}}},
			"final_frame_ind=1 high_success_delivered_nr_pdcp_sn=1 high_retx_nr_pdcp_sn=2 delivered_nr_pdcp_sn_range_ind=1"},
		{&ran.NRAssistance{
			Duplicate: wire.Some(true), Quality: []ran.Quality{{Kind: ran.MeanCQI, Value: []byte{15}}},
			UplinkDelay: wire.Some[uint32](8), DownlinkDelay: wire.Some[uint32](9),
		}, `pdu_type=2 pdcp_duplication_ind=1 pdcp_duplication_activation_suggestion=1 assistance_info_type=1 radio_qa_info=0f
			ul_delay_du_result=8 dl_delay_du_result=9`},
	} {
		d.expect(t.Send(gtpu.Packet{Extensions: d.chain(c.frame)}), "nrup."+strings.Join(strings.Fields(c.want), " nrup."))
	}
}

func TestWeDecodeWhatScapyEncodes(t *testing.T) {
	t.Parallel()
	d, data, none := &dissection{T: t}, []byte("data"), wire.Extensions(nil)
	u32, zero, nine := wire.Some[uint32], wire.Some[uint16](0), wire.Some[uint16](9)
	indication := func(peer string) wire.Elements {
		return wire.Elements{TEID: wire.Some[wire.TEID](77), Peer: netip.MustParseAddr(peer)}
	}
	type decoded struct {
		Message  wire.Message
		Elements wire.Elements
		Down     wire.DownlinkSession
		Up       wire.UplinkSession
	}
	session := wire.Message{Type: wire.GPDU, TEID: 1, Payload: data}
	want := map[string]decoded{
		"plain":    {Message: wire.Message{Type: wire.GPDU, TEID: 0xdeadbeef, Payload: data}},
		"numbered": {Message: wire.Message{Type: wire.GPDU, TEID: 1, Seq: wire.Some[uint16](513), NPDU: wire.Some[uint8](7), Payload: data}},
		"chain":    {Message: wire.Message{Type: wire.GPDU, TEID: 1, Extensions: none.AppendPDCPNumber(0x1234).AppendUDPPort(4000), Payload: data}},
		"marker":   {Message: wire.Message{Type: wire.EndMarker, TEID: 1}},
		"request":  {Message: wire.Message{Type: wire.EchoRequest, Seq: nine}},
		"response": {Message: wire.Message{Type: wire.EchoResponse, Seq: nine}, Elements: wire.Elements{Recovery: true}},
		"error4":   {Message: wire.Message{Type: wire.ErrorIndication, Seq: zero}, Elements: indication("192.0.2.1")},
		"error6":   {Message: wire.Message{Type: wire.ErrorIndication, Seq: zero}, Elements: indication("2001:db8::1")},
		"downlink": {Message: session, Down: wire.DownlinkSession{QFI: 9, RQI: true, PPI: wire.Some[uint8](5), Sent: wire.Some[uint64](1 << 40), Seq: u32(70000)}},
		"uplink": {Message: session, Up: wire.UplinkSession{
			QFI: 63, Times: wire.Some(wire.Timestamps{DownlinkSent: 1, DownlinkReceived: 2, UplinkSent: 3}),
			DownlinkDelay: u32(4), UplinkDelay: u32(5), Seq: u32(6), N3N9Delay: u32(7),
		}},
	}
	for line := range strings.Lines(lab.Run(t, "/usr/bin/python3", "testdata/gtpu_scapy.py")) {
		name, text, _ := strings.Cut(strings.TrimSpace(line), " ")
		datagram, err := hex.DecodeString(text)
		d.ok(err)
		var got decoded
		m := &got.Message
		err = m.Parse(datagram)
		switch content := m.Extensions.Find(wire.ExtPDUSession); {
		case err != nil:
		case m.Type != wire.GPDU:
			err, m.Payload = got.Elements.Parse(m.Payload), nil
		case name == "downlink":
			err, m.Extensions = got.Down.Parse(content), nil
		case name == "uplink":
			err, m.Extensions = got.Up.Parse(content), nil
		}
		if err != nil || fmt.Sprint(got) != fmt.Sprint(want[name]) {
			t.Errorf("%s %s: got %+v, %v", name, text, got, err)
		}
		delete(want, name)
	}
	if len(want) > 0 {
		t.Errorf("scapy did not encode %v", want)
	}
}
