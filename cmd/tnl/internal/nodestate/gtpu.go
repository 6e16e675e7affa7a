package nodestate

import "github.com/tnlstack/tnl/gtpu"

// GTPUCounters are [gtpu.Stats] as the node and the gtpu commands print them.
type GTPUCounters struct {
	Tunnels          int    `json:"tunnels"`
	Received         uint64 `json:"received"`
	Sent             uint64 `json:"sent"`
	SendErrors       uint64 `json:"send_errors"`
	Malformed        uint64 `json:"malformed"`
	UnknownTEID      uint64 `json:"unknown_teid"`
	UnknownExtension uint64 `json:"unknown_extension"`
	Unexpected       uint64 `json:"unexpected"`
	Refused          uint64 `json:"refused"`
	Dropped          uint64 `json:"dropped"`
	RateLimited      uint64 `json:"rate_limited"`
	ICMPErrors       uint64 `json:"icmp_errors"`
}

// CountGTPU converts an endpoint's counters.
func CountGTPU(s gtpu.Stats) GTPUCounters {
	return GTPUCounters{
		Tunnels: s.Tunnels, Received: s.PacketsReceived, Sent: s.PacketsSent, SendErrors: s.SendErrors,
		Malformed: s.Malformed, UnknownTEID: s.UnknownTEID, UnknownExtension: s.UnknownExtension,
		Unexpected: s.Unexpected, Refused: s.Refused, Dropped: s.Dropped,
		RateLimited: s.RepliesSuppressed, ICMPErrors: s.ICMPErrors,
	}
}

// TunnelCounters are [gtpu.TunnelStats] as the node and the gtpu commands print them.
type TunnelCounters struct {
	Received         uint64 `json:"received"`
	ReceivedBytes    uint64 `json:"received_bytes"`
	Sent             uint64 `json:"sent"`
	SentBytes        uint64 `json:"sent_bytes"`
	Dropped          uint64 `json:"dropped"`
	Refused          uint64 `json:"refused"`
	ErrorIndications uint64 `json:"error_indications"`
}

// CountTunnel converts a tunnel's counters.
func CountTunnel(s gtpu.TunnelStats) TunnelCounters {
	return TunnelCounters{
		Received: s.PacketsReceived, ReceivedBytes: s.BytesReceived, Sent: s.PacketsSent, SentBytes: s.BytesSent,
		Dropped: s.Dropped, Refused: s.Refused, ErrorIndications: s.ErrorIndications,
	}
}
