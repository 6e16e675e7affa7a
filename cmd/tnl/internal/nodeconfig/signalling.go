package nodeconfig

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

// An Interface is the node's end of one kind of signalling.
type Interface struct {
	yamlfile.Pos `json:"-"`

	Name          string         `json:"name" yaml:"name"`
	Profile       bearer.Profile `json:"profile" yaml:"profile,required"`
	Addresses     []netip.Addr   `json:"addresses" yaml:"addresses"`
	Port          uint16         `json:"port" yaml:"port"`
	DSCP          stack.DSCP     `json:"dscp" yaml:"dscp"`
	AcceptUnknown bool           `json:"accept_unknown" yaml:"accept_unknown"`
	SCTP          SCTP           `json:"sctp" yaml:"sctp"`
	DTLS          *DTLS          `json:"dtls,omitzero" yaml:"dtls"`
}

// SCTP is what an operator may have to match to the network or the peer.
type SCTP struct {
	yamlfile.Pos `json:"-"`

	Streams            uint16   `json:"streams" yaml:"streams"`
	RTOInitial         Duration `json:"rto_initial" yaml:"rto_initial"`
	RTOMin             Duration `json:"rto_min" yaml:"rto_min"`
	RTOMax             Duration `json:"rto_max" yaml:"rto_max"`
	HeartbeatInterval  Duration `json:"heartbeat_interval" yaml:"heartbeat_interval"`
	MaxRetransmits     uint8    `json:"max_retransmits" yaml:"max_retransmits"`
	PathMaxRetransmits uint8    `json:"path_max_retransmits" yaml:"path_max_retransmits"`
}

// DTLS names the PEM files of an interface.
type DTLS struct {
	yamlfile.Pos `json:"-"`

	Cert string `json:"cert" yaml:"cert,required"`
	Key  string `json:"key" yaml:"key,required"`
	CA   string `json:"ca" yaml:"ca,required"`

	loaded *dtls.Config
}

// A Neighbour is another node on one interface.
type Neighbour struct {
	yamlfile.Pos `json:"-"`

	Name      string       `json:"name" yaml:"name"`
	Interface string       `json:"interface" yaml:"interface"`
	Addresses []netip.Addr `json:"addresses" yaml:"addresses,required"`
	Port      uint16       `json:"port" yaml:"port"`
	Passive   bool         `json:"passive" yaml:"passive"`
	PeerName  string       `json:"peer_name,omitzero" yaml:"peer_name"`
}

// Config returns the settings of the interface's endpoint.
func (f Interface) Config() bearer.Config {
	cfg := bearer.Config{
		Profile:       f.Profile,
		Local:         sctp.Addr{IPs: f.Addresses, Port: f.Port},
		DSCP:          f.DSCP,
		AcceptUnknown: f.AcceptUnknown,
		SCTP: sctp.Config{
			OutStreams:         f.SCTP.Streams,
			RTOInitial:         time.Duration(f.SCTP.RTOInitial),
			RTOMin:             time.Duration(f.SCTP.RTOMin),
			RTOMax:             time.Duration(f.SCTP.RTOMax),
			HeartbeatInterval:  time.Duration(f.SCTP.HeartbeatInterval),
			MaxRetransmits:     int(f.SCTP.MaxRetransmits),
			PathMaxRetransmits: int(f.SCTP.PathMaxRetransmits),
		},
	}
	if f.DTLS != nil {
		cfg.DTLS = f.DTLS.loaded
	}
	return cfg
}

// sameInterfaces also compares what was in the certificates' files.
func sameInterfaces(a, b []Interface) bool {
	return slices.EqualFunc(a, b, func(a, b Interface) bool {
		if !same(a, b) || a.DTLS == nil {
			return same(a, b)
		}
		x, y := a.DTLS.loaded, b.DTLS.loaded
		return x.CAs.Equal(y.CAs) && slices.EqualFunc(x.Certificate.Certificate, y.Certificate.Certificate, bytes.Equal)
	})
}

// Key returns the name.
func (n Neighbour) Key() string { return n.Name }

// Equal reports whether both say the same.
func (n Neighbour) Equal(other Neighbour) bool { return same(n, other) }

// Claims names what no other neighbour can have.
func (n Neighbour) Claims() (claims []string) {
	for _, addr := range n.Addresses {
		claims = append(claims, fmt.Sprintf("%v on the interface %s", netip.AddrPortFrom(addr, n.Port), n.Interface))
	}
	return claims
}

// Config returns the neighbour's settings.
func (n Neighbour) Config() bearer.NeighbourConfig {
	return bearer.NeighbourConfig{Name: n.Name, Addr: sctp.Addr{IPs: n.Addresses, Port: n.Port}, Passive: n.Passive, PeerName: n.PeerName}
}

func (k *checker) iface(f *Interface, c *Config) {
	before := len(k.errs)
	f.Name, f.Port = cmp.Or(f.Name, f.Profile.String()), cmp.Or(f.Port, f.Profile.Port())
	k.name(f.Pos, "interface", f.Name)
	k.subset(f.Pos, &f.Addresses, c)
	for _, addr := range slices.Compact(slices.Clone(f.Addresses)) {
		k.claim(f.Pos, fmt.Sprint("the SCTP port ", netip.AddrPortFrom(addr, f.Port)))
	}
	k.dscp(f.Pos, f.DSCP)
	k.require(bearer.Config{Profile: f.Profile, Local: sctp.Addr{Port: f.Port}}.Validate() == nil,
		f.Pos, "port", "%v always uses %d; leave this out", f.Profile, f.Profile.Port())
	k.sctp(&f.SCTP)
	if f.DTLS != nil {
		k.dtls(f.DTLS)
	}
	if len(k.errs) == before { // or the bearer would say the same again
		err := f.Config().Validate()
		k.require(err == nil, f.Pos, "", "%s", strings.TrimPrefix(fmt.Sprint(err), "bearer: "))
	}
}

func (k *checker) sctp(s *SCTP) {
	preset := sctp.Signalling()
	// A bound that is left out gives way to those that are given.
	const never = Duration(1<<63 - 1)
	s.RTOMin = cmp.Or(s.RTOMin, min(Duration(preset.RTOMin), cmp.Or(s.RTOInitial, never), cmp.Or(s.RTOMax, never)))
	s.RTOMax = cmp.Or(s.RTOMax, max(Duration(preset.RTOMax), s.RTOInitial, s.RTOMin))
	s.RTOInitial = cmp.Or(s.RTOInitial, min(max(Duration(preset.RTOInitial), s.RTOMin), s.RTOMax))
	k.require(s.RTOMin <= s.RTOInitial && s.RTOInitial <= s.RTOMax, s.Pos, "", "rto_min, rto_initial and rto_max must not fall, in that order")

	k.require(s.Streams >= 2 || !s.Has("streams"), s.Pos, "streams", "use at least 2: one for the node, and the rest for UEs")
	k.require(s.HeartbeatInterval > 0 || !s.Has("heartbeat_interval"), s.Pos, "heartbeat_interval", "use more than 0")
	k.require(s.MaxRetransmits > 0 || !s.Has("max_retransmits"), s.Pos, "max_retransmits", "use 1 or more")
	k.require(s.PathMaxRetransmits > 0 || !s.Has("path_max_retransmits"), s.Pos, "path_max_retransmits", "use 1 or more")
	s.Streams = cmp.Or(s.Streams, 64)
	s.HeartbeatInterval = cmp.Or(s.HeartbeatInterval, Duration(preset.HeartbeatInterval))
	s.MaxRetransmits = cmp.Or(s.MaxRetransmits, 10)
	s.PathMaxRetransmits = cmp.Or(s.PathMaxRetransmits, 5)
}

func (k *checker) dtls(d *DTLS) {
	before := len(k.errs)
	read := func(key string, path *string) []byte {
		k.path(path)
		text, err := os.ReadFile(*path)
		k.require(err == nil, d.Pos, key, "%w", err)
		return text
	}
	cert, key, ca := read("cert", &d.Cert), read("key", &d.Key), read("ca", &d.CA)
	if len(k.errs) > before {
		return
	}
	pair, err := tls.X509KeyPair(cert, key)
	k.require(err == nil, d.Pos, "cert", "%w; give a certificate and its own key, both in PEM", err)
	d.loaded = &dtls.Config{Certificate: pair, CAs: x509.NewCertPool()}
	k.require(d.loaded.CAs.AppendCertsFromPEM(ca), d.Pos, "ca", "%s holds no certificate in PEM", d.CA)
}

func (k *checker) neighbour(n *Neighbour, c *Config) {
	before := len(k.errs)
	k.name(n.Pos, "neighbour", n.Name)
	k.addresses(n.Pos, n.Addresses)
	var names []string
	for _, f := range c.Interfaces {
		names = append(names, f.Name)
	}
	if n.Interface == "" && len(names) == 1 {
		n.Interface = names[0]
	}
	i := slices.Index(names, n.Interface)
	if !k.require(len(names) > 0, n.Pos, "", `the node has no interface to reach a neighbour by; add one under "interfaces"`) ||
		!k.require(n.Interface != "", n.Pos, "", `the key "interface" is missing; the node has %v`, names) ||
		!k.require(i >= 0, n.Pos, "interface", "%w", yamlfile.Unknown("interface", n.Interface, names)) || len(k.errs) > before {
		return
	}
	f := c.Interfaces[i]
	n.Port = cmp.Or(n.Port, f.Profile.Port())
	k.claim(n.Pos, n.Claims()...)
	k.require(n.Config().Validate(f.Profile) == nil, n.Pos, "port", "%v always starts on %d; leave this out", f.Profile, f.Profile.Port())
	k.require(n.PeerName == "" || f.DTLS != nil, n.Pos, "peer_name", "it has no effect unless the interface %s has dtls", f.Name)
	reachable := false
	for _, addr := range n.Addresses {
		reachable = reachable || slices.ContainsFunc(f.Addresses, func(local netip.Addr) bool { return local.Is4() == addr.Is4() })
		k.require(n.Port != f.Port || !slices.Contains(f.Addresses, addr), n.Pos, "addresses", "%v is this node itself", addr)
	}
	k.require(reachable, n.Pos, "addresses", "the interface %s has no address of this IP version", f.Name)
}
