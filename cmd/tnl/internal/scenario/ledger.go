package scenario

import (
	"encoding/binary"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/simnet"
)

var eventResumed = newEventKind("resumed")

// A schedule is the keys that say when traffic sends.
type schedule struct {
	Start    time.Duration `yaml:"start"`
	Stop     time.Duration `yaml:"stop"`
	Interval time.Duration `yaml:"interval"`
	Count    uint32        `yaml:"count"`
}

// settle checks the keys, and lets traffic that does not say otherwise stop at
// nine tenths of the time it has, so that what is in flight can arrive.
func (s *schedule) settle(b *trafficBase) error {
	if !b.Has("stop") {
		s.Stop = b.run.duration - (b.run.duration-s.Start)/10
	}
	switch {
	case s.Start >= min(s.Stop, b.run.duration):
		return b.Errorf("start", `%v is not before "stop" and the end of the run`, s.Start)
	case s.Interval != 0 && s.Interval < time.Microsecond:
		return b.Errorf("interval", "must be at least 1µs")
	case b.Has("count") && s.Count == 0:
		return b.Errorf("count", "must be at least 1; leave it out for no limit")
	}
	return nil
}

// due reports whether a sender that has sent so many may send now.
func (s *schedule) due(r *run, sent int) bool {
	now := r.net.Elapsed()
	return now >= s.Start && now < s.Stop && (s.Count == 0 || sent < int(s.Count))
}

// tick calls f at Start and then at each Interval, if there is one, until Stop
// or the end of the stack.
func (s *schedule) tick(r *run, on *stack.Stack, f func()) {
	var timer stack.Timer
	timer = on.Clock().AfterFunc(s.Start-r.net.Elapsed(), func() {
		if r.net.Elapsed() >= s.Stop {
			return
		}
		if f(); s.Interval > 0 {
			timer.Reset(s.Interval)
		}
	})
}

// A ledger numbers the messages of a flow and accounts for each. It stands
// outside the nodes, so it survives their crashes.
type ledger struct {
	marks   []mark      // by message number
	highest map[int]int // by lane: one more than the highest number delivered

	delivered, duplicated, reordered, corrupted, bytes int
	first, last, longestGap                            time.Duration
}

type mark uint8

const (
	arrived mark = 1 << iota
	handedBack
)

// numberSize is the least size of a message.
const numberSize = 8

func (l *ledger) sent() int { return len(l.marks) }

// appendNext appends the next message, of size bytes: its number, its size and
// a pattern. It counts as sent once commit is called.
func (l *ledger) appendNext(dst []byte, size int) []byte {
	n := l.sent()
	dst = binary.BigEndian.AppendUint32(dst, uint32(n))
	dst = binary.BigEndian.AppendUint32(dst, uint32(size))
	for i := range size - numberSize {
		dst = append(dst, pattern(n, i))
	}
	return dst
}

func pattern(n, i int) byte { return byte('a' + (n+i)%26) }

func (l *ledger) commit() { l.marks = append(l.marks, 0) }

// number returns the number of a message that is exactly as it was sent.
func (l *ledger) number(message []byte) (int, bool) {
	if len(message) < numberSize || int(binary.BigEndian.Uint32(message[4:])) != len(message) {
		return 0, false
	}
	n := int(binary.BigEndian.Uint32(message))
	for i, b := range message[numberSize:] {
		if b != pattern(n, i) {
			return 0, false
		}
	}
	return n, n < l.sent()
}

// receive accounts for a message that arrived at now, and returns the time
// since the one before. Order matters within a lane, such as a stream.
func (l *ledger) receive(now time.Duration, lane int, message []byte) (gap time.Duration) {
	n, ok := l.number(message)
	switch {
	case !ok:
		l.corrupted++
		return 0
	case l.marks[n]&arrived != 0:
		l.duplicated++
		return 0
	case n < l.highest[lane]:
		l.reordered++
	}
	if l.delivered == 0 {
		l.first, l.last, l.highest = now, now, map[int]int{}
	} else {
		l.bytes += len(message) // since the first
	}
	l.marks[n] |= arrived
	l.delivered++
	l.highest[lane] = max(l.highest[lane], n+1)
	gap, l.last = now-l.last, now
	l.longestGap = max(l.longestGap, gap)
	return gap
}

// handBack notes a message that the sender was told may not have arrived.
func (l *ledger) handBack(message []byte) {
	if n, ok := l.number(message); ok {
		l.marks[n] |= handedBack
	} else {
		l.corrupted++
	}
}

// count returns how many messages have a mark that passes the test.
func (l *ledger) count(test func(mark) bool) (n int) {
	for _, m := range l.marks {
		if test(m) {
			n++
		}
	}
	return n
}

func (l *ledger) results() []trace.Result {
	var rate float64
	if l.last > l.first {
		rate = 8 * float64(l.bytes) / (l.last - l.first).Seconds()
	}
	return []trace.Result{
		countOf("sent", l.sent()),
		countOf("delivered", l.delivered),
		countOf("lost", l.count(func(m mark) bool { return m == 0 })),
		countOf("duplicated", l.duplicated),
		countOf("reordered", l.reordered),
		countOf("corrupted", l.corrupted),
		{Name: "longest_gap", Value: l.longestGap.Seconds(), Unit: trace.Seconds},
		{Name: "rate", Value: rate, Unit: trace.BitsPerSecond},
	}
}

func countOf(name string, n int) trace.Result { return trace.Result{Name: name, Value: float64(n)} }

// noteGap puts a pause in delivery on the timeline, if it is long for a flow
// with that interval.
func (b *trafficBase) noteGap(node *simnet.Node, gap, interval time.Duration) {
	if gap > max(3*interval, 150*time.Millisecond) {
		b.log(eventResumed, node, "delivery resumes after %v", gap.Round(time.Millisecond))
	}
}
