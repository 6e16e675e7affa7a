package scenario

import (
	"bytes"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/ran"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// A splitSecondary is the node with the radio, which serves one queue at its rate.
type splitSecondary struct {
	splitEnd
	flow *ran.Peer

	queue        []queuedPDU
	queued, peak int // bytes
}

type queuedPDU struct {
	ran.PDU
	packet []byte
}

func (s *splitSecondary) receive(_ *gtpu.Tunnel, packets []gtpu.Packet) {
	for _, p := range packets {
		a, err := s.flow.Receive(s.clock.Now(), p.Extensions, len(p.Payload))
		if err != nil || a == nil || len(p.Payload) < pdcpHeader {
			continue
		}
		if fate := s.t.frames[a.Seq]; fate != nil {
			fate.arrived = true
		}
		if a.Stale || s.ended { // it is here already, or the master sends it again
			continue
		}
		pdu := ran.PDU{SN: pdcpSN(p.Payload), Size: len(p.Payload), Retransmission: a.Retransmission}
		s.queue = append(s.queue, queuedPDU{pdu, bytes.Clone(p.Payload[pdcpHeader:])})
		s.queued += pdu.Size
		if s.peak = max(s.peak, s.queued); len(s.queue) == 1 {
			s.transmit()
		}
	}
	if s.flow.Due() {
		s.report()
	}
}

// transmit puts the first PDU of the queue on the air.
func (s *splitSecondary) transmit() {
	t, pdu := s.t, s.queue[0]
	s.flow.Transmitted(pdu.PDU)
	s.clock.AfterFunc(time.Duration(8*pdu.Size)*time.Second/time.Duration(t.RadioRate), func() {
		s.flow.Delivered(pdu.PDU)
		lane := 0
		if pdu.Retransmission { // the UE's PDCP would put it in its place
			lane = 1
		}
		t.ledger.receive(t.run.net.Elapsed(), lane, userMessage(pdu.packet))
		if s.queue, s.queued = s.queue[1:], s.queued-pdu.Size; len(s.queue) > 0 {
			s.transmit()
		}
	})
}

// report asks for what the radio can carry. Halfway from the traffic's stop to
// the end of the run, it sends the final frame.
func (s *splitSecondary) report() {
	t := s.t
	perSecond := float64(t.RadioRate) / 8
	wish := ran.Feedback{
		Buffer: uint32(max(perSecond*bufferTime.Seconds(), 2*float64(t.Size+pdcpHeader))),
		Final:  t.run.net.Elapsed() >= (t.Stop+t.run.duration)/2,
	}
	if t.Protocol == "nr" {
		wish.Rate = wire.Some(uint32(perSecond))
	}
	container, err := s.flow.Report(s.clock.Now(), nil, wish)
	s.send(nil, container, err)

	// The results count what the frames say, not what the master makes of them.
	var lost []ran.Range[ran.Seq]
	switch f, _ := ran.Parse(container); f := f.(type) {
	case *ran.NRStatus:
		lost, s.ended = f.Lost, f.Final
	case *ran.LTEStatus:
		lost, s.ended = f.Lost, f.Final
	}
	for _, r := range lost {
		for seq := r.First; seq <= r.Last; seq++ {
			if fate := t.frames[seq]; fate != nil {
				fate.reports++
			}
		}
	}
}

// radioAction changes the rate of a split bearer's radio.
type radioAction struct {
	yamlfile.Pos
	Traffic name          `yaml:"radio"`
	Rate    yamlfile.Rate `yaml:"rate,required"`
}

func (a *radioAction) prepare(r *run) (func(), error) {
	t, err := trafficNamed[*splitTraffic](r, a.Traffic, "split")
	if err != nil {
		return nil, err
	}
	return func() {
		t.log(eventRadio, t.secondary.node, "its radio now carries %s", trace.BitsPerSecond.Format(float64(a.Rate)))
		t.RadioRate = a.Rate
	}, checkRadioRate(a.Pos, "rate", a.Rate)
}
