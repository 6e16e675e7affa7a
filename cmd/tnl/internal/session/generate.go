package session

import (
	"context"
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

// A Load says what to generate.
type Load struct {
	// Like gives each message its stream, PPID and order flag.
	Like sctp.Message
	Size int
	// Sending ends after Count messages or after Duration. One is zero.
	Count    uint64
	Duration time.Duration
}

// Generate sends numbered messages as fast as the peer takes them, drops what
// arrives, and ends when all are acknowledged.
//
// A message starts with its number, counted from zero: 8 octets, big-endian,
// or as many of the low ones as fit. Each other octet is its offset modulo 251.
func (s *Session) Generate(ctx context.Context, load Load) error {
	m := load.Like
	m.Data = make([]byte, load.Size)
	for i := range m.Data {
		m.Data[i] = byte(i % 251)
	}
	var timeIsUp atomic.Bool
	if load.Duration > 0 {
		defer time.AfterFunc(load.Duration, func() { timeIsUp.Store(true) }).Stop()
	}
	return s.delivered(s.run(ctx, discard, func(ctx context.Context) error {
		var number [8]byte
		for n, last := uint64(0), false; !last; n++ {
			binary.BigEndian.PutUint64(number[:], n)
			copy(m.Data, number[max(0, len(number)-load.Size):])
			last = n+1 == load.Count || timeIsUp.Load()
			m.Immediate = last // a delayed SACK would count against the rate
			if err := s.send(ctx, m); err != nil {
				return err
			}
		}
		if s.conn.Flush(ctx) == nil {
			s.stopClock()
		}
		return nil // what cut Flush short comes as an event
	}))
}
