package gtpu

import "time"

// A supervisor decides when one path gets an Echo Request, and whether it is
// up (TS 29.281 §7.2.1, §11). It does no I/O: times are durations since any
// fixed moment, and the first request is due at once.
type supervisor struct {
	interval, t3 time.Duration
	n3           int

	state    PathState
	rtt      time.Duration
	deadline time.Duration // when to call expire
	attempts int           // of the outstanding request, or zero
	began    time.Duration // its first attempt
	sent     time.Duration // its last attempt
}

type echoStep uint8

const (
	echoWait   echoStep = iota // the deadline has not come
	echoNew                    // send a request with a new sequence number
	echoRepeat                 // send it again with the same number
	echoFailed                 // give it up: the path is down
)

func (s *supervisor) expire(now time.Duration) echoStep {
	step := echoRepeat
	switch {
	case now < s.deadline:
		return echoWait
	case s.attempts == s.n3:
		s.settle(PathDown)
		return echoFailed
	case s.attempts == 0:
		step, s.began = echoNew, now
	}
	s.attempts++
	s.sent, s.deadline = now, now+s.t3
	return step
}

// answered takes the response to the outstanding request. Attempts share a
// sequence number, so the round trip is counted from the last.
func (s *supervisor) answered(now time.Duration) {
	s.rtt = now - s.sent
	s.settle(PathUp)
}

func (s *supervisor) settle(state PathState) {
	s.state, s.attempts, s.deadline = state, 0, s.began+s.interval
}
