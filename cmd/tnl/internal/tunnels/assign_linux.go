package tunnels

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// assign gives a device the addresses that it lacks. Even after an error, undo
// takes those away again, which matters if the device outlives the process.
func assign(device string, prefixes []netip.Prefix) (undo func(), err error) {
	link, err := netlink.LinkByName(device)
	var has, added []netlink.Addr
	undo = func() {
		for _, addr := range added {
			_ = netlink.AddrDel(link, &addr) // the device may be gone
		}
	}
	if err == nil {
		has, err = netlink.AddrList(link, netlink.FAMILY_ALL)
	}
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return undo, fmt.Errorf("reading the addresses of %s: %w", device, err)
	}
	for _, p := range prefixes {
		addr := netlink.Addr{
			IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())},
			Flags: unix.IFA_F_NODAD,
		}
		if slices.ContainsFunc(has, addr.Equal) {
			continue
		}
		if err := netlink.AddrReplace(link, &addr); err != nil {
			return undo, fmt.Errorf("giving %v to %s: %w; run `sudo ip address add %[1]v dev %[2]s`", p, device, err)
		}
		added = append(added, addr)
	}
	return undo, nil
}
