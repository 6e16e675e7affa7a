package nodeconfig

import (
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// A Duration reads and prints as in "1.5s".
type Duration time.Duration

// UnmarshalValue implements [yamlfile.Unmarshaler].
func (d *Duration) UnmarshalValue(v yamlfile.Value) error { return v.Decode((*time.Duration)(d)) }

// MarshalText returns what UnmarshalValue reads.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// A Prefix is a [netip.Prefix] that may be written as a lone address.
type Prefix struct{ netip.Prefix }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Prefix) UnmarshalText(text []byte) (err error) {
	p.Prefix, err = netip.ParsePrefix(string(text))
	if ip, notAddr := netip.ParseAddr(string(text)); notAddr == nil && ip.Zone() == "" {
		p.Prefix, err = ip.Prefix(ip.BitLen())
	}
	if err != nil || p.Addr().Is4In6() {
		return fmt.Errorf("%.60q is neither an address nor a prefix such as 192.0.2.0/24", text)
	}
	return nil
}

// Prefixes unwraps a list.
func Prefixes(list []Prefix) (out []netip.Prefix) {
	for _, p := range list {
		out = append(out, p.Prefix)
	}
	return out
}

// choose sets out to the choice that text names, in either case.
func choose[T ~string](out *T, text []byte, choices ...string) error {
	word := strings.ToLower(string(text))
	if !slices.Contains(choices, word) {
		return yamlfile.Unknown("value", string(text), choices)
	}
	*out = T(word)
	return nil
}

// Access says who may use the sockets.
type Access string

// The node's user alone, or its group too.
const (
	Owner Access = "owner"
	Group Access = "group"
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Access) UnmarshalText(text []byte) error {
	return choose(a, text, string(Owner), string(Group))
}

// Mode returns the permissions of a socket.
func (a Access) Mode() fs.FileMode {
	if a == Group {
		return 0o660
	}
	return 0o600
}

// A Format is how log lines are written.
type Format string

// The formats of package slog.
const (
	Text Format = "text"
	JSON Format = "json"
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *Format) UnmarshalText(text []byte) error { return choose(f, text, string(Text), string(JSON)) }

// A Level is a [slog.Level] in lower case.
type Level slog.Level

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *Level) UnmarshalText(text []byte) error {
	if err := choose(new(string), text, "debug", "info", "warn", "error"); err != nil {
		return err
	}
	return (*slog.Level)(l).UnmarshalText(text)
}

// MarshalText returns what UnmarshalText reads.
func (l Level) MarshalText() ([]byte, error) {
	return []byte(strings.ToLower(slog.Level(l).String())), nil
}

// A Direction is the way that a 5G tunnel's packets go when we send them.
type Direction string

// Towards the core network, or towards the UE.
const (
	Uplink   Direction = "uplink"
	Downlink Direction = "downlink"
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Direction) UnmarshalText(text []byte) error {
	return choose(d, text, string(Uplink), string(Downlink))
}
