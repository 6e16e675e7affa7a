//go:build !linux

package tunnels

import (
	"fmt"
	"net/netip"
)

func assign(device string, _ []netip.Prefix) (undo func(), err error) {
	return func() {}, fmt.Errorf("only on Linux can tnl give %s its addresses; leave them out and use ifconfig", device)
}
