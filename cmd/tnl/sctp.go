package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/session"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

func newSCTPCommand() *cobra.Command {
	return newGroup("sctp", "Listen for or dial an SCTP association", newSCTPListenCommand(), newSCTPDialCommand())
}

const addrsHelp = `

ADDRS is one address, or several joined by "/" for multi-homing. IPv6 goes in
brackets: [2001:db8::1]/192.0.2.1:36422. Events go to standard error, a line each.`

// sctpFlags are the flags that listen and dial share.
type sctpFlags struct {
	linkFlags
	dtls       dtlsFlags
	signalling bool
	streams    uint16
	dscp       uint8
	like       sctp.Message // the stream, PPID and order flag to send with
}

func (f *sctpFlags) add(cmd *cobra.Command) {
	cmd.Long += addrsHelp
	cmd.Args, cmd.ValidArgsFunction = positional("ADDRS:PORT"), cobra.NoFileCompletions
	f.linkFlags.add(cmd)
	f.dtls.add(cmd)
	flags := cmd.Flags()
	flags.Uint32Var((*uint32)(&f.like.PPID), "ppid", 0, "send with payload protocol identifier `N`, such as 27 for X2AP")
	flags.Uint16Var((*uint16)(&f.like.Stream), "stream", 0, "send on stream `N`")
	flags.BoolVar(&f.like.Unordered, "unordered", false, "let sent messages overtake each other")
	flags.Uint16Var(&f.streams, "streams", 0, "offer `N` streams each way (default: as many as are needed)")
	flags.Uint8Var(&f.dscp, "dscp", 0, "mark packets with code point `N`, 0 to 63")
	flags.BoolVar(&f.signalling, "signalling", false, "use short timers, which leave a failed path within 1 s")
}

// config checks the flags and returns what they describe.
func (f *sctpFlags) config() (cfg sctp.Config, err error) {
	if f.signalling {
		cfg = sctp.Signalling()
	}
	cfg.DSCP, cfg.OutStreams, cfg.InStreams = stack.DSCP(f.dscp), f.streams, f.streams
	const usualStreams = 64
	switch stream := uint16(f.like.Stream); {
	case cfg.DSCP > stack.MaxDSCP:
		return cfg, cli.Remedyf(cli.Usagef("--dscp %d is out of range", f.dscp), "use 0 to %d", stack.MaxDSCP)
	case stream == maxStreams, f.streams != 0 && stream >= f.streams:
		return cfg, cli.Remedyf(cli.Usagef("there is no stream %d", stream), "streams count from 0, and there are at most %d", cmp.Or(f.streams, maxStreams))
	case f.streams == 0:
		cfg.OutStreams = max(usualStreams, stream+1)
	}
	return f.dtls.load(cfg, f.like.PPID)
}

const maxStreams = 1<<16 - 1

// parseSCTPAddr reads an address of the command line.
func parseSCTPAddr(text string) (sctp.Addr, error) {
	addr, err := sctp.ParseAddr(text)
	if err != nil {
		return addr, cli.Usagef("%w", err)
	}
	return addr, nil
}

// errJSONWithCopy is for --json where standard output carries the messages.
func errJSONWithCopy(instead string) error {
	return cli.Remedyf(cli.Usagef("--json and the messages cannot share standard output"), "add %s", instead)
}

// newSession returns a session that reports its events on w.
func newSession(w io.Writer, conn association) (s *session.Session, logf func(string, ...any)) {
	logf = peerLogger(w, conn)
	return session.New(conn, logf), logf
}

// peerLogger reports events on w, under the name of the peer's primary address.
func peerLogger(w io.Writer, conn association) func(string, ...any) {
	peer := conn.RemoteAddr().(sctp.Addr)
	peer.IPs = peer.IPs[:1]
	return func(format string, args ...any) { cli.Eventf(w, "%v: %s", peer, fmt.Sprintf(format, args...)) }
}

// explainSCTP adds the remedy to the error of a handshake or an association.
func explainSCTP(err error) error {
	for _, known := range []struct {
		err    error
		remedy string
	}{
		{dtls.ErrCertificate, "check --ca and --peer-name against the peer's certificate"},
		{dtls.ErrAlert, "check that the peer trusts --cert"},
		{sctp.ErrNoAuth, "check that the peer uses DTLS too"},
		{sctp.ErrRefused, "check that the peer listens on that address and port"},
		{sctp.ErrTimeout, "check that the peer is up and that there are routes both ways ('tnl doctor' checks this host)"},
		{sctp.ErrInvalidStream, "use a lower --stream, or have the peer accept more streams"},
		{sctp.ErrMessageTooLarge, "send smaller messages"},
		{session.ErrPeerClosed, "see the peer's log"},
		{session.ErrNoShutdown, "check that the peer is up and reading"},
		{session.ErrLost, "send them again"},
		{stack.ErrNoRoute, "dial from an address of the peer's IP version that has a route to it"},
	} {
		if errors.Is(err, known.err) {
			return cli.Remedyf(err, "%s", known.remedy)
		}
	}
	if abort, ok := errors.AsType[*sctp.AbortError](err); ok && abort.Remote {
		return cli.Remedyf(err, "see the peer's log")
	}
	return err
}

// reportDrops tells of the bad packets that came, if there were any.
func reportDrops(w io.Writer, node stack.Stats, port sctp.Stats) {
	var drops []string
	for _, d := range []struct {
		n    uint64
		what string
	}{
		{node.Malformed + port.Malformed, "malformed"},
		{node.BadChecksum + port.BadChecksum, "with a bad checksum"},
		{port.BadTag, "with a wrong verification tag"},
		{port.BadCookies, "with a bad cookie"},
	} {
		if d.n > 0 {
			drops = append(drops, fmt.Sprint(d.n, " ", d.what))
		}
	}
	if len(drops) > 0 {
		cli.Eventf(w, "dropped packets: %s", strings.Join(drops, ", "))
	}
}
