package session

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// A Total is an amount of user data.
type Total struct {
	Messages int64 `json:"messages"`
	Bytes    int64 `json:"bytes"`
}

func (t Total) String() string {
	return fmt.Sprintf("%s, %s", plural(t.Messages, "message"), plural(t.Bytes, "byte"))
}

func plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Rate describes t as moved in d.
func (t Total) Rate(d time.Duration) string {
	seconds := max(d, time.Microsecond).Seconds()
	return fmt.Sprintf("%v in %.3f s: %.0f messages/s, %.2f Mbit/s",
		t, seconds, float64(t.Messages)/seconds, float64(t.Bytes)*8e-6/seconds)
}

// A Result is what a session has moved. Once it has ended, Sent is what the
// peer acknowledged; until then it includes what is queued.
type Result struct {
	Sent, Received Total
	Took           time.Duration
}

// Result may be called at any time, from any goroutine.
func (s *Session) Result() Result {
	sent, lost := s.sent.load(), s.undelivered.load()
	r := Result{
		Sent:     Total{sent.Messages - lost.Messages, sent.Bytes - lost.Bytes},
		Received: s.received.load(),
		Took:     time.Duration(s.took.Load()),
	}
	if r.Took == 0 {
		r.Took = time.Since(s.start)
	}
	return r
}

// stopClock fixes [Result.Took], the first time that it is called.
func (s *Session) stopClock() { s.took.CompareAndSwap(0, int64(time.Since(s.start))) }

type tally struct{ messages, bytes atomic.Int64 }

func (t *tally) add(m sctp.Message) {
	t.messages.Add(1)
	t.bytes.Add(int64(len(m.Data)))
}

func (t *tally) addAll(list []sctp.Undelivered) {
	for _, u := range list {
		t.add(u.Message)
	}
}

func (t *tally) load() Total { return Total{t.messages.Load(), t.bytes.Load()} }
