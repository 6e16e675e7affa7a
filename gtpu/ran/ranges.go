package ran

import "slices"

// maxRanges is how many ranges, lost and delivered together, fit a report that
// has every other field: 32 octets for those, and 6 for each range.
const maxRanges = (1018 - 32) / 6

// atOrBefore compares PDCP sequence numbers, which wrap.
func (c *Config) atOrBefore(a, b PDCPSN) bool { return (b-a)&c.maxSN() <= c.maxSN()/2 }

// DeliveredOutOfSequence notes that the UE has received a PDU ahead of an
// earlier one. An NR host may ask for these, until [Peer.Delivered] has passed
// them. Only the 164 earliest ranges are kept, since no report holds more.
func (p *Peer) DeliveredOutOfSequence(pdu PDU) {
	sn, d := pdu.SN&p.cfg.maxSN(), p.status.Delivered
	if pdu.Retransmission || d.Valid && p.cfg.atOrBefore(sn, d.Value) { // TS 38.425 §5.4.2.1 h
		return
	}
	list := p.ahead
	i := len(list)
	for i > 0 && p.cfg.atOrBefore(sn, list[i-1].Last) {
		i--
	}
	if i < len(list) && p.cfg.atOrBefore(list[i].First, sn) {
		return
	}
	// Neighbours are not joined across the wrap, so First is never above Last.
	r, from, to := Range[PDCPSN]{sn, sn}, i, i
	if i > 0 && list[i-1].Last+1 == sn {
		r.First, from = list[i-1].First, i-1
	}
	if i < len(list) && list[i].First == sn+1 {
		r.Last, to = list[i].Last, i+1
	}
	list = slices.Replace(list, from, to, r)
	p.ahead = list[:min(len(list), maxRanges)]
}

// catchUp forgets what delivery in sequence has reached.
func (p *Peer) catchUp(sn PDCPSN) {
	p.ahead = slices.DeleteFunc(p.ahead, func(r Range[PDCPSN]) bool { return p.cfg.atOrBefore(r.Last, sn) })
	if len(p.ahead) > 0 && p.cfg.atOrBefore(p.ahead[0].First, sn) {
		p.ahead[0].First = sn + 1
	}
}
