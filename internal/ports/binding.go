package ports

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/tnlstack/tnl/internal/netio"
)

// Normalize returns b with its own copy of the addresses, unmapped and each
// once, or with none if one is a wildcard. It also returns the first that is
// not in local.
func Normalize(b netio.Binding, local []netip.Addr) (_ netio.Binding, foreign netip.Addr) {
	var addrs []netip.Addr
	for _, a := range b.Addrs {
		if a = a.Unmap(); !a.IsValid() || a.IsUnspecified() {
			b.Addrs = nil
			return b, netip.Addr{}
		}
		if !foreign.IsValid() && !slices.Contains(local, a) {
			foreign = a
		}
		if !slices.Contains(addrs, a) {
			addrs = append(addrs, a)
		}
	}
	b.Addrs = addrs
	return b, foreign
}

// NotLocal wraps cause, the public error for binding a foreign address.
func NotLocal(addr netip.Addr, local []netip.Addr, cause error) error {
	if len(local) == 0 {
		return fmt.Errorf("%v is %w, which has none; give the node that address", addr, cause)
	}
	return fmt.Errorf("%v is %w; use one of %v", addr, cause, local)
}

// InUse wraps cause, the public error for binding a port that is taken.
func InUse(b netio.Binding, cause error) error {
	name := "UDP"
	if b.Protocol == netio.SCTP {
		name = "SCTP"
	}
	if b.Port == 0 {
		return fmt.Errorf("every dynamic %s %w; close some endpoints", name, cause)
	}
	return fmt.Errorf("%s port %d: %w; stop what holds it or choose another", name, b.Port, cause)
}

// Evict tells h, if it cares, that its node has closed.
func Evict(h netio.Handler) {
	if c, ok := h.(netio.CloseHandler); ok {
		c.HandleClose()
	}
}
