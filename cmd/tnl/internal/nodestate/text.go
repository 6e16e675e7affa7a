package nodestate

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/roster"
	"github.com/tnlstack/tnl/sctp"
)

// A table is left out if it has no rows.
type table struct {
	heading string
	rows    []string
}

func (t *table) add(format string, cells ...any) {
	t.rows = append(t.rows, fmt.Sprintf(format, cells...))
}

func (t *table) writeTo(b *strings.Builder) {
	if len(t.rows) > 0 {
		w := tabwriter.NewWriter(b, 0, 0, 2, ' ', 0)
		fmt.Fprintf(w, "\n%s\n%s\n", strings.ReplaceAll(t.heading, " ", "\t"), strings.Join(t.rows, "\n"))
		w.Flush()
	}
}

func seconds(s float64) string {
	if s == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1fms", s*1e3)
}

// Text returns the state as tables.
func (n *Node) Text(now time.Time) string {
	var b strings.Builder
	fmt.Fprintf(&b, "link %v, addresses %v, running for %v\n", n.Link, n.Addresses, now.Sub(n.Started).Round(time.Second))
	fmt.Fprintf(&b, "applications: %d connected, %d deliveries waiting\n", n.Applications.Connections, n.Applications.Waiting)
	if n.Applications.Full {
		b.WriteString("warning: peers are held back until an application receives\n")
	}
	if n.Problem != "" {
		fmt.Fprintf(&b, "warning: %s\n", n.Problem)
	}
	if n.ReloadError != "" {
		fmt.Fprintf(&b, "warning: the last reload was refused: %s\n", n.ReloadError)
	}
	b.WriteString(restartNote(n.NeedsRestart))
	for _, t := range append(n.signallingTables(), n.tunnelTables()...) {
		t.writeTo(&b)
	}
	return b.String()
}

func (n *Node) signallingTables() []table {
	neighbours := table{heading: "NEIGHBOUR INTERFACE ADDRESS SOURCE UES SENT RECEIVED RESTARTS STATE"}
	associations := table{heading: "ASSOCIATION NEIGHBOUR REMOTE STREAMS RETRANSMITS STATE"}
	paths := table{heading: "SCTP-PATH ASSOCIATION FROM MTU RTT RTO CWND STATE"}
	for _, nb := range n.Neighbours {
		c, state := nb.Config, string(nb.State)
		if nb.Cause != "" {
			state += " (" + nb.Cause + ")"
		} else if nb.Congested {
			state += ", congested"
		}
		neighbours.add("%s\t%s\t%v\t%s\t%d\t%d\t%d\t%d\t%s", c.Name, c.Interface, sctp.Addr{IPs: c.Addresses, Port: c.Port},
			nb.Source, nb.UEs, nb.MessagesSent, nb.MessagesReceived, nb.Restarts, state)
		for _, a := range nb.Associations {
			id := fmt.Sprint(c.Interface, "/", a.ID)
			associations.add("%s\t%s\t%v\t%d/%d\t%d\t%s", id, c.Name, a.Remote, a.OutStreams, a.InStreams, a.Retransmits, a.State)
			for _, p := range a.Paths {
				from := "-"
				if p.Local.IsValid() {
					from = p.Local.String()
				}
				if p.Primary {
					p.State += ", primary"
				}
				paths.add("%v\t%s\t%s\t%d\t%s\t%s\t%d\t%s", p.Remote, id, from, p.MTU, seconds(p.RTT), seconds(p.RTO), p.Cwnd, p.State)
			}
		}
	}
	return []table{neighbours, associations, paths}
}

func (n *Node) tunnelTables() []table {
	tunnels := table{heading: "TUNNEL LOCAL PEER INNER SOURCE MTU DSCP SENT RECEIVED DROPPED STATE"}
	for _, t := range n.Tunnels {
		ends, peer, inner := t.Config.Config(), "-", "(relay)"
		if ends.Remote.IP.IsValid() {
			peer = ends.Remote.String()
		}
		if t.Config.Inner != nil {
			inner = t.Config.Inner.Device
		}
		tunnels.add("%s\t%v\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%d\t%s", t.Config.Name, ends.Local, peer, inner, t.Source, t.MTU, t.DSCP,
			t.Counters.Sent, t.Counters.Received, t.Counters.Dropped+t.Counters.Refused, t.State)
	}
	paths := table{heading: "GTP-U-PATH FROM TUNNELS RTT STATE"}
	for _, p := range n.GTPU.Paths {
		paths.add("%v\t%v\t%d\t%s\t%s", p.Remote, p.Local, p.Tunnels, seconds(p.RTT), p.State)
	}
	return []table{tunnels, paths}
}

func restartNote(keys []string) string {
	if len(keys) == 0 {
		return ""
	}
	return "warning: changes to " + strings.Join(keys, ", ") + " need a restart\n"
}

// Text returns a line for each kind of change.
func (r *Reload) Text() string {
	return cmp.Or(describe("neighbours", r.Neighbours)+describe("tunnels", r.Tunnels), "no neighbour or tunnel changed\n") + restartNote(r.NeedsRestart)
}

func describe(kind string, c roster.Changes) (text string) {
	for i, names := range [][]string{c.Added, c.Changed, c.Removed} {
		if len(names) > 0 {
			text += fmt.Sprintf("%s %s: %s\n", kind, [...]string{"added", "changed", "removed"}[i], strings.Join(names, ", "))
		}
	}
	return text
}
