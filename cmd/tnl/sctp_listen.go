package main

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/session"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

type sctpListen struct {
	sctpFlags
	echo, discard bool
}

func newSCTPListenCommand() *cobra.Command {
	var l sctpListen
	cmd := &cobra.Command{
		Use:   "listen ADDRS:PORT [--echo | --discard]",
		Short: "Accept associations",
		Long: `Accept associations on PORT. A line with "listening" says when it is ready.

With --echo or --discard, serve any number of peers until SIGINT or SIGTERM.
Otherwise serve one, like netcat: copy standard input to it and its messages to
standard output, until it closes the association.`,
		Example: `  sudo tnl sctp listen 203.0.113.1/203.0.113.2:36422 --echo
  tnl sctp listen 127.0.0.1:36422 --link udp > received.bin`,
		RunE: l.run,
	}
	l.add(cmd)
	cmd.Flags().BoolVar(&l.echo, "echo", false, "send each message back, on its stream and with its PPID")
	cmd.Flags().BoolVar(&l.discard, "discard", false, "count and drop what arrives")
	return cmd
}

func (l *sctpListen) copies() bool { return !l.echo && !l.discard }

func (l *sctpListen) check(cmd *cobra.Command, arg string) (local sctp.Addr, cfg sctp.Config, err error) {
	if local, err = parseSCTPAddr(arg); err != nil {
		return local, cfg, err
	}
	if local.Port == 0 {
		return local, cfg, cli.Remedyf(cli.Usagef("%s has no port", arg), "add one, as in 203.0.113.1:36422")
	}
	if l.echo && l.discard {
		return local, cfg, cli.Remedyf(cli.Usagef("--echo and --discard exclude each other"), "give one")
	}
	if l.copies() && wantsJSON(cmd) {
		return local, cfg, errJSONWithCopy("--echo or --discard")
	}
	for _, name := range []string{"stream", "ppid", "unordered"} {
		if !l.copies() && cmd.Flags().Changed(name) {
			return local, cfg, cli.Remedyf(cli.Usagef("--%s is for messages from standard input", name), "drop it, or drop --echo and --discard")
		}
	}
	if cfg, err = l.config(); l.echo && l.streams == 0 {
		cfg.OutStreams = maxStreams // any stream may need an answer
	}
	return local, cfg, err
}

func (l *sctpListen) run(cmd *cobra.Command, args []string) (err error) {
	local, cfg, err := l.check(cmd, args[0])
	if err != nil {
		return err
	}
	node, err := l.open(cmd, local.IPs...)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	ln, err := sctp.Listen(node, local, cfg)
	if err != nil {
		return err
	}
	defer func() { reportDrops(cmd.ErrOrStderr(), node.Stats(), ln.Stats()) }()
	cli.Eventf(cmd.ErrOrStderr(), "listening on %v, link %v", ln.Addr(), l.Spec)

	ctx := node.Context(cmd.Context())
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer ln.Close()
	for {
		conn, err := ln.AcceptSCTP(ctx)
		switch {
		case err != nil && ctx.Err() != nil:
			return nil
		case err != nil:
			return err
		case l.copies():
			ln.Close()
			return explainSCTP(l.serve(ctx, cmd, node, conn))
		}
		sessions.Go(func() { _ = l.serve(ctx, cmd, node, conn) }) // one peer's failure is only an event
	}
}

// A servedResult is what --json prints for each association that has ended.
type servedResult struct {
	Peer          net.Addr `json:"peer"`
	session.Total          // received
	Seconds       float64  `json:"seconds"`
	Error         string   `json:"error,omitempty"`
}

func (l *sctpListen) serve(ctx context.Context, cmd *cobra.Command, node stack.Node, accepted *sctp.Conn) error {
	conn, err := l.dtls.secure(ctx, cmd.ErrOrStderr(), node, accepted, dtls.RoleServer)
	if err != nil {
		if !l.copies() {
			peerLogger(cmd.ErrOrStderr(), accepted)("down: %v", err)
		}
		return err
	}
	defer conn.Close()
	s, logf := newSession(cmd.ErrOrStderr(), conn)
	switch {
	case l.echo:
		err = s.Echo(ctx)
	case l.discard:
		err = s.Discard(ctx)
	default:
		err = s.Copy(ctx, session.Pipe{In: cmd.InOrStdin(), Out: cmd.OutOrStdout(), Like: l.like, Wait: session.Forever})
	}

	r := s.Result()
	served := servedResult{Peer: conn.RemoteAddr(), Total: r.Received, Seconds: r.Took.Seconds()}
	if err == nil {
		logf("closed; received %v", r.Received)
	} else if served.Error = err.Error(); !l.copies() {
		logf("down: %v; received %v", err, r.Received)
	}
	if wantsJSON(cmd) {
		if err := printJSON(cmd, served); err != nil {
			logf("cannot print the result: %v", err)
		}
	}
	return err
}
