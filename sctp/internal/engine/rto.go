package engine

import "time"

// granularity is G of §6.3.1.
const granularity = time.Microsecond

// An rto estimates a path's retransmission timeout (§6.3.1).
type rto struct {
	value        time.Duration
	srtt, rttvar time.Duration // rttvar is zero until the first measurement
}

func (r *rto) measure(rtt time.Duration, cfg *Config) {
	if r.rttvar == 0 { // C2
		r.srtt, r.rttvar = rtt, rtt/2
	} else { // C3
		r.rttvar += ((r.srtt - rtt).Abs() - r.rttvar) / 4
		r.srtt += (rtt - r.srtt) / 8
	}
	r.rttvar = max(r.rttvar, granularity)                         // G1
	r.value = min(max(r.srtt+4*r.rttvar, cfg.RTOMin), cfg.RTOMax) // C6, C7
}

func (r *rto) backOff(cfg *Config) { r.value = min(2*r.value, cfg.RTOMax) }
