// Package nodestate is what a running node says of itself: the JSON of the
// control API, which is kept for good, and the same as tables.
package nodestate

import (
	"net/netip"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/roster"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack"
)

// A Node is the whole state.
type Node struct {
	Started   time.Time    `json:"started"`
	Link      link.Spec    `json:"link"`
	Addresses []netip.Addr `json:"addresses"`
	// Problem is why the health check fails, if it does.
	Problem string `json:"problem,omitzero"`
	// NeedsRestart has the keys in which the file differs from what runs.
	NeedsRestart []string `json:"needs_restart,omitempty"`
	// ReloadError is why the last reload was refused, if it was.
	ReloadError string `json:"reload_error,omitzero"`

	Applications Applications `json:"applications"`
	Interfaces   []Interface  `json:"interfaces"`
	Neighbours   []Neighbour  `json:"neighbours"`
	GTPU         GTPU         `json:"gtpu"`
	Tunnels      []Tunnel     `json:"tunnels"`

	// For metrics only.
	LinkStats      stack.Stats `json:"-"`
	LogsSuppressed uint64      `json:"-"`
}

// Applications is the state of the signalling socket.
type Applications struct {
	Connections int  `json:"connections"`
	Receiving   bool `json:"receiving"`
	// Waiting counts the deliveries that no application has acknowledged.
	Waiting int `json:"waiting"`
	// Full says that the node takes no more of them, and holds its peers back.
	Full bool `json:"full"`
}

// An Interface is the node's end of one kind of signalling.
type Interface struct {
	Name     string            `json:"name"`
	Profile  bearer.Profile    `json:"profile"`
	Local    sctp.Addr         `json:"local"`
	DTLS     bool              `json:"dtls"`
	Counters InterfaceCounters `json:"counters"`

	SCTP sctp.Stats `json:"-"` // for metrics only
}

// InterfaceCounters outlast the interface's neighbours.
type InterfaceCounters struct {
	MessagesSent     uint64 `json:"messages_sent"`
	MessagesReceived uint64 `json:"messages_received"`
	Undelivered      uint64 `json:"undelivered"`
	Downs            uint64 `json:"downs"`
	Restarts         uint64 `json:"restarts"`
	PathFailures     uint64 `json:"path_failures"`
	DialFailures     uint64 `json:"dial_failures"`
	Refused          uint64 `json:"refused"`
}

// Learnt is the source of a neighbour that accept_unknown has let in.
const Learnt roster.Source = "learnt"

// A Neighbour is another node.
type Neighbour struct {
	Config nodeconfig.Neighbour `json:"config"`
	Source roster.Source        `json:"source"`
	State  NeighbourState       `json:"state"`
	// Cause is why it is down, if that is known.
	Cause            string        `json:"cause,omitzero"`
	UEs              int           `json:"ues"`
	QueuedBytes      int           `json:"queued_bytes"`
	Congested        bool          `json:"congested"`
	MessagesSent     uint64        `json:"messages_sent"`
	MessagesReceived uint64        `json:"messages_received"`
	Restarts         uint64        `json:"restarts"`
	Associations     []Association `json:"associations"`
}

// A NeighbourState says whether a neighbour takes messages.
type NeighbourState string

// The states of a neighbour.
const (
	NeighbourUp   NeighbourState = "up"
	NeighbourDown NeighbourState = "down"
)

// An Association is one of a neighbour's.
type Association struct {
	ID          bearer.AssociationID `json:"id"`
	State       string               `json:"state"`
	Remote      sctp.Addr            `json:"remote"`
	OutStreams  uint16               `json:"out_streams"`
	InStreams   uint16               `json:"in_streams"`
	Retransmits uint64               `json:"retransmits"`
	Paths       []Path               `json:"paths"`
}

// A Path is the way to one address of an association's peer.
type Path struct {
	Local   netip.Addr `json:"local,omitzero"`
	Remote  netip.Addr `json:"remote"`
	State   string     `json:"state"`
	Primary bool       `json:"primary"`
	MTU     int        `json:"mtu"`
	RTT     float64    `json:"rtt_seconds"`
	RTO     float64    `json:"rto_seconds"`
	Cwnd    int        `json:"cwnd_bytes"`
}

// GTPU is the GTP-U endpoint.
type GTPU struct {
	Paths    []GTPUPath   `json:"paths"`
	Counters GTPUCounters `json:"counters"`
}

// A GTPUPath is a pair of addresses that has tunnels.
type GTPUPath struct {
	Local   netip.Addr `json:"local"`
	Remote  netip.Addr `json:"remote"`
	State   string     `json:"state"`
	RTT     float64    `json:"rtt_seconds"`
	Tunnels int        `json:"tunnels"`
}

// A Tunnel is a GTP-U tunnel.
type Tunnel struct {
	Config   nodeconfig.Tunnel `json:"config"`
	Source   roster.Source     `json:"source"`
	State    TunnelState       `json:"state"`
	MTU      int               `json:"mtu"`
	DSCP     stack.DSCP        `json:"dscp"`
	Counters TunnelCounters    `json:"counters"`
	// DeviceErrors counts the batches of which the inner device refused a packet.
	DeviceErrors uint64 `json:"device_errors"`
}

// A TunnelState says whether our end of a tunnel can carry packets.
type TunnelState string

// The states of a tunnel.
const (
	TunnelUp            TunnelState = "up"
	TunnelDeviceDown    TunnelState = "device-down"
	TunnelDeviceDeleted TunnelState = "device-deleted"
)

// A Reload is what a reload has done.
type Reload struct {
	Neighbours   roster.Changes `json:"neighbours"`
	Tunnels      roster.Changes `json:"tunnels"`
	NeedsRestart []string       `json:"needs_restart,omitempty"`
}
