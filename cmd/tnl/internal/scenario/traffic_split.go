package scenario

import (
	"errors"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	eventRadio      = newEventKind("radio")
	eventFeedback   = newEventKind("feedback")
	eventLossReport = newEventKind("loss_report")
	eventFinalFrame = newEventKind("final_frame")
)

const (
	reportInterval = 10 * time.Millisecond
	pollInterval   = 40 * time.Millisecond
	bufferTime     = 100 * time.Millisecond // the secondary asks for this much of its radio's rate
	pdcpHeader     = 3                      // with an 18-bit number (TS 38.323 §6.2.2.3)
)

// splitTraffic is the X2 leg of a split bearer. The master always has data, so
// only flow control holds it back. The ledger is the UE's.
type splitTraffic struct {
	trafficBase
	From      name          `yaml:"from,required"`
	To        name          `yaml:"to,required"`
	Links     []name        `yaml:"links"`
	Size      yamlfile.Size `yaml:"size"`
	RadioRate yamlfile.Rate `yaml:"radio_rate,required"`
	Protocol  string        `yaml:"protocol"`
	schedule

	master    splitMaster
	secondary splitSecondary
	ledger    ledger

	// The frames with data, by number: whether each arrived, and in how many
	// reports it was named as lost.
	frames map[ran.Seq]*frameFate
	fates  []*frameFate
}

type frameFate struct {
	arrived bool
	reports int
}

func newSplitTraffic() traffic { return &splitTraffic{Size: 1200, Protocol: "nr"} }

func (t *splitTraffic) results() []trace.Result {
	var lost, unreported, again int
	for _, f := range t.fates {
		again += max(f.reports-1, 0)
		if !f.arrived {
			lost++
			unreported += 1 - min(f.reports, 1)
		}
	}
	return append(t.ledger.results(),
		countOf("x2_lost", lost), countOf("unreported", unreported), countOf("reported_again", again),
		trace.Result{Name: "sending_rate", Value: t.master.rate(), Unit: trace.BitsPerSecond},
		trace.Result{Name: "peak_buffer", Value: float64(t.secondary.peak), Unit: trace.Bytes})
}

func checkRadioRate(at yamlfile.Pos, key string, rate yamlfile.Rate) error {
	if rate < 1e3 || rate > 10e9 {
		return at.Errorf(key, "must be from 1kbit/s to 10Gbit/s")
	}
	return nil
}

func (t *splitTraffic) start(r *run) error {
	from, err1 := r.host(t.From, t.Links)
	to, err2 := r.host(t.To, t.Links)
	protocol, known := map[string]ran.Protocol{"nr": ran.NR, "lte": ran.LTE}[t.Protocol]
	switch err := errors.Join(err1, err2, t.settle(&t.trafficBase), t.checkUserSize(t.Size), checkRadioRate(t.Pos, "radio_rate", t.RadioRate)); {
	case err != nil:
		return err
	case !known:
		return t.Errorf("protocol", "%w", yamlfile.Unknown("protocol", t.Protocol, []string{"lte", "nr"}))
	case t.Has("interval"):
		return t.Errorf("interval", "flow control sets the pace of a split bearer; leave it out")
	}
	src, dst, err := r.route(from, to)
	if err != nil {
		return err
	}
	// The numbers start near their end, so that every run crosses the wrap.
	cfg := ran.Config{Protocol: protocol, FirstSeq: 1<<24 - 1000}
	t.frames = map[ran.Seq]*frameFate{}
	m, s := &t.master, &t.secondary
	m.flow, err1 = ran.NewHost(cfg)
	s.flow, err2 = ran.NewPeer(cfg)
	if err := errors.Join(err1, err2,
		s.open(t, to.Node, gtpu.TunnelConfig{Local: gtpu.Addr{IP: dst}, Handler: s.receive})); err != nil {
		return err
	}
	if err := m.open(t, from.Node, gtpu.TunnelConfig{Local: gtpu.Addr{IP: src}, Remote: s.tunnel.Local(), Handler: m.receive}); err != nil {
		return err
	}
	t.log(eventTunnel, from.Node, "split bearer to %s, %v", to.Name(), s.tunnel.Local())
	m.pacer = m.clock.AfterFunc(t.Start, m.pump)
	m.every(pollInterval, m.poll)
	s.every(reportInterval, s.report)
	return s.tunnel.Switch(m.tunnel.Local())
}

// A splitEnd is what both nodes have. It does not outlive a crash.
type splitEnd struct {
	t      *splitTraffic
	node   *simnet.Node
	clock  stack.Clock
	tunnel *gtpu.Tunnel
	ended  bool // by the final frame
}

func (e *splitEnd) open(t *splitTraffic, node *simnet.Node, cfg gtpu.TunnelConfig) error {
	e.t, e.node, e.clock = t, node, node.Stack().Clock()
	endpoint, err := t.run.gtpuEndpoint(node)
	if err == nil {
		e.tunnel, err = endpoint.Add(cfg)
	}
	return err
}

func (e *splitEnd) every(period time.Duration, f func()) {
	e.clock.AfterFunc(period, func() {
		if !e.ended {
			f()
			e.every(period, f)
		}
	})
}

// send sends a container, from a call that may have failed.
func (e *splitEnd) send(payload []byte, container wire.Extensions, err error) {
	if err == nil {
		err = e.tunnel.Send(gtpu.Packet{Payload: payload, Extensions: container})
	}
	e.t.run.fail(blame(e.t.Pos, "", err))
}

func pdcpSN(pdu []byte) ran.PDCPSN {
	return (ran.PDCPSN(pdu[0])<<16 | ran.PDCPSN(pdu[1])<<8 | ran.PDCPSN(pdu[2])) & maxPDCPSN
}

// A splitMaster is the node with PDCP.
type splitMaster struct {
	splitEnd
	flow  *ran.Host
	pacer stack.Timer

	nextSN ran.PDCPSN
	recent [1 << 14][]byte // PDUs, by the low bits of their number
	again  [][]byte        // PDUs to retransmit
	busy   bool            // something was sent since the last poll

	asked        ran.Feedback
	since, until time.Duration // the span of the sending rate
	bytes        int           // sent in it
}

// rate returns the bits per second sent since the secondary's wishes last changed.
func (m *splitMaster) rate() float64 {
	if m.until <= m.since {
		return 0
	}
	return 8 * float64(m.bytes) / (m.until - m.since).Seconds()
}

// pump sends all that flow control allows, retransmissions first.
func (m *splitMaster) pump() {
	t, size := m.t, int(m.t.Size)+pdcpHeader
	for len(m.again) > 0 || t.due(t.run, t.ledger.sent()) {
		now := m.clock.Now()
		if at, ok := m.flow.Next(now, size); !ok {
			return
		} else if at.After(now) {
			m.pacer.Reset(at.Sub(now))
			return
		}
		pdu, again := m.nextPDU()
		container, err := m.flow.Send(now, nil, ran.PDU{SN: pdcpSN(pdu), Size: size, Retransmission: again}, false)
		m.send(pdu, container, err)
		fate := new(frameFate)
		t.frames[frameSeq(container)], t.fates = fate, append(t.fates, fate)
		m.busy, m.bytes, m.until = true, m.bytes+size, t.run.net.Elapsed()
	}
}

func (m *splitMaster) nextPDU() (pdu []byte, again bool) {
	if len(m.again) > 0 {
		pdu, m.again = m.again[0], m.again[1:]
		return pdu, true
	}
	const dataPDU = 0x80
	sn := m.nextSN
	pdu = append([]byte{dataPDU | byte(sn>>16), byte(sn >> 8), byte(sn)}, m.t.ledger.nextUserPacket(int(m.t.Size))...)
	m.recent[int(sn)%len(m.recent)], m.nextSN = pdu, (sn+1)&maxPDCPSN
	return pdu, false
}

// poll shows the secondary a loss that no later data would.
func (m *splitMaster) poll() {
	if !m.busy && m.flow.Outstanding() > 0 {
		container, err := m.flow.Poll(nil)
		m.send(nil, container, err)
	}
	m.busy = false
}

func (m *splitMaster) receive(_ *gtpu.Tunnel, packets []gtpu.Packet) {
	for _, p := range packets {
		if report, err := m.flow.Receive(p.Extensions); err == nil && report != nil && !m.ended {
			m.heed(report)
		}
	}
	m.pump()
}

func (m *splitMaster) heed(report *ran.Report) {
	t := m.t
	if n := len(report.Lost); n > 0 {
		t.log(eventLossReport, m.node, "is told of %d lost PDUs, from %d to %d, and sends them again", n, report.Lost[0].SN, report.Lost[n-1].SN)
	}
	for _, lost := range report.Lost {
		if pdu := m.recent[int(lost.SN)%len(m.recent)]; pdcpSN(pdu) == lost.SN {
			m.again = append(m.again, pdu)
		}
	}
	switch sending := trace.BitsPerSecond.Format(m.rate()); {
	case report.Final:
		m.ended = true
		t.log(eventFinalFrame, m.node, "gets the final frame; it was sending %s", sending)
	case report.Feedback != m.asked:
		wish := trace.Bytes.Format(float64(report.Buffer)) + " in flight"
		if report.Rate.Valid {
			wish += " and " + trace.BitsPerSecond.Format(8*float64(report.Rate.Value))
		}
		if m.bytes > 0 {
			wish += "; it was sending " + sending
		}
		t.log(eventFeedback, m.node, "is asked for at most %s", wish)
		m.asked, m.since, m.bytes = report.Feedback, max(t.run.net.Elapsed(), t.Start), 0
	}
	t.run.plot("Split bearer", trace.Bytes, t.Name.text+" in flight", float64(m.flow.Outstanding()))
	t.run.plot("Split bearer", trace.Bytes, t.Name.text+" desired", float64(report.Buffer))
}

// frameSeq returns the number of a DL USER DATA frame.
func frameSeq(container wire.Extensions) ran.Seq {
	switch f, _ := ran.Parse(container); f := f.(type) {
	case *ran.NRUserData:
		return f.Seq
	case *ran.LTEUserData:
		return f.Seq
	}
	return 0
}
