package scenario

import (
	"errors"
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	eventTunnel          = newEventKind("tunnel")
	eventErrorIndication = newEventKind("error_indication")
)

// gtpuTraffic is a steady flow of IP packets through one tunnel.
type gtpuTraffic struct {
	trafficBase
	From  name          `yaml:"from,required"`
	To    name          `yaml:"to,required"`
	Links []name        `yaml:"links"`
	TEID  gtpu.TEID     `yaml:"teid"`
	Size  yamlfile.Size `yaml:"size"`
	schedule

	ledger ledger
}

func newGTPUTraffic() traffic {
	return &gtpuTraffic{Size: 1200, schedule: schedule{Interval: 10 * time.Millisecond}}
}

func (t *gtpuTraffic) results() []trace.Result { return t.ledger.results() }

func (t *gtpuTraffic) start(r *run) error {
	from, err1 := r.host(t.From, t.Links)
	to, err2 := r.host(t.To, t.Links)
	switch err := errors.Join(err1, err2, t.settle(&t.trafficBase), t.checkUserSize(t.Size)); {
	case err != nil:
		return err
	case t.Interval == 0:
		return t.Errorf("interval", "must be at least 1µs")
	case t.Has("teid") && t.TEID == 0:
		return t.Errorf("teid", "0 is reserved; leave it out for a random one")
	}
	src, dst, err := r.route(from, to)
	if err != nil {
		return err
	}
	if t.TEID == 0 {
		t.TEID = gtpu.TEID(1 + r.net.Rand("TEID "+t.Name.text).Uint32N(1<<32-1))
	}
	end := gtpu.Addr{IP: dst, TEID: t.TEID}
	r.onBoot(to.Node, t.Pos, func(*stack.Stack) error { return t.receiver(to.Node, end) })
	r.onBoot(from.Node, t.Pos, func(*stack.Stack) error { return t.sender(from.Node, src, end) })
	return nil
}

func (t *gtpuTraffic) receiver(node *simnet.Node, local gtpu.Addr) error {
	endpoint, err := t.run.gtpuEndpoint(node)
	if err != nil {
		return err
	}
	_, err = endpoint.Add(gtpu.TunnelConfig{Local: local, Handler: func(_ *gtpu.Tunnel, packets []gtpu.Packet) {
		for _, p := range packets {
			t.noteGap(node, t.ledger.receive(t.run.net.Elapsed(), 0, userMessage(p.Payload)), t.Interval)
		}
	}})
	return err
}

func (t *gtpuTraffic) sender(node *simnet.Node, local netip.Addr, remote gtpu.Addr) error {
	endpoint, err := t.run.gtpuEndpoint(node)
	if err != nil {
		return err
	}
	tunnel, err := endpoint.Add(gtpu.TunnelConfig{Local: gtpu.Addr{IP: local}, Remote: remote})
	if err != nil {
		return err
	}
	t.log(eventTunnel, node, "GTP-U tunnel from %v to %v, TEID %v", local, remote.IP, remote.TEID)
	endpoint.listeners = append(endpoint.listeners, func(e gtpu.Event) {
		if e, ok := e.(gtpu.ErrorIndication); ok && e.Tunnel == tunnel {
			t.log(eventErrorIndication, node, "%v", e)
		}
	})
	t.tick(t.run, node.Stack(), func() {
		if !t.due(t.run, t.ledger.sent()) {
			return
		}
		packet := t.ledger.nextUserPacket(int(t.Size))
		if err := tunnel.Send(gtpu.Packet{Payload: packet}); err != nil {
			t.run.fail(t.Errorf("", "%w", err))
		}
	})
	return nil
}

// A gtpuEndpoint is a node's one GTP-U endpoint, which all traffic shares.
type gtpuEndpoint struct {
	*gtpu.Endpoint
	listeners []func(gtpu.Event)
}

// gtpuEndpoint returns the endpoint of the node's present boot.
func (r *run) gtpuEndpoint(node *simnet.Node) (*gtpuEndpoint, error) {
	return shared(r, node.Stack(), "gtpu", func() (e *gtpuEndpoint, err error) {
		e = new(gtpuEndpoint)
		e.Endpoint, err = gtpu.Open(node.Stack(), gtpu.Config{OnEvent: func(event gtpu.Event) {
			for _, listener := range e.listeners {
				listener(event)
			}
		}})
		return e, err
	})
}

// What a tunnel carries is real IPv4 and UDP, so that Wireshark can read it.
const userHeaders = ip.V4Len + ip.UDPLen

var userServer, userEquipment = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("10.45.0.2")

// nextUserPacket returns the next message in an IP packet of the given size,
// and counts it as sent.
func (l *ledger) nextUserPacket(size int) []byte {
	const port = 50000 // Wireshark takes it for no protocol
	udp := append(make([]byte, 0, size), port>>8, port&0xff, port>>8, port&0xff, 0, 0, 0, 0)
	udp = l.appendNext(udp, size-userHeaders)
	l.commit()
	return simnet.NewPacket(userServer, userEquipment, ip.UDP, udp)
}

// userMessage returns the message in a packet from nextUserPacket.
func userMessage(packet []byte) []byte { return packet[min(userHeaders, len(packet)):] }
