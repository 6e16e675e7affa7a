package link

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/tnlstack/tnl/stack"
)

// A Kind is a way for packets to leave the process.
type Kind string

// The kinds of link.
const (
	TUN  Kind = "tun"  // netstack, behind a named TUN device
	FD   Kind = "fd"   // netstack, behind an inherited TUN descriptor
	Host Kind = "host" // the host's raw IP and UDP sockets
	UDP  Kind = "udp"  // the host's UDP sockets, with SCTP inside (RFC 6951)
)

// A Spec is the value of --link. It is a flag value, and reads from and writes
// to text.
type Spec struct {
	Kind Kind
	Name string // for TUN
	FD   int    // for FD
	Port uint16 // for UDP
}

// Default is the link that is used when none is named.
var Default = Spec{Kind: TUN, Name: "tnl0"}

// Parse reads tun:NAME, fd:N, host or udp[:PORT].
func Parse(text string) (Spec, error) {
	kind, arg, hasArg := strings.Cut(text, ":")
	s := Spec{Kind: Kind(kind)}
	switch {
	case s.Kind == TUN:
		const maxName = 15 // IFNAMSIZ, less its NUL
		if s.Name = arg; arg == "" || len(arg) > maxName || strings.ContainsAny(arg, "/:% \t\n") {
			return Spec{}, errors.New("want a device name of 1 to 15 characters, as in tun:tnl0")
		}
	case s.Kind == FD:
		fd, err := strconv.ParseUint(arg, 10, 31)
		if s.FD = int(fd); err != nil {
			return Spec{}, errors.New("want the number of an inherited descriptor, as in fd:3")
		}
	case s.Kind == UDP && hasArg:
		port, err := strconv.ParseUint(arg, 10, 16)
		if s.Port = uint16(port); err != nil || port == 0 {
			return Spec{}, errors.New("want a port from 1 to 65535, as in udp:9899")
		}
	case s.Kind == UDP:
		s.Port = stack.EncapsulationPort
	case s.Kind != Host || hasArg:
		return Spec{}, errors.New("want tun:NAME, fd:N, host or udp[:PORT]")
	}
	return s, nil
}

// String returns what [Parse] reads.
func (s Spec) String() string {
	switch s.Kind {
	case TUN:
		return "tun:" + s.Name
	case FD:
		return fmt.Sprint("fd:", s.FD)
	case UDP:
		return fmt.Sprint("udp:", s.Port)
	}
	return string(s.Kind)
}

// OwnsAddrs reports whether the link's node is a host of its own, which has to
// be given addresses, rather than one that shares the machine's.
func (s Spec) OwnsAddrs() bool { return s.Kind == TUN || s.Kind == FD }

// Set is [Parse] for a flag.
func (s *Spec) Set(text string) (err error) {
	*s, err = Parse(text)
	return err
}

// Type names the flag's value in help.
func (*Spec) Type() string { return "LINK" }

// MarshalText returns [Spec.String].
func (s Spec) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is [Parse].
func (s *Spec) UnmarshalText(text []byte) error { return s.Set(string(text)) }
