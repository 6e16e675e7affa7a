package gtpu

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/tnlstack/tnl/gtpu/wire"
)

// Port is the UDP port of GTP-U.
const Port = 2152

// A TEID is a tunnel endpoint identifier. The receiver chooses it.
type TEID = wire.TEID

// An Addr is one end of a tunnel.
type Addr struct {
	IP   netip.Addr
	TEID TEID
}

// Network returns "gtpu".
func (Addr) Network() string { return "gtpu" }

// String returns the address as in "192.0.2.1#0x0000002a".
func (a Addr) String() string {
	if !a.IP.IsValid() {
		return "none"
	}
	return a.IP.String() + "#" + a.TEID.String()
}

func isUnicast(ip netip.Addr) bool {
	return ip.IsValid() && !ip.IsUnspecified() && !ip.IsMulticast() && ip != netip.AddrFrom4([4]byte{255, 255, 255, 255})
}

// A TransportAddr is the Transport Layer Address that S1AP, X2AP, NGAP and
// XnAP signal: an IPv4 address, an IPv6 address, or both (TS 36.414 §5.3).
type TransportAddr struct {
	V4, V6 netip.Addr
}

// ParseTransportAddr decodes a bit string of the given length, which is 32,
// 128 or 160.
func ParseTransportAddr(b []byte, bits int) (TransportAddr, error) {
	if bits != 32 && bits != 128 && bits != 160 {
		return TransportAddr{}, fmt.Errorf("gtpu: transport layer address has %d bits: it must have 32, 128 or 160", bits)
	}
	if len(b)*8 != bits {
		return TransportAddr{}, fmt.Errorf("gtpu: transport layer address of %d bits came in %d octets: it needs %d", bits, len(b), bits/8)
	}
	var a TransportAddr
	if bits != 128 {
		a.V4, b = netip.AddrFrom4([4]byte(b)), b[4:]
	}
	if bits != 32 {
		a.V6 = netip.AddrFrom16([16]byte(b))
	}
	return a, nil
}

// Bits returns the bit string and its length.
func (a TransportAddr) Bits() (b []byte, bits int, err error) {
	switch {
	case !a.V4.IsValid() && !a.V6.IsValid():
		return nil, 0, errors.New("gtpu: transport layer address is empty: set V4, V6 or both")
	case a.V4.Is6() || a.V6.Is4():
		return nil, 0, fmt.Errorf("gtpu: transport layer address %v has an address in the other family's field", a)
	}
	b = append(a.V4.AsSlice(), a.V6.AsSlice()...)
	return b, len(b) * 8, nil
}

// Choose returns the address to send to from a node with the given local
// addresses, which are in order of preference: the first one whose family a
// offers decides.
func (a TransportAddr) Choose(local ...netip.Addr) (netip.Addr, error) {
	for _, ip := range local {
		switch ip = ip.Unmap(); {
		case ip.Is4() && isUnicast(a.V4):
			return a.V4, nil
		case ip.Is6() && isUnicast(a.V6):
			return a.V6, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("gtpu: transport layer address %v shares no IP version with %v: give the node an address of that version", a, local)
}

// String returns the addresses, joined by a slash if there are two.
func (a TransportAddr) String() string {
	switch {
	case a.V4.IsValid() && a.V6.IsValid():
		return a.V4.String() + "/" + a.V6.String()
	case a.V6.IsValid():
		return a.V6.String()
	}
	return a.V4.String()
}
