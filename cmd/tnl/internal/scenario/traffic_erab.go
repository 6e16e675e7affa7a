package scenario

import (
	"bytes"
	"errors"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack"
)

// erabTraffic is a downlink flow from a gateway to a UE, through an eNB that
// handovers can change. The radio is a fixed delay. The ledger is the UE's.
type erabTraffic struct {
	trafficBase
	From       name          `yaml:"from,required"`
	To         name          `yaml:"to,required"`
	Links      []name        `yaml:"links"`
	Size       yamlfile.Size `yaml:"size"`
	RadioDelay time.Duration `yaml:"radio_delay"`
	schedule

	gateway  host
	downlink *gtpu.Tunnel // at the gateway
	serving  *cell
	moving   *handover // from newHandover until release

	ledger                                ledger
	expected                              wire.PDCPSN // by the UE
	handovers, forwarded, held, discarded int
}

const maxPDCPSN = 1<<18 - 1

func newERABTraffic() traffic {
	return &erabTraffic{Size: 1200, RadioDelay: 4 * time.Millisecond, schedule: schedule{Interval: 10 * time.Millisecond}}
}

func (t *erabTraffic) results() []trace.Result {
	return append(t.ledger.results(), countOf("handovers", t.handovers), countOf("forwarded", t.forwarded),
		countOf("held", t.held), countOf("pdcp_discarded", t.discarded))
}

// checkUserSize checks the key "size" of traffic that carries IP packets.
func (b *trafficBase) checkUserSize(size yamlfile.Size) error {
	const minSize, maxSize = userHeaders + numberSize, 65000
	if size < minSize || size > maxSize {
		return b.Errorf("size", "must be from %d to %d bytes", minSize, maxSize)
	}
	return nil
}

func (t *erabTraffic) start(r *run) (err error) {
	t.gateway, err = r.host(t.From, t.Links)
	enb, err2 := r.host(t.To, t.Links)
	if err := errors.Join(err, err2, t.settle(&t.trafficBase), t.checkUserSize(t.Size)); err != nil {
		return err
	}
	if t.Interval == 0 {
		return t.Errorf("interval", "must be at least 1µs")
	}
	if t.serving, err = t.newCell(enb); err != nil {
		return err
	}
	t.serving.attached = true
	endpoint, err := r.gtpuEndpoint(t.gateway.Node)
	if err != nil {
		return err
	}
	if t.downlink, err = endpoint.Add(gtpu.TunnelConfig{Remote: t.serving.s1.Local()}); err != nil {
		return err
	}
	t.log(eventTunnel, t.gateway.Node, "S1 bearer to %s, %v", enb.Name(), t.downlink.Remote())
	t.tick(r, t.gateway.Stack(), func() {
		if t.due(r, t.ledger.sent()) {
			r.fail(t.downlink.Send(gtpu.Packet{Payload: t.ledger.nextUserPacket(int(t.Size))}))
		}
	})
	return nil
}

// receive is the UE. Its PDCP discards a number that it has passed, and
// reorders nothing, so the ledger sees the order that the network kept.
func (t *erabTraffic) receive(from *cell, s sdu) {
	if (s.sn-t.expected)&maxPDCPSN > maxPDCPSN/2 {
		t.discarded++
		return
	}
	t.expected = (s.sn + 1) & maxPDCPSN
	t.noteGap(from.Node, t.ledger.receive(t.run.net.Elapsed(), 0, userMessage(s.packet)), t.Interval)
}

// An sdu is a user's packet with its PDCP number.
type sdu struct {
	sn     wire.PDCPSN
	packet []byte
}

// A cell is the E-RAB at one eNB. It does not outlive a crash.
type cell struct {
	host
	erab     *erabTraffic
	clock    stack.Clock
	endpoint *gtpuEndpoint
	s1       *gtpu.Tunnel

	attached bool // the UE is here
	nextSN   wire.PDCPSN
	unacked  []sdu // the UE has not confirmed these
	aired    int   // how many of them have been transmitted
}

func (t *erabTraffic) newCell(enb host) (*cell, error) {
	_, local, err := t.run.route(t.gateway, enb)
	if err != nil {
		return nil, err
	}
	c := &cell{host: enb, erab: t, clock: enb.Stack().Clock()}
	if c.endpoint, err = t.run.gtpuEndpoint(enb.Node); err != nil {
		return nil, err
	}
	c.s1, err = c.endpoint.Add(gtpu.TunnelConfig{Local: gtpu.Addr{IP: local}, Handler: c.take})
	return c, err
}

// take numbers the packets that came without a number, and transmits.
func (c *cell) take(_ *gtpu.Tunnel, packets []gtpu.Packet) {
	for _, p := range packets {
		if p.EndMarker {
			continue
		}
		sn, numbered := p.Extensions.PDCPNumber()
		if !numbered {
			sn, c.nextSN = c.nextSN, (c.nextSN+1)&maxPDCPSN
		}
		c.unacked = append(c.unacked, sdu{sn, bytes.Clone(p.Payload)})
	}
	c.transmit()
}

// transmit sends what waits. Whatever is in the air when the UE leaves is lost,
// be it a packet or its acknowledgement.
func (c *cell) transmit() {
	for ; c.attached && c.aired < len(c.unacked); c.aired++ {
		s := c.unacked[c.aired]
		c.afterRadioDelay(func() {
			c.erab.receive(c, s)
			c.afterRadioDelay(func() { c.unacked, c.aired = c.unacked[1:], c.aired-1 })
		})
	}
}

func (c *cell) afterRadioDelay(f func()) {
	c.clock.AfterFunc(c.erab.RadioDelay, func() {
		if c.attached {
			f()
		}
	})
}
