package stack

import "sync"

// Stats counts what a node has sent, received and dropped since it was made.
type Stats struct {
	// IP packets given to links and taken from them, and the bytes in those.
	PacketsSent, BytesSent         uint64
	PacketsReceived, BytesReceived uint64

	Fragmented  uint64 // datagrams sent in fragments
	Reassembled uint64 // datagrams received in fragments
	ICMPErrors  uint64 // passed to SCTP or GTP-U

	// Drops on the way in.
	Malformed          uint64 // a bad header or an impossible source address
	BadChecksum        uint64 // in UDP or TCP
	NotLocal           uint64 // for some other host
	NoPort             uint64 // for a port or protocol that nobody has bound
	ReassemblyFailures uint64 // datagrams with fragments missing or in conflict
	Overruns           uint64 // a host socket's buffer was full

	// Drops on the way out.
	NoRoute    uint64
	TooBig     uint64
	LinkErrors uint64 // sends in which the link dropped one or more packets
}

type counters struct {
	statsMu sync.Mutex
	stats   Stats
}

func (c *counters) count(counter *uint64, n uint64) {
	c.statsMu.Lock()
	*counter += n
	c.statsMu.Unlock()
}

func (c *counters) countTraffic(packetCounter, byteCounter *uint64, packets []Packet) {
	bytes := 0
	for i := range packets {
		bytes += len(packets[i].Data)
	}
	c.statsMu.Lock()
	*packetCounter += uint64(len(packets))
	*byteCounter += uint64(bytes)
	c.statsMu.Unlock()
}

// Stats returns the stack's counters.
func (s *Stack) Stats() Stats {
	s.statsMu.Lock()
	stats := s.stats
	s.statsMu.Unlock()
	stats.ReassemblyFailures = s.fragments.dropped()
	if ns := s.netstack.Load(); ns != nil {
		ns.addDrops(&stats)
	}
	return stats
}
