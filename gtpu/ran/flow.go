package ran

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/tnlstack/tnl/gtpu/wire"
)

// Errors of flow control.
var (
	// ErrWouldBlock means that the peer's last report does not allow the PDU yet.
	ErrWouldBlock = errors.New("flow control does not allow the PDU yet")
	// ErrFinal means that the bearer's final report has been sent.
	ErrFinal = errors.New("the final report has ended the bearer")
)

// A Protocol is the user plane protocol of a split bearer.
type Protocol uint8

// The protocols.
const (
	NR  Protocol = iota // TS 38.425, in the NR RAN Container
	LTE                 // TS 36.425, in the RAN Container
)

// Config describes one bearer. Give both ends the same. The zero value is an
// NR bearer in acknowledged mode with 18-bit PDCP sequence numbers.
type Config struct {
	Protocol Protocol
	// SNBits is the length of PDCP sequence numbers: 12, 15 or 18, the default.
	// In LTE, 18 selects the extended frames.
	SNBits int
	// Unacknowledged, in NR, says that the bearer uses RLC UM: the window then
	// starts at the highest PDU transmitted, not the highest delivered.
	Unacknowledged bool
	// FirstSeq is the number of the first frame.
	FirstSeq Seq
	// InitialBuffer is how many bytes the host may send before the first
	// report. With none it waits for that report.
	InitialBuffer uint32
	// Reorder is how many later frames must arrive before the peer takes a
	// missing one for lost. A poll ends the wait. Default 3.
	Reorder int
}

func (c Config) withDefaults() (Config, error) {
	c.SNBits, c.Reorder = cmp.Or(c.SNBits, 18), cmp.Or(c.Reorder, 3)
	switch {
	case c.Protocol > LTE:
		return c, fmt.Errorf("ran: unknown protocol %d: use NR or LTE", c.Protocol)
	case c.SNBits != 12 && c.SNBits != 15 && c.SNBits != 18:
		return c, fmt.Errorf("ran: PDCP sequence numbers cannot have %d bits: use 12, 15 or 18", c.SNBits)
	case c.Protocol == LTE && c.Unacknowledged:
		return c, errors.New("ran: LTE split bearers use RLC AM only: clear Unacknowledged")
	case c.FirstSeq > c.maxSeq():
		return c, fmt.Errorf("ran: first sequence number %d is too high: use 0 to %d", c.FirstSeq, c.maxSeq())
	case c.Reorder < 0:
		return c, fmt.Errorf("ran: reorder threshold %d is negative: use 0 for the default", c.Reorder)
	}
	return c, nil
}

func (c *Config) extended() bool { return c.SNBits == 18 }

func (c *Config) maxSN() PDCPSN { return 1<<c.SNBits - 1 }

func (c *Config) maxSeq() Seq {
	if c.Protocol == LTE && !c.extended() {
		return 1<<16 - 1
	}
	return 1<<24 - 1
}

func (c *Config) container() wire.ExtensionType {
	if c.Protocol == LTE {
		return wire.ExtRAN
	}
	return wire.ExtNRRAN
}

// A position is a Seq that does not wrap, so positions compare as numbers.
type position int64

func (c *Config) seq(p position) Seq { return Seq(p) & c.maxSeq() }

// locate returns the position of s that is closest to near.
func (c *Config) locate(s Seq, near position) position {
	size := position(c.maxSeq()) + 1
	return near + (position(s)-near+size/2)&(size-1) - size/2
}

// A PDU describes a PDCP PDU. Flow control never sees its bytes.
type PDU struct {
	SN             PDCPSN
	Size           int
	Retransmission bool
}

// Feedback is what the peer asks of the host. It holds until the next report.
type Feedback struct {
	// Buffer is how many bytes may be outstanding. Zero means stop.
	Buffer uint32
	// Rate, in NR, is the most bytes per second.
	Rate wire.Opt[uint32]
	// Cause, in NR, tells of an outage of the radio link or of its end.
	Cause wire.Opt[Cause]
	// UEBuffer, in LTE, is the least that the peer wants for all of the UE's
	// bearers together. Sharing it out is up to the caller.
	UEBuffer uint32
	// Final ends the bearer.
	Final bool
}
