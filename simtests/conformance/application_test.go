package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// This file is the steps that the stack's application takes, and what it sees.

func (l *ladder) dial(names ...string) *ladder {
	l.t.Helper()
	remote := sctp.Addr{Port: peerPort}
	for _, name := range names {
		remote.IPs = append(remote.IPs, l.addrs[name])
	}
	var err error
	l.step("dial", func() { l.conn, err = l.ep.Connect(remote) }).must(err)
	return l
}

// write sends a message of each size on stream 0.
func (l *ladder) write(sizes ...int) *ladder {
	l.t.Helper()
	var messages []sctp.Message
	for _, n := range sizes {
		messages = append(messages, sctp.Message{Data: l.payload(n)})
	}
	return l.writeMessage(messages...)
}

func (l *ladder) writeMessage(messages ...sctp.Message) *ladder {
	l.t.Helper()
	return l.step("write", func() {
		for _, m := range messages {
			if m.Data == nil {
				m.Data = l.payload(100)
			}
			l.written = append(l.written, m.Data...)
			l.must(l.conn.TrySend(m))
		}
	})
}

// payload returns n bytes that show if they are sent in the wrong place.
func (l *ladder) payload(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte((len(l.chunks) + n + i) % 251)
	}
	return b
}

// refuses checks that sending m fails, and that nothing goes out.
func (l *ladder) refuses(m sctp.Message, want error) *ladder {
	l.t.Helper()
	if m.Data == nil {
		m.Data = l.payload(100)
	}
	var err error
	if l.step("write", func() { err = l.conn.TrySend(m) }); !errors.Is(err, want) {
		l.t.Fatalf("sending: got %v, want %v", err, want)
	}
	return l.expect()
}

func (l *ladder) shutdown() *ladder {
	l.t.Helper()
	return l.step("shutdown", l.conn.StartShutdown)
}

// reads names all that the application has to read.
func (l *ladder) reads(want ...string) *ladder {
	l.t.Helper()
	return l.read(1<<30, want)
}

// readsOnly reads one delivery, and leaves the rest.
func (l *ladder) readsOnly(want string) *ladder {
	l.t.Helper()
	return l.read(1, []string{want})
}

func (l *ladder) read(limit int, want []string) *ladder {
	l.t.Helper()
	got := l.poll(limit)
	if !slices.EqualFunc(got, want, func(p phrase, w string) bool { return p.matches(strings.Fields(w)) }) {
		l.t.Fatalf("at %v the application\n got %q\nwant %q", l.net.Elapsed(), got, want)
	}
	return l
}

func (l *ladder) poll(limit int) (got []phrase) {
	l.t.Helper()
	l.step("read", func() {
		for range limit {
			d, ok := l.ep.Poll(nil)
			if !ok {
				return
			}
			l.conn, got = d.Conn, append(got, l.describe(d))
		}
	})
	return got
}

// ends checks the last delivery, whatever came before, and that no timer is left.
func (l *ladder) ends(want string) *ladder {
	l.t.Helper()
	if got := l.poll(1 << 30); len(got) == 0 || !got[len(got)-1].matches(strings.Fields(want)) {
		l.t.Fatalf("at %v the application\n got %q\nwant at the end %q", l.net.Elapsed(), got, want)
	}
	return l.is(closed).wait(ages).expect()
}

// timesOutAfter checks that the association ends in silence, after exactly d.
func (l *ladder) timesOutAfter(d time.Duration) *ladder {
	l.t.Helper()
	state := l.conn.Status().State
	return l.wait(d - 1).is(state).wait(1).ends("down timeout")
}

// describe names a message by the DATA chunks that it came in: "message 1+2+3".
func (l *ladder) describe(d sctp.Delivery) (p phrase) {
	switch e := d.Event.(type) {
	case nil:
		var chunks []string
		for _, n := range slices.Compact(slices.Clone(d.Data)) {
			chunks = append(chunks, fmt.Sprint(n))
		}
		p.words = []string{"message", strings.Join(chunks, "+")}
		if d.Unordered {
			p.say("U")
		}
		if d.Partial {
			p.say("partial")
		}
		p.detail("len", len(d.Data))
		p.detail("stream", d.Stream)
		p.detail("ppid", d.PPID)
	case sctp.Up:
		p.say("up")
		p.detail("out", e.OutStreams)
		p.detail("in", e.InStreams)
	case sctp.Restart:
		p.say("restart")
		p.detail("out", e.OutStreams)
		p.detail("in", e.InStreams)
		p.detail("undelivered", len(e.Undelivered))
	case sctp.Down:
		p.say("down")
		p.detail("undelivered", len(e.Undelivered))
		describeError(&p, e.Err)
	case sctp.PathChange:
		p.words = []string{"path", nameOf(l.addrs, e.Addr), e.State.String()}
	case sctp.PeerShutdown:
		p.say("peer-shutdown")
	case sctp.PeerError:
		p.words = []string{"peer-error", "cause=" + nameOf(causes, uint16(e.Cause))}
	default:
		p.say("%v", e)
	}
	return p
}

func describeError(p *phrase, err error) {
	var abort *sctp.AbortError
	if errors.As(err, &abort) {
		p.detail("cause", nameOf(causes, uint16(abort.Cause)))
		p.detail("reason", string(abort.Info))
	}
	switch {
	case err == nil:
	case errors.Is(err, sctp.ErrTimeout):
		p.say("timeout")
	case errors.Is(err, sctp.ErrRefused):
		p.say("refused")
	case errors.Is(err, sctp.ErrExists):
		p.say("exists")
	case abort == nil:
		p.say("%v", err)
	case abort.Remote:
		p.say("peer-aborted")
	default:
		p.say("aborted")
	}
}

// is checks the association's state. Closed means that there is none.
func (l *ladder) is(want sctp.State) *ladder {
	l.t.Helper()
	switch n := l.ep.Stats().Associations; {
	case want == closed && n == 0:
	case want == closed || n != 1:
		l.t.Fatalf("at %v there are %d associations, want the state %v", l.net.Elapsed(), n, want)
	case l.conn.Status().State != want:
		l.t.Fatalf("at %v the state is %v, want %v", l.net.Elapsed(), l.conn.Status().State, want)
	}
	return l
}

// path checks variables of the path to an address: path("A", "cwnd=%d rto=2s", 4*pmdcs).
func (l *ladder) path(name, format string, args ...any) *ladder {
	l.t.Helper()
	var p phrase
	for _, s := range l.conn.Status().Paths {
		if s.Addr == l.addrs[name] {
			p.detail("state", s.State)
			p.detail("errors", s.Errors)
			p.detail("cwnd", s.Cwnd)
			p.detail("ssthresh", s.Ssthresh)
			p.detail("flight", s.InFlight)
			p.detail("srtt", s.RTT)
			p.detail("rto", s.RTO)
			p.detail("mtu", s.MTU)
		}
	}
	if want := fmt.Sprintf(format, args...); !p.matches(strings.Fields(want)) {
		l.t.Fatalf("at %v path %s\n got %v\nwant %s", l.net.Elapsed(), name, p, want)
	}
	return l
}

// knows checks the peer's addresses, the primary first.
func (l *ladder) knows(names ...string) *ladder {
	l.t.Helper()
	var got []string
	for _, addr := range l.conn.RemoteAddr().(sctp.Addr).IPs {
		got = append(got, nameOf(l.addrs, addr))
	}
	if !slices.Equal(got, names) {
		l.t.Fatalf("the peer's addresses are %v, want %v", got, names)
	}
	return l
}

// rwnd checks the room that the stack believes the peer to have.
func (l *ladder) rwnd(want int) *ladder {
	l.t.Helper()
	if got := l.conn.Status().PeerWindow; got != want {
		l.t.Fatalf("at %v rwnd is %d, want %d", l.net.Elapsed(), got, want)
	}
	return l
}

// accepts plays a whole handshake in which the peer sends init.
func (l *ladder) accepts(init string) *ladder {
	l.t.Helper()
	l.send(init).expect("INIT-ACK")
	return l.send("COOKIE-ECHO").expect("COOKIE-ACK")
}

// works checks that a first message passes each way.
func (l *ladder) works() *ladder {
	l.t.Helper()
	l.is(established).send("DATA 1").expect("SACK 1").reads("message 1")
	l.write(100).expect("DATA 1 ssn=0")
	return l.send("SACK 1").expect().path("A", "flight=0")
}
