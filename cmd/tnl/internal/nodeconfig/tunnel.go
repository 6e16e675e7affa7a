package nodeconfig

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack/qos"
)

// A Tunnel is a GTP-U tunnel, with either an inner device or Relay.
type Tunnel struct {
	yamlfile.Pos `json:"-"`

	Name  string     `json:"name" yaml:"name"`
	Local netip.Addr `json:"local" yaml:"local"`
	// TEID is zero if the API has left the choice to the node.
	TEID     gtpu.TEID  `json:"teid" yaml:"teid"`
	Peer     netip.Addr `json:"peer,omitzero" yaml:"peer"`
	PeerTEID *gtpu.TEID `json:"peer_teid,omitzero" yaml:"peer_teid"`
	Allow    []Prefix   `json:"allow,omitempty" yaml:"allow"`

	QCI       qos.QCI   `json:"qci,omitzero" yaml:"qci"`
	ARP       qos.ARP   `json:"arp,omitzero" yaml:"arp"`
	QFI       *wire.QFI `json:"qfi,omitzero" yaml:"qfi"`
	Direction Direction `json:"direction,omitzero" yaml:"direction"`

	Inner *Inner `json:"inner,omitzero" yaml:"inner"`
	Relay bool   `json:"relay,omitzero" yaml:"relay"`
}

// Inner is the TUN device whose packets a tunnel carries.
type Inner struct {
	yamlfile.Pos `json:"-"`

	Device    string   `json:"device" yaml:"device,required"`
	MTU       uint16   `json:"mtu,omitzero" yaml:"mtu"`
	Addresses []Prefix `json:"addresses,omitempty" yaml:"addresses"`
	Routes    []Prefix `json:"routes,omitempty" yaml:"routes"`
}

// Equal reports whether both, which may be nil, say the same.
func (in *Inner) Equal(other *Inner) bool { return same(in, other) }

// Key returns the name.
func (t Tunnel) Key() string { return t.Name }

// Equal reports whether both say the same.
func (t Tunnel) Equal(other Tunnel) bool { return same(t, other) }

// Claims names what no other tunnel can have.
func (t Tunnel) Claims() (claims []string) {
	if t.TEID != 0 {
		claims = append(claims, fmt.Sprintf("TEID %v on %v", t.TEID, t.Local))
	}
	if t.Inner != nil {
		claims = append(claims, "the device "+t.Inner.Device)
	}
	return claims
}

// Config returns the tunnel's settings, less where its packets go.
func (t Tunnel) Config() gtpu.TunnelConfig {
	cfg := gtpu.TunnelConfig{
		Local:   gtpu.Addr{IP: t.Local, TEID: t.TEID},
		Senders: Prefixes(t.Allow),
		Class:   qos.Class{QCI: t.QCI, ARP: t.ARP},
	}
	if t.PeerTEID != nil {
		cfg.Remote = gtpu.Addr{IP: t.Peer, TEID: *t.PeerTEID}
	}
	if t.QFI != nil {
		cfg.QFI, cfg.Direction = *t.QFI, gtpu.Uplink
	}
	if t.Direction == Downlink {
		cfg.Direction = gtpu.Downlink
	}
	return cfg
}

func (k *checker) tunnel(t *Tunnel, c *Config) {
	k.name(t.Pos, "tunnel", t.Name)
	if !k.require(c.GTPU.Enabled, t.Pos, "", "GTP-U is not enabled; set gtpu.enabled and start the node anew") {
		return
	}
	k.tunnelEnds(t, c.GTPU.Addresses)
	k.claim(t.Pos, t.Claims()...)
	k.arp(t.Pos, "arp", t.ARP)
	if t.QFI != nil {
		t.Direction = cmp.Or(t.Direction, Uplink)
		k.require(*t.QFI <= wire.MaxQFI, t.Pos, "qfi", "%d is too high; use 0 to %d", *t.QFI, wire.MaxQFI)
	}
	k.require(t.Direction == "" || t.QFI != nil, t.Pos, "direction", "it has no effect without qfi")
	k.require(t.Relay != (t.Inner != nil), t.Pos, "", `say where the tunnel's packets go: give either "inner" or "relay: true"`)
	k.require(!t.Relay || t.Peer.IsValid(), t.Pos, "relay", "a relay needs a peer to send to")

	if in := t.Inner; in != nil {
		const leastMTU, mostMTU = 68, 0xffff - 20 - 8 - 16 // after IP, UDP and GTP-U with a container
		spec, err := link.Parse("tun:" + in.Device)
		k.require(err == nil, in.Pos, "device", "%.60q is not a device name; use 1 to 15 characters, as in gtp0", in.Device)
		k.require(spec != c.Link, in.Pos, "device", "%s is the node's link; choose another name", in.Device)
		k.require(in.MTU == 0 || leastMTU <= in.MTU && in.MTU <= mostMTU, in.Pos, "mtu", "use %d to %d", leastMTU, mostMTU)
		for _, p := range in.Addresses {
			k.unicast(in.Pos, "addresses", p.Addr())
		}
	}
}

func (k *checker) tunnelEnds(t *Tunnel, locals []netip.Addr) {
	k.require(t.TEID != 0 || !t.Has("teid"), t.Pos, "teid", "0 is reserved for signalling; use 1 or more")
	k.require(t.Peer.IsValid() == (t.PeerTEID != nil), t.Pos, "", `"peer" and "peer_teid" go together; give both, or neither until they are known`)
	reaches := func(local netip.Addr) bool { return !t.Peer.IsValid() || local.Is4() == t.Peer.Is4() }
	if t.Peer.IsValid() && !k.unicast(t.Pos, "peer", t.Peer) {
		return
	}
	if t.Local.IsValid() {
		k.require(slices.Contains(locals, t.Local), t.Pos, "local", "%v is not one of the node's GTP-U addresses %v", t.Local, locals)
		k.require(reaches(t.Local), t.Pos, "peer", "%v and the local %v are of different IP versions", t.Peer, t.Local)
	} else if i := slices.IndexFunc(locals, reaches); k.require(i >= 0, t.Pos, "peer", "the node has no GTP-U address of this IP version") {
		t.Local = locals[i]
	}
	cfg := t.Config()
	k.require(t.TEID == 0 || cfg.Local != cfg.Remote, t.Pos, "peer", "the tunnel would send to itself; change peer or peer_teid")
}
