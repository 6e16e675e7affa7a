package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/session"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

// maxSize is the default of [sctp.Config.MaxMessageSize].
const maxSize = 1 << 20

type sctpDial struct {
	sctpFlags
	from          string
	timeout, wait time.Duration
	load          session.Load

	local, remote sctp.Addr
}

func newSCTPDialCommand() *cobra.Command {
	var d sctpDial
	cmd := &cobra.Command{
		Use:   "dial ADDRS:PORT [--from ADDRS[:PORT]] [--size BYTES (--count N | --duration D)]",
		Short: "Open an association",
		Long: `Open an association to ADDRS:PORT. The first address is the primary.

With --size, send numbered messages as fast as the peer takes them, and end when
all are acknowledged. Otherwise work like netcat: send each read of standard
input as a message, copy the peer's messages to standard output, and close once
the input has ended and the peer has been quiet for --wait.`,
		Example: `  echo hello | tnl sctp dial 127.0.0.1:36422 --link udp
  sudo tnl sctp dial 192.0.2.2/198.51.100.2:36422 --from 203.0.113.1/203.0.113.2 --ppid 27
  sudo tnl sctp dial 192.0.2.2:36422 --link host --size 1200 --duration 10s --json`,
		RunE: d.run,
	}
	d.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&d.from, "from", "", "dial from `ADDRS[:PORT]`; a tun or fd link needs it")
	flags.IntVar(&d.load.Size, "size", 0, "send generated messages of `BYTES` each, up to 1048576")
	flags.Uint64Var(&d.load.Count, "count", 0, "with --size, send `N` messages")
	flags.DurationVar(&d.load.Duration, "duration", 0, "with --size, send for `D`, such as 10s")
	flags.DurationVar(&d.timeout, "timeout", 10*time.Second, "give the handshake up after `D`; 0 leaves that to SCTP's timers")
	flags.DurationVar(&d.wait, "wait", 500*time.Millisecond, "after the input, wait until the peer has been quiet for `D`")
	return cmd
}

func (d *sctpDial) parseAddrs(arg string) (err error) {
	if d.remote, err = parseSCTPAddr(arg); err != nil {
		return err
	}
	if len(d.remote.IPs) == 0 || d.remote.Port == 0 {
		return cli.Remedyf(cli.Usagef("%s needs an address and a port", arg), "write it as 192.0.2.2:36422")
	}
	for _, ip := range d.remote.IPs {
		if ip.IsUnspecified() || ip.IsMulticast() {
			return cli.Remedyf(cli.Usagef("%v cannot be dialled", ip), "give the peer's own address")
		}
	}
	if d.from != "" {
		d.local, err = parseSCTPAddr(d.from)
	}
	if err == nil && len(d.local.IPs) == 0 && d.Spec.OwnsAddrs() {
		return cli.Remedyf(cli.Usagef("on %v tnl is a host of its own, and has no address", d.Spec),
			"give it one with --from, or use --link host or --link udp")
	}
	return err
}

func (d *sctpDial) checkMode(cmd *cobra.Command) error {
	given := cmd.Flags().Changed
	usage := func(cause, remedy string) error { return cli.Remedyf(cli.Usagef("%s", cause), "%s", remedy) }
	switch {
	case d.timeout < 0 || d.wait < 0:
		return usage("--timeout and --wait cannot be negative", "give a time such as 2s")
	case !given("size") && (given("count") || given("duration")):
		return usage("--count and --duration are for generated messages", "add --size")
	case !given("size") && wantsJSON(cmd):
		return errJSONWithCopy("--size")
	case !given("size"):
		return nil
	case d.load.Size < 1 || d.load.Size > maxSize:
		return usage(fmt.Sprintf("--size %d is out of range", d.load.Size), fmt.Sprintf("use 1 to %d", maxSize))
	case d.load.Size > dtls.MaxMessageSize && given("cert"):
		return usage(fmt.Sprintf("--size %d does not fit a DTLS record", d.load.Size), fmt.Sprintf("use 1 to %d", dtls.MaxMessageSize))
	case given("count") == given("duration"):
		return usage("--size needs one end", "give either --count or --duration")
	case d.load.Count == 0 && d.load.Duration <= 0:
		return usage("there is nothing to send", "give a --count or --duration above zero")
	case given("wait"):
		return usage("--wait is for messages from standard input", "drop it, or drop --size")
	}
	return nil
}

func (d *sctpDial) run(cmd *cobra.Command, args []string) (err error) {
	if err := d.parseAddrs(args[0]); err != nil {
		return err
	}
	if err := d.checkMode(cmd); err != nil {
		return err
	}
	cfg, err := d.config()
	if err != nil {
		return err
	}
	d.Client = true
	node, err := d.open(cmd, d.local.IPs...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(explainSCTP(err), node.Close()) }()
	ctx := node.Context(cmd.Context())
	conn, err := d.dial(ctx, cmd, node, cfg)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer func() { reportDrops(cmd.ErrOrStderr(), node.Stats(), conn.Stats()) }()
	if d.load.Size > 0 {
		return d.generate(ctx, cmd, conn)
	}
	s, logf := newSession(cmd.ErrOrStderr(), conn)
	if err = s.Copy(ctx, session.Pipe{In: cmd.InOrStdin(), Out: cmd.OutOrStdout(), Like: d.like, Wait: d.wait}); err == nil {
		logf("closed; sent %v; received %v", s.Result().Sent, s.Result().Received)
	}
	return err
}

func (d *sctpDial) dial(ctx context.Context, cmd *cobra.Command, node stack.Node, cfg sctp.Config) (association, error) {
	if d.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.timeout)
		defer cancel()
	}
	conn, err := sctp.Dial(ctx, node, d.local, d.remote, cfg)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("sctp: dial %v: %w within %v", d.remote, sctp.ErrTimeout, d.timeout)
	} else if errors.Is(err, context.Canceled) {
		err = fmt.Errorf("interrupted before %v answered", d.remote)
	}
	if err != nil {
		return nil, err
	}
	secured, err := d.dtls.secure(ctx, cmd.ErrOrStderr(), node, conn, dtls.RoleClient)
	if errors.Is(err, context.DeadlineExceeded) {
		err = cli.Remedyf(fmt.Errorf("%w: not finished within %v", dtls.ErrHandshake, d.timeout), "check that the peer uses DTLS too")
	}
	return secured, err
}

// A loadResult is what --json prints for --size.
type loadResult struct {
	session.Total               // acknowledged
	Seconds       float64       `json:"seconds"`
	Received      session.Total `json:"received"`
	Retransmits   uint64        `json:"retransmits"`
	Error         string        `json:"error,omitempty"`
}

func (d *sctpDial) generate(ctx context.Context, cmd *cobra.Command, conn association) error {
	progress := cli.NewProgress(cmd.ErrOrStderr())
	s, _ := newSession(progress, conn)
	progress.Start(func() string { r := s.Result(); return r.Sent.Rate(r.Took) })
	d.load.Like = d.like
	err := s.Generate(ctx, d.load)
	progress.Stop()

	// A run that failed has a result too: how far it got.
	r := s.Result()
	if !wantsJSON(cmd) {
		_, printErr := fmt.Fprintf(cmd.OutOrStdout(), "sent %s\n", r.Sent.Rate(r.Took))
		return errors.Join(err, printErr)
	}
	result := loadResult{Total: r.Sent, Seconds: r.Took.Seconds(), Received: r.Received, Retransmits: conn.Status().Counters.Retransmits}
	if err != nil {
		result.Error = err.Error()
	}
	return errors.Join(err, printJSON(cmd, result))
}
