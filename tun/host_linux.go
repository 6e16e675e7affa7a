package tun

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// queueLen lets a new device hold a whole receive window of packets, where the
// default of 500 would drop the end of a burst.
const queueLen = 4096

// A hostSide is the device as the machine sees it. Its sockets stay in the
// network namespace where the device was opened.
type hostSide struct {
	events *os.File // readable when any interface has changed

	mu     sync.Mutex
	handle *netlink.Handle // nil once closed
	link   netlink.Link    // as it was found
	routes []*netlink.Route
	undo   []func() error
}

// configure prepares the device called name. It returns nil for an inherited
// one that cannot be seen from here.
func configure(name string, cfg Config, opened, transient bool) (*hostSide, error) {
	h := new(hostSide)
	err := h.connect(name)
	if _, isTUN := h.link.(*netlink.Tuntap); !isTUN && !opened {
		h.close()
		return nil, nil
	} else if err != nil {
		err = fmt.Errorf("finding %s by netlink: %w; allow AF_NETLINK sockets", name, err)
	} else {
		err = h.apply(cfg, opened, transient)
	}
	if err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *hostSide) connect(name string) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	h.events = os.NewFile(uintptr(fd), "netlink")
	// Where this is refused, as under gVisor, Send still reports a device that is down.
	_ = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK})
	if h.handle, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	h.link, err = h.handle.LinkByName(name)
	return err
}

// madeWithInfo reports whether name is a TUN device without IFF_NO_PI.
func madeWithInfo(name string) bool {
	link, _ := netlink.LinkByName(name)
	t, ok := link.(*netlink.Tuntap)
	return ok && t.Flags&netlink.TUNTAP_NO_PI == 0
}

func (h *hostSide) apply(cfg Config, opened, transient bool) error {
	was := *h.link.Attrs()
	if opened && transient {
		_ = h.handle.LinkSetTxQLen(h.link, queueLen) // only a matter of speed
	}
	if cfg.MTU != 0 && cfg.MTU != was.MTU {
		if err := h.handle.LinkSetMTU(h.link, cfg.MTU); err == nil {
			h.undo = append(h.undo, func() error { return h.handle.LinkSetMTU(h.link, was.MTU) })
		} else {
			cfg.Logger.Warn("cannot set the MTU", "device", was.Name, "mtu", was.MTU, "cause", err,
				"remedy", fmt.Sprintf("sudo ip link set %s mtu %d", was.Name, cfg.MTU))
		}
	}
	if was.Flags&net.FlagUp == 0 {
		if err := h.handle.LinkSetUp(h.link); err == nil {
			h.undo = append(h.undo, func() error { return h.handle.LinkSetDown(h.link) })
		} else if opened { // the parent of an inherited one may yet bring it up
			return fmt.Errorf("%s: %w, and bringing it up failed (%w); run `sudo ip link set %[1]s up`", was.Name, ErrDown, err)
		}
	}
	for _, p := range cfg.Routes {
		if err := h.addRoute(p.Masked(), cfg.Logger); err != nil {
			return err
		}
	}
	return nil
}

func routeCommand(p netip.Prefix, name string) string {
	return fmt.Sprintf("sudo ip route add %v dev %s", p.Masked(), name)
}

func (h *hostSide) addRoute(p netip.Prefix, log *slog.Logger) error {
	dev := h.link.Attrs()
	var current netlink.Route
	if found, err := h.handle.RouteGet(p.Addr().AsSlice()); err == nil && len(found) > 0 {
		current = found[0]
	}
	if p.IsSingleIP() && current.Type == unix.RTN_LOCAL {
		return fmt.Errorf("%v is this machine's own address, so nothing for it would reach %s; choose an unused address, or use the host link", p.Addr(), dev.Name)
	}
	route := &netlink.Route{
		LinkIndex: dev.Index, Scope: netlink.SCOPE_LINK,
		Dst: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())},
	}
	switch err := h.handle.RouteAdd(route); {
	case err == nil:
		h.routes = append(h.routes, route)
		h.undo = append(h.undo, func() error { return h.handle.RouteDel(route) })
	case current.LinkIndex == dev.Index:
	case errors.Is(err, unix.EPERM):
		log.Warn("no route to the device, and no permission to add one", "device", dev.Name, "remedy", routeCommand(p, dev.Name))
	case errors.Is(err, unix.EEXIST):
		return fmt.Errorf("%v is already routed elsewhere, perhaps to another process; choose another address, or run `sudo ip route del %[1]v`", p)
	case p.Addr().Is6():
		return fmt.Errorf("routing %v to %s: %w; IPv6 needs an MTU of 1280 and `sudo sysctl net.ipv6.conf.default.disable_ipv6=0`", p, dev.Name, err)
	default:
		return fmt.Errorf("routing %v to %s: %w", p, dev.Name, err)
	}
	return nil
}

// status returns the device's attributes, or nil if it cannot be seen.
func (h *hostSide) status() *netlink.LinkAttrs {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.handle == nil {
		return nil
	}
	link, err := h.handle.LinkByIndex(h.link.Attrs().Index)
	if err != nil {
		return nil
	}
	return link.Attrs()
}

// restoreRoutes puts back the routes that the kernel drops when a device goes down.
func (h *hostSide) restoreRoutes() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, r := range h.routes {
		_ = h.handle.RouteAdd(r) // it is usually there still
	}
}

func (h *hostSide) close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	var errs []error
	for _, undo := range slices.Backward(h.undo) {
		// What somebody else has removed needs no undoing.
		if err := undo(); !errors.Is(err, unix.ENODEV) && !errors.Is(err, unix.ESRCH) {
			errs = append(errs, err)
		}
	}
	if h.handle != nil {
		h.handle.Close()
	}
	if h.events != nil {
		h.events.Close()
	}
	h.handle, h.routes, h.undo = nil, nil, nil
	return errors.Join(errs...)
}
