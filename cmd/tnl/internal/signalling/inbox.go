package signalling

import (
	"github.com/tnlstack/tnl/internal/ring"
	"github.com/tnlstack/tnl/sctp/bearer"
)

const (
	inboxLimit   = 4 << 20 // bytes
	deliveryCost = 256     // about what a delivery takes without its data
)

// An inbox holds deliveries, oldest first, until they are acknowledged.
type inbox struct {
	ring.Ring[*delivery]
	bytes int
	lent  int                       // how many the receiver has been given
	downs map[*bearer.Neighbour]int // that no application has seen
}

func (d *delivery) cost() int { return deliveryCost + cap(d.payload) + 8*len(d.UEs) }

func (b *inbox) full() bool { return b.bytes >= inboxLimit }

func (b *inbox) add(d delivery) {
	b.Push(&d)
	b.bytes += d.cost()
	if d.ends != nil {
		b.downs[d.ends]++
	}
}

// lend returns the oldest deliveries, and marks them in case they are lent again.
func (b *inbox) lend(most int) []delivery {
	batch := make([]delivery, min(most, b.Len()))
	for i := range batch {
		d := *b.At(i)
		batch[i], d.Again = *d, true
		batch[i].More = i < len(batch)-1
		if n := d.ends; n != nil {
			if b.downs[n]--; b.downs[n] == 0 {
				delete(b.downs, n)
			}
			d.ends = nil
		}
	}
	b.lent = len(batch)
	return batch
}

// acknowledge forgets what was lent.
func (b *inbox) acknowledge() {
	for ; b.lent > 0; b.lent-- {
		b.bytes -= b.Pop().cost()
	}
}

func (b *inbox) count(t frameType) (n int) {
	for i := range b.Len() {
		if (*b.At(i)).Type == t {
			n++
		}
	}
	return n
}
