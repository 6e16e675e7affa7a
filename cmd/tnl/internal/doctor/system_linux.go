package doctor

import (
	"errors"
	"net"
	"os"
	"strconv"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const clonePath = "/dev/net/tun"

func mayOpenTUN() bool {
	f, err := os.OpenFile(clonePath, os.O_RDWR, 0)
	return err == nil && f.Close() == nil
}

// findDevice describes the TUN device called name.
func findDevice(name string) device {
	l, _ := netlink.LinkByName(name)
	t, ok := l.(*netlink.Tuntap)
	if !ok || t.Mode != netlink.TUNTAP_MODE_TUN {
		return device{}
	}
	return device{exists: true, up: t.Attrs().Flags&net.FlagUp != 0, virtio: t.Flags&netlink.TUNTAP_VNET_HDR != 0}
}

// inheritedTUN returns a descriptor of the TUN driver, or -1.
func inheritedTUN() int {
	entries, _ := os.ReadDir("/proc/self/fd") // without /proc, none is found
	for _, e := range entries {
		if target, _ := os.Readlink("/proc/self/fd/" + e.Name()); target == clonePath {
			fd, _ := strconv.Atoi(e.Name())
			return fd
		}
	}
	return -1
}

func checkTUN(fd int) error {
	req, _ := unix.NewIfreq("") // fails only for a long name
	if err := unix.IoctlIfreq(fd, unix.TUNGETIFF, req); err != nil {
		return err
	}
	if req.Uint16()&unix.IFF_TUN == 0 {
		return errors.New("it is a TAP device")
	}
	return nil
}
