package stack

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/internal/pool"
)

// A Capture writes IP packets to a pcap file, which Wireshark and tcpdump open.
// It is safe for concurrent use, so nodes may share one.
type Capture struct {
	mu sync.Mutex
	w  *bufio.Writer // remembers its first error
}

// NewCapture writes the file header to w and returns a Capture that buffers
// what follows.
func NewCapture(w io.Writer) (*Capture, error) {
	const (
		nanosecondMagic = 0xa1b23c4d
		version         = 4<<16 | 2 // 2.4
		snapLen         = 1 << 18
		linkTypeRaw     = 101
	)
	c := &Capture{w: bufio.NewWriterSize(w, 1<<16)}
	c.words(nanosecondMagic, version, 0, 0, snapLen, linkTypeRaw)
	if err := c.Flush(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Capture) words(words ...uint32) {
	b := c.w.AvailableBuffer()
	for _, w := range words {
		b = binary.LittleEndian.AppendUint32(b, w)
	}
	_, _ = c.w.Write(b) // Flush reports it
}

// Write records a packet, which starts at its IP header, as seen at t. After an
// error it records no more, and [Capture.Flush] returns the error.
func (c *Capture) Write(t time.Time, packet []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.words(uint32(t.Unix()), uint32(t.Nanosecond()), uint32(len(packet)), uint32(len(packet)))
	_, _ = c.w.Write(packet) // Flush reports it
}

// Flush writes out what is buffered.
func (c *Capture) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.w.Flush(); err != nil {
		return fmt.Errorf("writing the capture: %w", err)
	}
	return nil
}

// record fills in the checksums that a link left out of received packets.
func (s *Stack) record(packets []Packet, received bool) {
	if s.capture == nil {
		return
	}
	now := s.clock.Now()
	for _, p := range packets {
		if !received || !p.Verified {
			s.capture.Write(now, p.Data)
			continue
		}
		b := pool.Copy(p.Data)
		ip.FinishChecksum(b.B)
		s.capture.Write(now, b.B)
		b.Release()
	}
}
