package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack"
)

type gtpuPing struct {
	link              linkFlags
	peer, from        gtpuAddr
	count, attempts   int
	interval, timeout time.Duration
}

func newGTPUPingCommand() *cobra.Command {
	var p gtpuPing
	cmd := &cobra.Command{
		Use:   "ping ADDR --from ADDR",
		Short: "Send Echo Requests and time the responses",
		Long: `Send a GTP-U Echo Request to ADDR and print the round-trip time. It fails if no
request is answered.

TS 29.281 wants 60 s between new requests on a path, so one is the default.
A peer may ignore requests that come faster.`,
		Example: `  tnl gtpu ping 192.0.2.2 --from 203.0.113.1
  tnl gtpu ping 2001:db8::2 --link host --count 5 --json`,
		Args: positional("ADDR"),
		RunE: p.run,
	}
	f := cmd.Flags()
	f.Var(&p.from, "from", "tnl's own address; optional on the host's sockets")
	f.IntVarP(&p.count, "count", "c", 1, "send `N` requests; 0 goes on until interrupted")
	f.DurationVar(&p.interval, "interval", time.Second, "pause between requests")
	f.DurationVar(&p.timeout, "timeout", time.Second, "wait for each attempt (T3-RESPONSE)")
	f.IntVar(&p.attempts, "attempts", 3, "try each request `N` times (N3-REQUESTS)")
	p.link.add(cmd)
	return cmd
}

func (p *gtpuPing) check(peer string) error {
	if err := p.peer.Set(peer); err != nil {
		return cli.Usagef("invalid address %q: %w", peer, err)
	}
	switch {
	case !p.from.IsValid() && p.link.Spec.OwnsAddrs():
		return cli.Remedyf(cli.Usagef("tnl has no address on %v", p.link.Spec), "give it an unused one with --from, or use --link host")
	case p.from.IsValid() && p.from.Is4() != p.peer.Is4():
		return cli.Usagef("--from %v and %v are of different IP versions", p.from.Addr, p.peer.Addr)
	case p.count < 0 || p.interval < 0:
		return cli.Usagef("--count and --interval cannot be negative")
	case p.attempts < 1 || p.timeout <= 0:
		return cli.Usagef("--attempts and --timeout must be more than zero")
	}
	return nil
}

func (p *gtpuPing) run(cmd *cobra.Command, args []string) (err error) {
	if err := p.check(args[0]); err != nil {
		return err
	}
	cfg := gtpu.Config{T3Response: p.timeout, N3Requests: p.attempts}
	if p.from.IsValid() {
		cfg.Addrs = []netip.Addr{p.from.Addr}
	}
	node, err := p.link.open(cmd, cfg.Addrs...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	// Linux answers to port 2152 whatever port asked, so another is the second choice.
	ep, err := gtpu.Open(node, cfg)
	if cfg.AnyPort = errors.Is(err, stack.ErrPortInUse); cfg.AnyPort {
		ep, err = gtpu.Open(node, cfg)
	}
	if err != nil {
		return err
	}
	defer ep.Close()
	return p.ping(node.Context(cmd.Context()), cmd, ep)
}

// A pingSummary is the last line of --json. Times are in seconds.
type pingSummary struct {
	Peer     netip.Addr `json:"peer"`
	Sent     int        `json:"sent"`
	Received int        `json:"received"`
	Min      float64    `json:"min_seconds"`
	Mean     float64    `json:"mean_seconds"`
	Max      float64    `json:"max_seconds"`
}

func (s *pingSummary) add(rtt float64) {
	if s.Received++; s.Received == 1 {
		s.Min = rtt
	}
	s.Min, s.Max = min(s.Min, rtt), max(s.Max, rtt)
	s.Mean += (rtt - s.Mean) / float64(s.Received)
}

func (p *gtpuPing) ping(ctx context.Context, cmd *cobra.Command, ep *gtpu.Endpoint) error {
	out, sum := cmd.OutOrStdout(), pingSummary{Peer: p.peer.Addr}
	for pause := time.Duration(0); p.count == 0 || sum.Sent < p.count; pause = p.interval {
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
		if ctx.Err() != nil {
			break
		}
		sum.Sent++
		rtt, err := ep.Echo(ctx, gtpu.Path{Local: p.from.Addr, Remote: p.peer.Addr})
		switch {
		case err == nil:
			sum.add(rtt.Seconds())
			if !wantsJSON(cmd) {
				if _, err := fmt.Fprintf(out, "Echo Response from %v: request %d, %.3f ms\n", sum.Peer, sum.Sent, rtt.Seconds()*1e3); err != nil {
					return err
				}
			}
		case errors.Is(err, gtpu.ErrNoResponse):
			if p.count != 1 {
				cli.Eventf(cmd.ErrOrStderr(), "request %d got no response", sum.Sent)
			}
		case ctx.Err() == nil:
			return err
		}
	}
	if err := sum.print(cmd); err != nil || sum.Received > 0 {
		return err
	}
	return cli.Remedyf(fmt.Errorf("%w from %v", gtpu.ErrNoResponse, sum.Peer),
		"check that it listens on UDP port %d, and that packets are routed both ways", gtpu.Port)
}

func (s *pingSummary) print(cmd *cobra.Command) error {
	if wantsJSON(cmd) {
		return printJSON(cmd, s)
	}
	line := fmt.Sprintf("%d sent, %d received", s.Sent, s.Received)
	if s.Received > 1 {
		line += fmt.Sprintf("; round trip %.3f ms least, %.3f ms mean, %.3f ms most", s.Min*1e3, s.Mean*1e3, s.Max*1e3)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), line)
	return err
}
