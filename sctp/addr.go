package sctp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// An Addr is one end of an association: a port on one or more IP addresses.
//
// As a local address, no IPs means all of the node's and port zero means any
// free one. As a remote address, the first IP is the primary.
type Addr struct {
	IPs  []netip.Addr
	Port uint16
}

// ParseAddr parses IP addresses joined by "/", with IPv6 in brackets, then an
// optional port: "192.0.2.1/[2001:db8::1]:36422". ":36422" has no IPs.
func ParseAddr(s string) (Addr, error) {
	a, err := parseAddr(s)
	if err != nil {
		return Addr{}, fmt.Errorf("bad SCTP address %q: %w", s, err)
	}
	return a, nil
}

func parseAddr(s string) (a Addr, err error) {
	const form = "write it as 192.0.2.1/[2001:db8::1]:36422"
	if s == "" {
		return a, errors.New(form)
	}
	parts := strings.Split(s, "/")
	for _, part := range parts {
		if strings.Count(part, ":") > 1 && !strings.HasPrefix(part, "[") {
			return a, errors.New("IPv6 goes in brackets; " + form)
		}
	}
	last := &parts[len(parts)-1]
	if i := strings.LastIndexByte(*last, ':'); i > strings.LastIndexByte(*last, ']') {
		port, err := strconv.ParseUint((*last)[i+1:], 10, 16)
		if err != nil {
			return a, fmt.Errorf("port %q is not a number from 0 to 65535", (*last)[i+1:])
		}
		if a.Port, *last = uint16(port), (*last)[:i]; len(parts) == 1 && i == 0 {
			return a, nil
		}
	}
	for _, part := range parts {
		inner, bracketed := strings.CutPrefix(part, "[")
		inner, closed := strings.CutSuffix(inner, "]")
		ip, err := netip.ParseAddr(inner)
		if err != nil || bracketed != ip.Is6() || closed != bracketed {
			return a, fmt.Errorf("%q is not an IP address; %s", part, form)
		}
		if ip = ip.Unmap(); slices.Contains(a.IPs, ip) {
			return a, fmt.Errorf("%s is listed twice", ip)
		}
		a.IPs = append(a.IPs, ip)
	}
	return a, nil
}

// MustParseAddr is [ParseAddr] for constants: it panics on an error.
func MustParseAddr(s string) Addr {
	a, err := ParseAddr(s)
	if err != nil {
		panic(err)
	}
	return a
}

// Network returns "sctp".
func (Addr) Network() string { return "sctp" }

// String returns the form that [ParseAddr] reads.
func (a Addr) String() string {
	ips := make([]string, len(a.IPs))
	for i, ip := range a.IPs {
		if ips[i] = ip.String(); ip.Is6() {
			ips[i] = "[" + ips[i] + "]"
		}
	}
	return strings.Join(ips, "/") + ":" + strconv.Itoa(int(a.Port))
}

// MarshalText returns [Addr.String].
func (a Addr) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText calls [ParseAddr].
func (a *Addr) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddr(string(text))
	return err
}

// distinct returns the IPs without repeats or IPv4-mapped forms.
func (a Addr) distinct() (ips []netip.Addr) {
	for _, ip := range a.IPs {
		if ip = ip.Unmap(); !slices.Contains(ips, ip) {
			ips = append(ips, ip)
		}
	}
	return ips
}
