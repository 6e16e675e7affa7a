// Package link turns a link's name, a list of addresses and a capture file
// into a node that SCTP and GTP-U can run on.
package link

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/host"
	"github.com/tnlstack/tnl/tun"
)

// A Config describes a [Node].
type Config struct {
	Spec Spec
	// Addrs are the node's addresses, where [Spec.OwnsAddrs]. They are routed
	// to the device, if that is permitted.
	Addrs []netip.Addr
	// Routes are routed to the device as well.
	Routes []netip.Prefix
	// MTU is the device's. Zero leaves it alone.
	MTU int
	// NoOffloads turns off segmentation and coalescing.
	NoOffloads bool
	// Pcap, if set, is a file to record all packets in.
	Pcap string
	// Client is for a process that only dials. A udp link takes any free port
	// when its own is taken, and a device ignores SCTP for closed ports.
	Client bool
	// Hold keeps a device from delivering until [Node.Release]. A peer's
	// packets for an earlier process then meet the new handshake, so the peer
	// sees a restart, where a closed port would abort it.
	Hold bool
	// Logger, if set, is told of the link's changes and of missing routes.
	Logger *slog.Logger
	// OnChange is [stack.Config.OnLinkChange].
	OnChange func(error)
}

// A Node is an open link, with the node on it.
type Node struct {
	backend
	// Stack and Device are nil unless [Spec.OwnsAddrs].
	Stack  *stack.Stack
	Device *tun.Device

	held    heldLink
	capture captureFile
	life    context.Context // ends when the link is gone for good
	end     context.CancelCauseFunc

	closing  sync.Once
	closeErr error
}

type backend interface {
	stack.Node
	Stats() stack.Stats
	Close() error
}

// Open opens the link. Its errors say what to do about them.
func Open(cfg Config) (*Node, error) {
	n := new(Node)
	n.life, n.end = context.WithCancelCause(context.Background())
	open := n.openHost
	if cfg.Spec.OwnsAddrs() {
		open = n.openStack
	}
	if err := open(cfg); err != nil {
		if n.Device != nil {
			err = errors.Join(err, n.Device.Close())
		}
		return nil, errors.Join(err, n.capture.close())
	}
	return n, nil
}

func (n *Node) openStack(cfg Config) (err error) {
	var own []netip.Prefix
	for _, addr := range cfg.Addrs {
		if addr.IsUnspecified() || addr.IsLoopback() || addr.IsMulticast() || addr.Zone() != "" {
			return cli.Remedyf(cli.Usagef("%v cannot be tnl's address on %v, where it is a host of its own", addr, cfg.Spec),
				"give an unused unicast address, or use --link host or --link udp")
		}
		if p := netip.PrefixFrom(addr, addr.BitLen()); !slices.Contains(own, p) {
			own = append(own, p)
		}
	}
	if len(own) == 0 {
		return cli.Remedyf(cli.Usagef("tnl has no address on %v, where it is a host of its own", cfg.Spec),
			"give it one, or use --link host or --link udp")
	}

	device := tun.Config{Name: cfg.Spec.Name, MTU: cfg.MTU, Routes: slices.Concat(own, cfg.Routes), NoOffloads: cfg.NoOffloads, Logger: cfg.Logger}
	if cfg.Spec.Kind == FD {
		n.Device, err = tun.FromFD(cfg.Spec.FD, device)
	} else {
		n.Device, err = tun.Open(device)
	}
	if err != nil {
		return err
	}
	// Only now, so that a second tnl cannot wipe the first one's capture.
	if n.capture, err = createCapture(cfg.Pcap); err != nil {
		return err
	}
	n.Stack, err = stack.New(stack.Config{
		Capture: n.capture.Capture,
		Logger:  cfg.Logger,
		// An ABORT before the bind would hide a restart from the peer.
		SilentSCTP: cfg.Client,
		OnLinkChange: func(_ string, err error) {
			if errors.Is(err, tun.ErrDeleted) {
				n.end(cli.Remedyf(err, "start tnl again"))
			}
			if cfg.OnChange != nil {
				cfg.OnChange(err)
			}
		},
	})
	if err != nil {
		return err
	}
	n.backend = n.Stack
	n.held.Link = n.Device
	err = n.Stack.AddLink(stack.LinkConfig{Name: n.Device.Name(), Link: &n.held, Addrs: own, Default: true})
	if !cfg.Hold {
		n.Release()
	}
	return err
}

func (n *Node) openHost(cfg Config) (err error) {
	if n.capture, err = createCapture(cfg.Pcap); err != nil {
		return err
	}
	udp := stack.Encapsulation{Port: cfg.Spec.Port, PeerPort: cfg.Spec.Port}
	if cfg.Client && !udpPortIsFree(udp.Port, cfg.Addrs) {
		udp.Port = 0
	}
	n.backend, err = host.New(host.Config{SCTPOverUDP: udp, NoOffloads: cfg.NoOffloads, Capture: n.capture.Capture})
	return err
}

// udpPortIsFree reports whether port can be bound on addrs, or on every address
// if there are none.
func udpPortIsFree(port uint16, addrs []netip.Addr) bool {
	if len(addrs) == 0 {
		addrs = []netip.Addr{{}}
	}
	for _, addr := range addrs {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: addr.AsSlice(), Port: int(port), Zone: addr.Zone()})
		if err != nil {
			return false
		}
		conn.Close()
	}
	return true
}

// Context returns a child of ctx that also ends when the link is gone for
// good. [Node.Close] then returns the cause.
func (n *Node) Context(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancelCause(ctx)
	context.AfterFunc(n.life, func() { cancel(context.Cause(n.life)) })
	return ctx
}

// Close closes the link, undoes what Open changed on the host, and completes
// the capture.
func (n *Node) Close() error {
	n.closing.Do(func() {
		lost := context.Cause(n.life)
		n.end(context.Canceled)
		n.closeErr = errors.Join(lost, n.backend.Close(), n.capture.close())
	})
	return n.closeErr
}
