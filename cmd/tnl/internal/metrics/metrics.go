// Package metrics serves a node's Prometheus metrics and its health route.
//
// The names are kept for good. A label's value is a constant or the name of a
// configured interface, so neither peers nor the API can add series.
package metrics

import (
	"fmt"
	"net/http"
	"regexp"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

// Handler serves /metrics and /healthz.
func Handler(state func() nodestate.Node, health func() error) http.Handler {
	registry := prometheus.NewRegistry()
	liveHeap := collectors.GoRuntimeMetricsRule{Matcher: regexp.MustCompile(`^/gc/heap/live:bytes$`)}
	registry.MustRegister(
		collector(state),
		collectors.NewGoCollector(collectors.WithGoCollectorRuntimeMetrics(liveHeap)),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if err := health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

type collector func() nodestate.Node

// Describe sends nothing, which leaves the checks to the time of collection.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	n, s := c(), sink{ch: ch}
	s.gauge("healthy", "1 unless the link is down or the node is stopping.", flag(n.Problem == ""))
	s.gauge("config_reload_failed", "1 if the last reload was refused.", flag(n.ReloadError != ""))
	s.gauge("config_needs_restart", "1 if the file has changes that need a restart.", flag(len(n.NeedsRestart) > 0))
	s.counter("log_suppressed_total", "Log lines held back by the rate limit.", n.LogsSuppressed)
	s.gauge("application_connections", "Connections to the signalling socket.", n.Applications.Connections)
	s.gauge("application_deliveries_waiting", "Deliveries that no application has acknowledged.", n.Applications.Waiting)
	s.gauge("application_inbox_full", "1 while peers are held back for want of an application that receives.", flag(n.Applications.Full))
	s.link(n.LinkStats)
	s.gtpu(n.GTPU)
	for _, f := range n.Interfaces {
		s := sink{ch, prometheus.Labels{"interface": f.Name}}
		s.signalling(f)
		s.neighbours(f.Name, n.Neighbours)
	}
}

func flag(b bool) int {
	if b {
		return 1
	}
	return 0
}

// A sink sends metrics that share some labels.
type sink struct {
	ch     chan<- prometheus.Metric
	labels prometheus.Labels
}

// by maps the values of one label to numbers.
type by map[string]uint64

func (s sink) gauge(name, help string, v int) {
	s.ch <- prometheus.MustNewConstMetric(prometheus.NewDesc("tnl_"+name, help, nil, s.labels), prometheus.GaugeValue, float64(v))
}

func (s sink) counter(name, help string, v uint64) {
	s.ch <- prometheus.MustNewConstMetric(prometheus.NewDesc("tnl_"+name, help, nil, s.labels), prometheus.CounterValue, float64(v))
}

func (s sink) family(kind prometheus.ValueType, name, help, label string, values by) {
	desc := prometheus.NewDesc("tnl_"+name, help, []string{label}, s.labels)
	for value, v := range values {
		s.ch <- prometheus.MustNewConstMetric(desc, kind, float64(v), value)
	}
}

func (s sink) traffic(name, help string, sent, received uint64) {
	s.family(prometheus.CounterValue, name, help, "direction", by{"sent": sent, "received": received})
}

func (s sink) drops(name string, reasons by) {
	s.family(prometheus.CounterValue, name, "Packets that were dropped, or batches that could not be sent whole.", "reason", reasons)
}

func (s sink) link(l stack.Stats) {
	s.traffic("link_packets_total", "Packets on the link.", l.PacketsSent, l.PacketsReceived)
	s.traffic("link_bytes_total", "Bytes on the link.", l.BytesSent, l.BytesReceived)
	s.drops("link_drops_total", by{
		"malformed": l.Malformed, "bad_checksum": l.BadChecksum, "not_local": l.NotLocal, "no_port": l.NoPort,
		"reassembly": l.ReassemblyFailures, "overrun": l.Overruns, "no_route": l.NoRoute, "too_big": l.TooBig, "send_error": l.LinkErrors,
	})
}

func (s sink) gtpu(g nodestate.GTPU) {
	c := g.Counters
	s.gauge("gtpu_tunnels", "Open tunnels.", c.Tunnels)
	s.traffic("gtpu_packets_total", "GTP-U datagrams of any kind.", c.Sent, c.Received)
	s.drops("gtpu_drops_total", by{
		"malformed": c.Malformed, "unknown_teid": c.UnknownTEID, "unknown_extension": c.UnknownExtension,
		"unexpected": c.Unexpected, "not_allowed": c.Refused, "not_forwarded": c.Dropped, "send_error": c.SendErrors,
	})
	paths := by{gtpu.PathUnknown.String(): 0, gtpu.PathUp.String(): 0, gtpu.PathDown.String(): 0}
	for _, p := range g.Paths {
		paths[p.State]++
	}
	s.family(prometheus.GaugeValue, "gtpu_paths", "GTP-U paths that have tunnels.", "state", paths)
}

func (s sink) signalling(f nodestate.Interface) {
	c, p := f.Counters, f.SCTP
	s.traffic("signalling_messages_total", "Signalling messages.", c.MessagesSent, c.MessagesReceived)
	s.counter("signalling_undelivered_total", "Messages handed back because no peer acknowledged them.", c.Undelivered)
	s.counter("neighbour_downs_total", "Times that a neighbour went down, restarts included.", c.Downs)
	s.counter("neighbour_restarts_total", "Restarts of neighbours.", c.Restarts)
	s.counter("neighbour_dial_failures_total", "Dials that failed.", c.DialFailures)
	s.gauge("sctp_associations", "Open associations.", p.Associations)
	s.counter("sctp_associations_refused_total", "Associations that ended without joining a neighbour.", c.Refused)
	s.counter("sctp_path_failures_total", "Times that a path became inactive.", c.PathFailures)
	s.traffic("sctp_packets_total", "SCTP packets.", p.PacketsSent, p.PacketsReceived)
	s.drops("sctp_drops_total", by{
		"bad_checksum": p.BadChecksum, "malformed": p.Malformed, "bad_tag": p.BadTag, "out_of_the_blue": p.OutOfTheBlue,
		"auth_failure": p.AuthFailures, "bad_cookie": p.BadCookies + p.StaleCookies, "send_error": p.SendErrors,
	})
}

func (s sink) neighbours(iface string, all []nodestate.Neighbour) {
	states, paths, queued := by{string(nodestate.NeighbourUp): 0, string(nodestate.NeighbourDown): 0}, by{}, 0
	for _, state := range []sctp.PathState{sctp.PathActive, sctp.PathPotentiallyFailed, sctp.PathInactive, sctp.PathUnconfirmed} {
		paths[state.String()] = 0
	}
	for _, n := range all {
		if n.Config.Interface != iface {
			continue
		}
		states[string(n.State)]++
		queued += n.QueuedBytes
		for _, a := range n.Associations {
			for _, p := range a.Paths {
				paths[p.State]++
			}
		}
	}
	s.family(prometheus.GaugeValue, "neighbours", "Neighbours.", "state", states)
	s.family(prometheus.GaugeValue, "sctp_paths", "Paths of all associations.", "state", paths)
	s.gauge("signalling_queued_bytes", "Bytes that wait for an association to take them.", queued)
}
