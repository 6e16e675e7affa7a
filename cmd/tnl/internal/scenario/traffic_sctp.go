package scenario

import (
	"errors"
	"slices"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// sctpTraffic is numbered messages, one way, on one association.
type sctpTraffic struct {
	trafficBase
	From      name          `yaml:"from,required"`
	To        name          `yaml:"to,required"`
	Links     []name        `yaml:"links"`
	Port      uint16        `yaml:"port"`
	BothDial  bool          `yaml:"both_dial"`
	Preset    name          `yaml:"preset"`
	Streams   uint16        `yaml:"streams"`
	PPID      sctp.PPID     `yaml:"ppid"`
	Unordered bool          `yaml:"unordered"`
	Size      yamlfile.Size `yaml:"size"`
	schedule

	config sctp.Config
	sender *sctpEnd
	ledger ledger
}

func newSCTPTraffic() traffic {
	return &sctpTraffic{
		Preset: name{text: "signalling"}, Streams: 1, Size: 100,
		schedule: schedule{Interval: 100 * time.Millisecond},
	}
}

func (t *sctpTraffic) results() []trace.Result {
	returned := t.ledger.count(func(m mark) bool { return m&handedBack != 0 })
	return slices.Insert(t.ledger.results(), 2, countOf("handed_back", returned))
}

func (t *sctpTraffic) start(r *run) error {
	const firstPort, maxSize = 50001, 1 << 20
	presets := newDirectory[sctp.Config]("preset")
	presets.byName["signalling"], presets.byName["rfc"] = sctp.Signalling(), sctp.Config{}
	from, err1 := r.host(t.From, t.Links)
	to, err2 := r.host(t.To, t.Links)
	config, err3 := presets.get(t.Preset)
	switch err := errors.Join(err1, err2, err3, t.settle(&t.trafficBase)); {
	case err != nil:
		return err
	case from.Node == to.Node:
		return t.Errorf("to", `must be another node than "from"`)
	case t.Size < numberSize || t.Size > maxSize:
		return t.Errorf("size", "must be from %d bytes to 1MiB", numberSize)
	case t.Streams == 0:
		return t.Errorf("streams", "must be at least 1")
	case t.Has("port") && t.Port == 0:
		return t.Errorf("port", "must be at least 1")
	}
	if _, _, err := r.route(from, to); err != nil {
		return err
	}
	if t.Port == 0 {
		t.Port = uint16(firstPort + len(r.traffic.all))
	}
	t.config = config
	t.config.OutStreams = t.Streams
	t.sender = &sctpEnd{sctpTraffic: t, local: from, remote: to, sends: true, dials: true}
	receiver := &sctpEnd{sctpTraffic: t, local: to, remote: from, dials: t.BothDial}
	for _, end := range []*sctpEnd{t.sender, receiver} {
		r.onBoot(end.local.Node, t.Pos, end.boot)
		t.plotPaths(end.local.Node, end.sends, end.status)
	}
	return nil
}

// An sctpEnd is the application at one end.
type sctpEnd struct {
	*sctpTraffic
	local, remote host
	sends, dials  bool

	endpoint *sctp.Endpoint
	conn     *sctp.Conn // nil unless it is up
	buffer   []byte
}

func (e *sctpEnd) boot(s *stack.Stack) (err error) {
	e.conn = nil
	if e.endpoint, err = sctp.Open(s, sctp.Addr{IPs: e.local.addrs, Port: e.Port}, e.config); err != nil {
		return err
	}
	e.endpoint.Notify(e.poll)
	e.dialAfter(e.Start - e.run.net.Elapsed())
	if e.sends {
		e.tick(e.run, s, e.send)
	}
	return nil
}

func (e *sctpEnd) status() sctp.Status {
	if e.conn == nil {
		return sctp.Status{}
	}
	return e.conn.Status()
}

func (e *sctpEnd) dialAfter(d time.Duration) {
	if !e.dials {
		return
	}
	e.local.Stack().Clock().AfterFunc(d, func() {
		_, err := e.endpoint.Connect(sctp.Addr{IPs: e.remote.addrs, Port: e.Port})
		if err != nil && !errors.Is(err, sctp.ErrExists) { // the peer may have been first
			e.run.fail(e.Errorf("", "node %q cannot dial: %w", e.local.Name(), err))
		}
	})
}

func (e *sctpEnd) poll() {
	if !e.local.Up() {
		return // a crash ends the associations, but nobody is left to hear of it
	}
	for {
		d, ok := e.endpoint.Poll(e.buffer)
		if !ok {
			break
		}
		e.logSCTP(e.local.Node, d.Event)
		switch event := d.Event.(type) {
		case nil:
			e.buffer = d.Data
			e.noteGap(e.local.Node, e.ledger.receive(e.run.net.Elapsed(), int(d.Stream), d.Data), e.Interval)
		case sctp.Up:
			e.conn = d.Conn
		case sctp.Restart:
			e.takeBack(event.Undelivered)
		case sctp.Down:
			e.takeBack(event.Undelivered)
			if e.conn == d.Conn {
				e.conn = nil
			}
			e.dialAfter(time.Second)
		}
	}
	if e.sends && e.Interval == 0 {
		e.send()
	}
}

func (e *sctpEnd) takeBack(messages []sctp.Undelivered) {
	for _, m := range messages {
		e.ledger.handBack(m.Data)
	}
}

// send sends one message or, with no interval, as many as there is room for.
func (e *sctpEnd) send() {
	for e.conn != nil && e.due(e.run, e.ledger.sent()) {
		e.buffer = e.ledger.appendNext(e.buffer[:0], int(e.Size))
		stream := sctp.StreamID(e.ledger.sent() % int(e.Streams))
		// Whatever stops a send, an event will say so, or that there is room again.
		if e.conn.TrySend(sctp.Message{Data: e.buffer, Stream: stream, PPID: e.PPID, Unordered: e.Unordered}) != nil {
			return
		}
		if e.ledger.commit(); e.Interval > 0 {
			return
		}
	}
}
