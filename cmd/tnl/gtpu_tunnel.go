package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/bridge"
	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/gtpu/wire"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
	"github.com/tnlstack/tnl/tun"
)

func newGTPURelayCommand() *cobra.Command {
	var b gtpuBearer
	cmd := &cobra.Command{
		Use:   "relay --local ADDR --teid N --peer ADDR --peer-teid N",
		Short: "Pass one tunnel's packets on to another node",
		Long: `Send every G-PDU and End Marker that arrives for --local and --teid on to --peer
and --peer-teid, in order, with its sequence number and extension headers.
It runs until interrupted, and then prints its counters.`,
		Example: `  tnl gtpu relay --local 203.0.113.1 --teid 1 --peer 192.0.2.2 --peer-teid 0x2a
  tnl gtpu relay --link host --local 192.0.2.1 --teid 1 --peer 192.0.2.2 --peer-teid 2 --dscp 46`,
		Args: positional(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return b.serve(cmd, func(ctx context.Context, t *gtpu.Tunnel) error {
				cfg := t.Config()
				cfg.Relay = t
				if err := t.Update(cfg); err != nil {
					return err
				}
				cli.Eventf(cmd.ErrOrStderr(), "listening on %v, relaying to %v", t.Local(), t.Remote())
				<-ctx.Done()
				return nil
			})
		},
	}
	b.add(cmd)
	return cmd
}

func newGTPUTunnelCommand() *cobra.Command {
	var (
		b     gtpuBearer
		inner tun.Config
	)
	cmd := &cobra.Command{
		Use:   "tunnel --local ADDR --teid N --peer ADDR --peer-teid N --inner TUN",
		Short: "Carry a TUN device's packets in a tunnel",
		Long: `Make the TUN device --inner, with the largest MTU that needs no outer
fragmentation, and carry its IPv4 and IPv6 packets to and from --peer. Give the
device its addresses and routes yourself. It runs until interrupted, and then
removes the device and prints its counters.`,
		Example: `  tnl gtpu tunnel --local 203.0.113.1 --teid 1 --peer 192.0.2.2 --peer-teid 2 --inner gtp0 &
  ip address add 10.45.0.2/24 dev gtp0

  # As a gNB on N3, on the host's own address
  tnl gtpu tunnel --link host --local 192.0.2.1 --teid 1 --peer 192.0.2.2 --peer-teid 2 --inner gtp0 --qfi 9`,
		Args: positional(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch _, err := link.Parse("tun:" + inner.Name); {
			case err != nil:
				return cli.Usagef("--inner %q is not a device name: use 1 to 15 characters, as in gtp0", inner.Name)
			case b.link.Spec.Kind == link.TUN && b.link.Spec.Name == inner.Name:
				return cli.Remedyf(cli.Usagef("--inner and --link both name %s", inner.Name), "choose another name for one")
			case inner.MTU != 0 && (inner.MTU < 68 || inner.MTU > maxInnerMTU):
				return cli.Usagef("--mtu %d is out of range: use 68 to %d", inner.MTU, maxInnerMTU)
			}
			return b.serve(cmd, func(ctx context.Context, t *gtpu.Tunnel) error { return carry(ctx, cmd, t, inner) })
		},
	}
	b.add(cmd)
	cmd.Flags().StringVar(&inner.Name, "inner", "", "the `TUN` device that holds the inner packets")
	cmd.Flags().IntVar(&inner.MTU, "mtu", 0, "the inner device's MTU in `BYTES`; a larger one than the default fragments the outer packets")
	_ = cmd.MarkFlagRequired("inner") // it fails only for an unknown flag
	return cmd
}

// maxInnerMTU fills an IPv4 datagram, after IP, UDP and GTP-U with a container.
const maxInnerMTU = 0xffff - 20 - 8 - 16

// carry joins t to the inner device until ctx ends or the device is deleted.
func carry(ctx context.Context, cmd *cobra.Command, t *gtpu.Tunnel, inner tun.Config) error {
	stderr, deleted := cmd.ErrOrStderr(), make(chan error, 1)
	inner.Logger = cli.NewLogger(stderr)
	b, err := bridge.Open(t, inner, func(err error) {
		switch {
		case errors.Is(err, tun.ErrDeleted):
			select {
			case deleted <- err:
			default:
			}
		case err != nil:
			cli.Eventf(stderr, "%v", err)
		default:
			cli.Eventf(stderr, "%s is up", inner.Name)
		}
	})
	if err != nil {
		return err
	}
	cli.Eventf(stderr, "listening on %v, joining %s (MTU %d) to %v", t.Local(), b.Device.Name(), b.Device.MTU(), t.Remote())
	select {
	case <-ctx.Done():
	case err = <-deleted:
	}
	if failures, _ := b.Failures(); failures > 0 {
		cli.Eventf(stderr, "%s refused packets %d times: it was down, or they were not IP", inner.Name, failures)
	}
	return errors.Join(cli.Remedyf(err, "start tnl again"), b.Close())
}

// A gtpuBearer is the flags and the life of the one tunnel of relay and tunnel.
type gtpuBearer struct {
	link           linkFlags
	local, peer    gtpuAddr
	teid, peerTEID uint32
	allow          []string
	dscp, qfi      uint8
	direction      string
	echo           time.Duration
}

func (b *gtpuBearer) add(cmd *cobra.Command) {
	f := cmd.Flags()
	f.Var(&b.local, "local", "tnl's own address")
	f.Uint32Var(&b.teid, "teid", 0, "receive on TEID `N`, in decimal or as 0x2a")
	f.Var(&b.peer, "peer", "the address to send to")
	f.Uint32Var(&b.peerTEID, "peer-teid", 0, "send with TEID `N`")
	f.StringSliceVar(&b.allow, "allow", nil, "accept packets only from this address or `PREFIX`; may be repeated")
	f.Uint8Var(&b.dscp, "dscp", 0, "mark packets with code point `N`")
	f.Uint8Var(&b.qfi, "qfi", 0, "5G: send a PDU Session Container with QFI `N`")
	f.StringVar(&b.direction, "direction", "uplink", "5G: the `WAY` that sent packets go, uplink or downlink")
	f.DurationVar(&b.echo, "echo-interval", 0, "supervise the path with an Echo Request this often, 60s or more")
	for _, name := range []string{"local", "teid", "peer", "peer-teid"} {
		_ = cmd.MarkFlagRequired(name) // it fails only for an unknown flag
	}
	b.link.add(cmd)
}

func (b *gtpuBearer) config(cmd *cobra.Command) (gtpu.TunnelConfig, error) {
	cfg := gtpu.TunnelConfig{
		Local:  gtpu.Addr{IP: b.local.Addr, TEID: gtpu.TEID(b.teid)},
		Remote: gtpu.Addr{IP: b.peer.Addr, TEID: gtpu.TEID(b.peerTEID)},
		QFI:    wire.QFI(b.qfi),
	}
	direction := map[string]gtpu.Direction{"uplink": gtpu.Uplink, "downlink": gtpu.Downlink}[b.direction]
	switch {
	case b.teid == 0:
		return cfg, cli.Usagef("--teid 0 is reserved for signalling: use 1 or more")
	case b.local.Is4() != b.peer.Is4():
		return cfg, cli.Usagef("--local %v and --peer %v are of different IP versions", b.local.Addr, b.peer.Addr)
	case cfg.Local == cfg.Remote:
		return cfg, cli.Usagef("the tunnel would send to itself: change --peer or --peer-teid")
	case stack.DSCP(b.dscp) > stack.MaxDSCP:
		return cfg, cli.Usagef("--dscp %d is too high: use 0 to %d", b.dscp, stack.MaxDSCP)
	case cfg.QFI > wire.MaxQFI:
		return cfg, cli.Usagef("--qfi %d is too high: use 0 to %d", b.qfi, wire.MaxQFI)
	case direction == 0:
		return cfg, cli.Usagef("--direction %q is neither uplink nor downlink", b.direction)
	case b.echo != 0 && b.echo < gtpu.MinEchoInterval:
		return cfg, cli.Usagef("--echo-interval %v is too short: TS 29.281 wants at least 60s", b.echo)
	case cmd.Flags().Changed("qfi"):
		cfg.Direction = direction
	case cmd.Flags().Changed("direction"):
		return cfg, cli.Usagef("--direction has no effect without --qfi")
	}
	for _, text := range b.allow {
		prefix, err := netip.ParsePrefix(text)
		if ip, notAddr := netip.ParseAddr(text); notAddr == nil {
			prefix, err = ip.Prefix(ip.BitLen())
		}
		if err != nil {
			return cfg, cli.Usagef("--allow %q is neither an address nor a prefix such as 192.0.2.0/24", text)
		}
		cfg.Senders = append(cfg.Senders, prefix)
	}
	return cfg, nil
}

// serve opens the tunnel, runs work on it and prints the counters.
func (b *gtpuBearer) serve(cmd *cobra.Command, work func(context.Context, *gtpu.Tunnel) error) (err error) {
	cfg, err := b.config(cmd)
	if err != nil {
		return err
	}
	var marks qos.Map
	if err := marks.Set([]qos.Rule{{DSCP: stack.DSCP(b.dscp)}}); err != nil {
		return err
	}
	node, err := b.link.open(cmd, b.local.Addr)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	ep, err := gtpu.Open(node, gtpu.Config{
		Addrs:        []netip.Addr{b.local.Addr},
		EchoInterval: b.echo,
		QoS:          &marks,
		OnEvent:      gtpuEventPrinter(cmd),
		Logger:       cli.NewLogger(cmd.ErrOrStderr()),
	})
	if err != nil {
		return err
	}
	defer ep.Close()
	t, err := ep.Add(cfg)
	if err != nil {
		return err
	}
	if err := work(node.Context(cmd.Context()), t); err != nil {
		return err
	}
	return printGTPUCounters(cmd, t.Stats(), ep.Stats())
}

// gtpuEventPrinter prints path changes always. A peer can cause the other
// events with every packet, so of those it prints one a second.
func gtpuEventPrinter(cmd *cobra.Command) func(gtpu.Event) {
	var (
		mu   sync.Mutex
		last time.Time
	)
	return func(ev gtpu.Event) {
		mu.Lock()
		defer mu.Unlock()
		if _, always := ev.(gtpu.PathChange); !always {
			if time.Since(last) < time.Second {
				return
			}
			last = time.Now()
		}
		cli.Eventf(cmd.ErrOrStderr(), "%v", ev)
	}
}

func printGTPUCounters(cmd *cobra.Command, t gtpu.TunnelStats, ep gtpu.Stats) error {
	if wantsJSON(cmd) {
		return printJSON(cmd, struct {
			Tunnel   nodestate.TunnelCounters `json:"tunnel"`
			Endpoint nodestate.GTPUCounters   `json:"endpoint"`
		}{nodestate.CountTunnel(t), nodestate.CountGTPU(ep)})
	}
	line := fmt.Sprintf("received %d packets (%d bytes), sent %d (%d bytes)", t.PacketsReceived, t.BytesReceived, t.PacketsSent, t.BytesSent)
	for _, trouble := range []struct {
		n    uint64
		what string
	}{
		{ep.Malformed, "malformed"},
		{ep.UnknownTEID, "for an unknown TEID"},
		{ep.UnknownExtension, "with an unknown extension header"},
		{t.Refused, "from outside --allow"},
		{t.Dropped, "dropped"},
		{ep.SendErrors, "failed sends"},
		{t.ErrorIndications, "error indications"},
	} {
		if trouble.n > 0 {
			line += fmt.Sprintf("; %d %s", trouble.n, trouble.what)
		}
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
	return err
}
