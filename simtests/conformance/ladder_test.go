package conformance

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

const (
	stackPort, peerPort = 36422, 5000

	peerTSN uint32 = 1<<32 - 2

	ms     = time.Millisecond
	second = time.Second
	// rto is RTO.Initial and RTO.Min. The link has no delay, so it is the RTO
	// too, until a test is slow to answer.
	rto       = second
	sackDelay = 40 * ms
	// ages is longer than any timer.
	ages = time.Hour

	// On IPv4 with an MTU of 1,500, pmdcs is the largest DATA chunk and full is its payload.
	pmdcs = 1500 - 20 - 12
	full  = pmdcs - 16
)

// A ladder is the stack under test and the scripted peer that faces it.
type ladder struct {
	t       *testing.T
	net     *simnet.Network
	node    *stack.Stack
	deliver func([]stack.Packet)
	addrs   map[string]netip.Addr
	ep      *sctp.Endpoint
	conn    *sctp.Conn
	life

	inbox       []packet          // arrived, and not expected yet
	last        []byte            // the latest IP packet
	heartbeats  map[string][]byte // the latest to each address
	reassembler ip.Reassembler
	fragment    int // the largest of the packet being reassembled
	lives       uint32
	quiet       bool
}

// A life is what the peer knows of one association. A test that plays several
// keeps copies, and goes back to one by assigning it.
type life struct {
	peerTag, stackTag, stackTSN uint32
	cookie                      []byte
	peerVector, stackVector     []byte // RFC 4895 §6.1

	written []byte   // by the application, and not seen yet
	chunks  [][]byte // the DATA that has been seen
}

// A setup is how a test differs from the usual: one IPv4 address on each side,
// no heartbeats on confirmed paths, and an MTU that stays at 1,500.
type setup struct {
	config                                        sctp.Config
	offer                                         string
	twoPaths, twoSources, dualStack, probing, six bool
}

type option func(*setup)

func config(c sctp.Config) option { return func(s *setup) { s.config = c } }

// offer adds words to the peer's INIT or INIT ACK.
func offer(words string) option { return func(s *setup) { s.offer += " " + words } }

// twoPaths has the peer list B, and confirm it.
func twoPaths(s *setup) { s.twoPaths, s.offer = true, s.offer+" addrs=A,B" }

func twoSources(s *setup) { s.twoSources = true }
func dualStack(s *setup)  { s.dualStack = true }
func probing(s *setup)    { s.probing = true }
func overIPv6(s *setup)   { s.six = true }

const (
	closed           = sctp.StateClosed
	cookieWait       = sctp.StateCookieWait
	cookieEchoed     = sctp.StateCookieEchoed
	established      = sctp.StateEstablished
	shutdownPending  = sctp.StateShutdownPending
	shutdownReceived = sctp.StateShutdownReceived
	shutdownSent     = sctp.StateShutdownSent
	shutdownAckSent  = sctp.StateShutdownAckSent
)

// in returns a ladder whose stack has reached a state, with no events unread.
// In the two states that wait for data to be acknowledged, DATA 1 is outstanding.
func in(t *testing.T, state sctp.State, options ...option) *ladder {
	t.Helper()
	var s setup
	for _, o := range options {
		o(&s)
	}
	l := newLadder(t, s)
	switch state {
	case closed:
	case cookieWait:
		l.dial("A").expect("INIT")
	case cookieEchoed:
		l.dial("A").expect("INIT")
		l.send("INIT-ACK" + s.offer).expect("COOKIE-ECHO")
	default:
		l.establish(s)
	}
	if state == shutdownPending || state == shutdownReceived {
		l.write(100).expect("DATA 1")
	}
	switch state {
	case shutdownPending:
		l.shutdown().expect()
	case shutdownSent:
		l.shutdown().expect("SHUTDOWN 0")
	case shutdownReceived:
		l.send("SHUTDOWN 0").expect().reads("peer-shutdown")
	case shutdownAckSent:
		l.send("SHUTDOWN 0").expect("SHUTDOWN-ACK").reads("peer-shutdown")
	}
	return l.is(state)
}

// inEach runs a subtest in each of the states.
func inEach(t *testing.T, states []sctp.State, f func(*ladder, sctp.State), options ...option) {
	for _, state := range states {
		t.Run(state.String(), func(t *testing.T) { f(in(t, state, options...), state) })
	}
}

var (
	opening = []sctp.State{cookieWait, cookieEchoed}
	opened  = []sctp.State{established, shutdownPending, shutdownReceived, shutdownSent, shutdownAckSent}
)

func (l *ladder) establish(s setup) {
	l.t.Helper()
	if l.send("INIT" + s.offer); s.twoSources {
		l.expect("INIT-ACK addrs=Z,Y")
	} else {
		l.expect("INIT-ACK")
	}
	if l.send("COOKIE-ECHO"); !s.twoPaths {
		l.expect("COOKIE-ACK").reads("up")
		return
	}
	if s.twoSources {
		l.expect("COOKIE-ACK", "[from=Y to=B] HEARTBEAT")
	} else {
		l.expect("COOKIE-ACK", "[to=B] HEARTBEAT")
	}
	l.send("[from=B] HEARTBEAT-ACK of=B").expect().reads("up", "path B active")
}

func newLadder(t *testing.T, s setup) *ladder {
	t.Helper()
	l := &ladder{t: t, net: simnet.ForTest(t, simnet.Config{Seed: 1}), heartbeats: map[string][]byte{}}
	l.addrs = map[string]netip.Addr{
		"multicast": netip.MustParseAddr("224.0.0.1"), "broadcast": netip.MustParseAddr("255.255.255.255"),
		"loopback": netip.MustParseAddr("127.0.0.1"), "mapped": netip.MustParseAddr("::ffff:192.0.2.2"),
		"six": netip.MustParseAddr("2001:db8:6::6"), "Z6": netip.MustParseAddr("2001:db8:6::100"),
	}
	prefix, bits := "192.0.2.", "/24"
	if s.six {
		prefix, bits = "2001:db8::", "/64"
	}
	for name, host := range map[string]string{"A": "1", "B": "2", "C": "3", "Z": "100", "Y": "101"} {
		l.addrs[name] = netip.MustParseAddr(prefix + host)
	}
	own := []string{l.addrs["Z"].String() + bits}
	if s.twoSources {
		own = append(own, l.addrs["Y"].String()+bits)
	}
	if s.dualStack {
		own = append(own, l.addrs["Z6"].String()+"/64")
	}
	node, link := l.net.AddNode("stack"), l.net.AddLink("wire", simnet.Conditions{})
	link.MustAttach(node, own...)
	port, err := link.AttachFunc("peer", l.receive) // as the gateway, it sees whatever is sent
	l.must(err)
	l.deliver = func(packets []stack.Packet) {
		for _, p := range packets {
			port.Send(p.Data)
		}
	}

	s.config.HeartbeatInterval = cmp.Or(s.config.HeartbeatInterval, sctp.Off)
	s.config.NoMTUProbing = !s.probing
	l.node = node.Stack()
	l.ep, err = sctp.Open(l.node, sctp.Addr{Port: stackPort}, s.config)
	l.must(err)
	l.reboot()
	t.Cleanup(func() {
		if !t.Failed() && len(l.inbox) > 0 {
			t.Errorf("unexpected at the end: %v", l.inbox)
		}
	})
	return l
}

func (l *ladder) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// log adds a line to the ladder that a failing test prints.
func (l *ladder) log(line any) {
	l.t.Helper()
	if !l.quiet {
		l.t.Logf("%12v  %v", l.net.Elapsed(), line)
	}
}

// step does something, once all earlier packets have been expected.
func (l *ladder) step(what string, f func()) *ladder {
	l.t.Helper()
	l.expect()
	l.log(what)
	f()
	l.net.RunFor(0)
	return l
}

// reboot gives the peer a new life, whose tag is 0xa1, 0xa2 and so on, and
// returns the old one.
func (l *ladder) reboot() (old life) {
	l.lives++
	old, l.life = l.life, life{peerTag: 0xa0 + l.lives, stackTag: 0x5eed}
	return old
}

// send has the peer send packets, all in one instant.
func (l *ladder) send(packets ...string) *ladder {
	l.t.Helper()
	return l.step("-> "+strings.Join(packets, "; "), func() {
		var batch []stack.Packet
		for _, p := range packets {
			batch = append(batch, stack.Packet{Data: l.encode(p)})
		}
		l.deliver(batch)
	})
}

// expect names all that the stack has sent since the last step.
func (l *ladder) expect(packets ...string) *ladder {
	l.t.Helper()
	if !slices.EqualFunc(l.inbox, packets, packet.matches) {
		l.t.Fatalf("at %v\n got %q\nwant %q", l.net.Elapsed(), l.inbox, packets)
	}
	l.inbox = nil
	return l
}

// skip passes over packets that the test is not about.
func (l *ladder) skip() *ladder {
	l.inbox = nil
	return l
}

// wait lets d pass. Nothing may be sent before its last instant.
func (l *ladder) wait(d time.Duration) *ladder {
	l.t.Helper()
	return l.waitBetween(d, d)
}

// waitBetween waits for a packet that may come from least to most from now.
func (l *ladder) waitBetween(least, most time.Duration) *ladder {
	l.t.Helper()
	l.expect()
	start := l.net.Elapsed()
	l.net.RunUntil(func() bool { return len(l.inbox) > 0 }, most)
	l.net.RunFor(0)
	if took := l.net.Elapsed() - start; took < least {
		l.t.Fatalf("after %v, and not %v: %q", took, least, l.inbox)
	}
	return l
}

// repeats expects packet again after each of the waits, in seconds.
func (l *ladder) repeats(packet string, waits ...time.Duration) *ladder {
	l.t.Helper()
	for _, d := range waits {
		l.wait(d * second).expect(packet)
	}
	return l
}

// An icmp is the head of an ICMP message, whose last word is an MTU or a pointer.
type icmp struct {
	kind, code byte
	word       int
}

var (
	hostUnreachable     = icmp{kind: 3, code: 1}
	protocolUnreachable = icmp{kind: 3, code: 2}
	portUnreachable     = icmp{kind: 3, code: 3}
)

func tooBig(mtu int) icmp { return icmp{3, 4, mtu} }

// bounce has router C send an ICMP error that quotes an IP packet, such as l.last.
func (l *ladder) bounce(m icmp, quote []byte) *ladder {
	l.t.Helper()
	protocol := uint8(ip.ICMPv4)
	if l.addrs["Z"].Is6() {
		protocol = ip.ICMPv6
	}
	message := slices.Concat([]byte{m.kind, m.code, 0, 0}, u32(m.word), quote[:min(len(quote), 128)])
	b := simnet.NewPacket(l.addrs["C"], l.addrs["Z"], protocol, message)
	return l.step("-> ICMP", func() { l.deliver([]stack.Packet{{Data: b}}) })
}
