package scenario

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	eventUp       = newEventKind("up")
	eventDown     = newEventKind("down")
	eventRestart  = newEventKind("restart")
	eventPathDown = newEventKind("path_down")
	eventPathUp   = newEventKind("path_up")
)

// logSCTP puts an association's event on the timeline, if it is worth a line.
func (b *trafficBase) logSCTP(node *simnet.Node, event sctp.Event) {
	switch e := event.(type) {
	case sctp.Up:
		b.log(eventUp, node, "association is up")
	case sctp.Restart:
		b.log(eventRestart, node, "peer has restarted%s", handedBackText(e.Undelivered))
	case sctp.Down:
		b.log(eventDown, node, "association is down: %v%s", cmp.Or[any](e.Err, "shut down"), handedBackText(e.Undelivered))
	case sctp.PathChange:
		kind := eventPathDown
		if e.State == sctp.PathActive {
			kind = eventPathUp
		}
		b.log(kind, node, "path to %v is %v", e.Addr, e.State)
	}
}

func handedBackText(messages []sctp.Undelivered) string {
	if len(messages) == 0 {
		return ""
	}
	return fmt.Sprintf("; unacknowledged messages handed back: %d", len(messages))
}

// plotPaths plots the paths of the association that status describes: their
// states and, if this end sends data, their windows and round trips. Before
// there is an association, status returns the zero value.
func (b *trafficBase) plotPaths(node *simnet.Node, sends bool, status func() sctp.Status) {
	r := b.run
	var addrs []netip.Addr // all that were ever plotted
	r.sample(func() {
		var paths []sctp.PathStatus
		if s := status(); node.Up() && s.State >= sctp.StateEstablished {
			paths = s.Paths
		}
		for _, p := range paths {
			if !slices.Contains(addrs, p.Addr) {
				addrs = append(addrs, p.Addr)
			}
		}
		for _, addr := range addrs {
			state, cwnd, rtt := "", -1.0, -1.0 // a gap in each plot
			if i := slices.IndexFunc(paths, func(p sctp.PathStatus) bool { return p.Addr == addr }); i >= 0 {
				state, cwnd, rtt = paths[i].State.String(), float64(paths[i].Cwnd), cmp.Or(paths[i].RTT.Seconds(), -1)
			}
			series := fmt.Sprintf("%v: %s → %v", b.Name, node.Name(), addr)
			r.trace.Detail.Series("Path states", trace.Count, series).SetState(r.net.Elapsed(), state)
			if sends {
				r.plot("Congestion window", trace.Bytes, series, cwnd)
				r.plot("Round-trip time", trace.Seconds, series, rtt)
			}
		}
	})
}
