// Package tun makes a TUN device a [stack.Link]. The stack is then a host of
// its own behind the device, and the machine routes to it.
//
// On Linux a device can be created, which needs CAP_NET_ADMIN in the user
// namespace that owns the network; made beforehand for an ordinary user; or
// inherited as a descriptor. On macOS it is a utun device and needs root.
package tun

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/tnlstack/tnl/internal/ip"
	"github.com/tnlstack/tnl/stack"
)

// A Config describes a [Device].
type Config struct {
	// Name is the device to create or attach to. Empty lets the system choose.
	Name string
	// MTU is set on the device where that is permitted. Zero keeps the
	// device's own, which is 1500 for a new one.
	MTU int
	// Routes are routed to the device where that is permitted. They are
	// usually the addresses of the stack behind it.
	Routes []netip.Prefix
	// NoOffloads makes each packet cross the device alone and complete.
	NoOffloads bool
	// Logger, if set, is told of routes that are missing and cannot be added.
	Logger *slog.Logger
}

const (
	defaultMTU = 1500
	maxMTU     = 1<<16 - 1
	maxNameLen = 15
)

func (c *Config) check() error {
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if len(c.Name) > maxNameLen || strings.ContainsAny(c.Name, "/: \t\r\n\x00") || c.Name == "." || c.Name == ".." {
		return fmt.Errorf("%q is not a device name; use up to %d characters, with no slash, colon or space", c.Name, maxNameLen)
	}
	if c.MTU != 0 && (c.MTU < ip.MinMTU4 || c.MTU > maxMTU) {
		return fmt.Errorf("an MTU of %d is out of range; use %d to %d", c.MTU, ip.MinMTU4, maxMTU)
	}
	for _, p := range c.Routes {
		if !p.IsValid() {
			return errors.New("one of Config.Routes is not a valid prefix")
		}
	}
	return nil
}

// What a [Device] gives to [stack.Receiver.LinkChanged] and returns from Send.
var (
	// ErrDown means that the device is set down. It works again once it is up.
	ErrDown = errors.New("device is down")
	// ErrDeleted means that the device is gone for good.
	ErrDeleted = errors.New("device was deleted")
)

// Offloads says which work crosses the device in bulk. Each is on when the
// kernel has it.
type Offloads struct {
	TCP bool // many TCP segments in one read or write
	UDP bool // many UDP datagrams in one read or write, from Linux 6.2
}

// A Device is an open TUN device. The packets that it delivers are no larger
// than its MTU and have their checksums, whichever offloads are on.
type Device struct {
	name string
	mtu  atomic.Int32
	system

	mu      sync.Mutex
	closed  bool
	running sync.WaitGroup
}

var _ stack.Link = (*Device)(nil)

// Open creates the device, or attaches to it if it exists. Where permitted it
// sets the MTU, brings the device up and adds the routes.
func Open(cfg Config) (*Device, error) {
	return newDevice(cfg, (*Device).open)
}

// FromFD is [Open] for the descriptor of a Linux TUN device that another
// process opened. The Device owns fd, unless FromFD fails. It ignores
// cfg.Name. If the device is in another network namespace it is used as it is,
// and cfg.MTU should say what its MTU is.
func FromFD(fd int, cfg Config) (*Device, error) {
	return newDevice(cfg, func(d *Device, cfg Config) error { return d.inherit(fd, cfg) })
}

func newDevice(cfg Config, open func(*Device, Config) error) (*Device, error) {
	d := new(Device)
	d.mtu.Store(int32(cmp.Or(cfg.MTU, defaultMTU)))
	err := cfg.check()
	if err == nil {
		err = open(d, cfg)
	}
	if err != nil {
		return nil, fmt.Errorf("tun: %w", err)
	}
	return d, nil
}

// Name returns the name of the device.
func (d *Device) Name() string { return d.name }

// MTU returns the device's MTU. On Linux it follows changes made from outside.
func (d *Device) MTU() int { return int(d.mtu.Load()) }

// Offloads returns the offloads in use.
func (d *Device) Offloads() Offloads { return d.offloads() }

// Attach starts a goroutine that delivers packets to r.
func (d *Device) Attach(r stack.Receiver) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.start(r)
	}
}

// Send writes packets to the device.
func (d *Device) Send(packets []stack.Packet) error { return d.send(packets) }

// Close undoes what Open changed, and waits for delivery to end: it must not
// be called from the Receiver. A device that Open created disappears.
func (d *Device) Close() error {
	d.mu.Lock()
	was := d.closed
	d.closed = true
	d.mu.Unlock()
	if was {
		return nil
	}
	err := d.close()
	d.running.Wait()
	return err
}

func (d *Device) isClosed() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.closed
}
