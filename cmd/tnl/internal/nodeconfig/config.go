// Package nodeconfig is the configuration of tnl node: the file, and the
// tunnels and neighbours of the control API, which have the same keys.
//
// Version 1 is kept for good. Keys may be added; none changes its meaning.
package nodeconfig

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"log/slog"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
)

// Version is the one that this package reads.
const Version = 1

// Where the sockets are unless the file says otherwise.
const (
	DefaultControlSocket    = "/run/tnl/control.sock"
	DefaultSignallingSocket = "/run/tnl/signalling.sock"
)

// Example is a commented file that runs with no privilege.
//
//go:embed example.yaml
var Example string

// A Config is a checked file, with its defaults filled in.
type Config struct {
	yamlfile.Pos `json:"-"`

	Version    int          `json:"version"`
	Link       link.Spec    `json:"link" yaml:"link"`
	Addresses  []netip.Addr `json:"addresses" yaml:"addresses,required"`
	Routes     []Prefix     `json:"routes,omitempty" yaml:"routes"`
	MTU        uint16       `json:"mtu,omitzero" yaml:"mtu"`
	NoOffloads bool         `json:"no_offloads,omitzero" yaml:"no_offloads"`
	Pcap       string       `json:"pcap,omitzero" yaml:"pcap"`
	Sockets    Sockets      `json:"sockets" yaml:"sockets"`

	Interfaces []Interface `json:"interfaces,omitempty" yaml:"interfaces"`
	Neighbours []Neighbour `json:"neighbours,omitempty" yaml:"neighbours"`

	GTPU    GTPU       `json:"gtpu" yaml:"gtpu"`
	Tunnels []Tunnel   `json:"tunnels,omitempty" yaml:"tunnels"`
	DSCPMap []DSCPRule `json:"dscp_map,omitempty" yaml:"dscp_map"`

	Metrics         Metrics  `json:"metrics,omitzero" yaml:"metrics"`
	Log             Log      `json:"log" yaml:"log"`
	ShutdownTimeout Duration `json:"shutdown_timeout" yaml:"shutdown_timeout"`
}

// Sockets are the node's two Unix sockets.
type Sockets struct {
	yamlfile.Pos `json:"-"`

	Control    string `json:"control" yaml:"control"`
	Signalling string `json:"signalling" yaml:"signalling"`
	Access     Access `json:"access" yaml:"access"`
}

// GTPU is the node's GTP-U endpoint.
type GTPU struct {
	yamlfile.Pos `json:"-"`

	Enabled      bool         `json:"enabled" yaml:"enabled"`
	Addresses    []netip.Addr `json:"addresses" yaml:"addresses"`
	Port         uint16       `json:"port" yaml:"port"`
	EchoInterval Duration     `json:"echo_interval,omitzero" yaml:"echo_interval"`
}

// A DSCPRule is a [qos.Rule].
type DSCPRule struct {
	yamlfile.Pos `json:"-"`

	QCI    qos.QCI    `json:"qci,omitzero" yaml:"qci"`
	MinARP qos.ARP    `json:"min_arp,omitzero" yaml:"min_arp"`
	MaxARP qos.ARP    `json:"max_arp,omitzero" yaml:"max_arp"`
	DSCP   stack.DSCP `json:"dscp" yaml:"dscp,required"`
}

// Metrics is the TCP listener for Prometheus and health checks.
type Metrics struct {
	Listen netip.AddrPort `json:"listen" yaml:"listen,required"`
}

// Log says what goes to standard error.
type Log struct {
	Level  Level  `json:"level" yaml:"level"`
	Format Format `json:"format" yaml:"format"`
}

// Read reads and checks a file. It opens nothing but that and the certificates
// that it names. The error joins one for each mistake.
func Read(path string) (*Config, error) {
	c, k, err := decode(path)
	if err != nil {
		return nil, err
	}
	if k.config(c); k.err() != nil {
		return nil, k.err()
	}
	return c, nil
}

// ControlSocket returns the path that a file gives it. Mistakes elsewhere are
// no obstacle, since the node may be running on an earlier file.
func ControlSocket(path string) (string, error) {
	c, k, err := decode(path)
	if err != nil && !c.Sockets.Has("control") {
		return "", err
	}
	k.path(&c.Sockets.Control)
	return c.Sockets.Control, nil
}

func decode(path string) (c *Config, k checker, err error) {
	c = &Config{
		Version:         Version,
		Link:            link.Default,
		Sockets:         Sockets{Control: DefaultControlSocket, Signalling: DefaultSignallingSocket, Access: Owner},
		GTPU:            GTPU{Enabled: true, Port: gtpu.Port},
		Log:             Log{Level: Level(slog.LevelInfo), Format: Text},
		ShutdownTimeout: Duration(5 * time.Second),
	}
	if k.dir, err = filepath.Abs(filepath.Dir(path)); err == nil {
		err = yamlfile.Read(path, Version, c)
	}
	return c, k, err
}

// YAML returns a file that means the same.
func (c *Config) YAML() ([]byte, error) {
	text, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	return yaml.JSONToYAML(text)
}

// Rules returns the DSCP map: the file's rules, then the default ones.
func (c *Config) Rules() (rules []qos.Rule) {
	for _, r := range c.DSCPMap {
		rules = append(rules, qos.Rule{QCI: r.QCI, MinARP: r.MinARP, MaxARP: r.MaxARP, DSCP: r.DSCP})
	}
	return append(rules, qos.DefaultRules()...)
}

// Reloaded returns c with the parts of next that a running node can take, and
// the keys in which next differs otherwise.
func (c *Config) Reloaded(next *Config) (merged *Config, needRestart []string) {
	for _, part := range []struct {
		key  string
		same bool
	}{
		{"link", c.Link == next.Link},
		{"addresses", same(c.Addresses, next.Addresses)},
		{"routes", same(Prefixes(c.Routes), Prefixes(next.Routes))},
		{"mtu", c.MTU == next.MTU},
		{"no_offloads", c.NoOffloads == next.NoOffloads},
		{"pcap", c.Pcap == next.Pcap},
		{"sockets", same(c.Sockets, next.Sockets)},
		{"interfaces", sameInterfaces(c.Interfaces, next.Interfaces)},
		{"gtpu", same(c.GTPU, next.GTPU)},
		{"metrics", c.Metrics == next.Metrics},
		{"log.format", c.Log.Format == next.Log.Format},
	} {
		if !part.same {
			needRestart = append(needRestart, part.key)
		}
	}
	merged = new(*c)
	merged.Neighbours, merged.Tunnels, merged.DSCPMap = next.Neighbours, next.Tunnels, next.DSCPMap
	merged.Log.Level, merged.ShutdownTimeout = next.Log.Level, next.ShutdownTimeout
	return merged, needRestart
}

// same compares values, and not the lines that they were on.
func same[T any](a, b T) bool {
	x, errX := json.Marshal(a)
	y, errY := json.Marshal(b)
	return errX == nil && errY == nil && bytes.Equal(x, y)
}
