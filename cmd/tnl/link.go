package main

import (
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
)

// linkHelp ends the long help of every command that has linkFlags.
const linkHelp = `

--link says how packets leave ("tnl doctor" tells which work here):
  tun:NAME    tnl is a host of its own behind a TUN device; needs CAP_NET_ADMIN,
              or a device made for this user
  fd:N        the same, on an inherited TUN descriptor
  host        the host's addresses and sockets; SCTP needs CAP_NET_RAW
  udp[:PORT]  the same with SCTP inside UDP (RFC 6951, port 9899); needs nothing`

// linkFlags are the flags of every command that uses the network.
type linkFlags struct {
	link.Config
}

func (f *linkFlags) add(cmd *cobra.Command) {
	f.Spec = link.Default
	cmd.Long += linkHelp
	addLinkFlag(cmd, &f.Spec, "how packets leave")
	cmd.Flags().StringVar(&f.Pcap, "pcap", "", "record all packets in `FILE`, for Wireshark")
	cmd.Flags().BoolVar(&f.NoOffloads, "no-offloads", false, "hand packets to the kernel singly, not in trains")
}

func addLinkFlag(cmd *cobra.Command, spec *link.Spec, usage string) {
	cmd.Flags().Var(spec, "link", usage+": tun:NAME, fd:N, host or udp[:PORT]")
	// Registering fails only for an unknown flag.
	_ = cmd.RegisterFlagCompletionFunc("link", cobra.FixedCompletions(
		[]string{link.Default.String(), "fd:3", "host", "udp"}, cobra.ShellCompDirectiveNoFileComp))
}

// open returns the node that the flags describe. It reports the link's changes
// on standard error.
func (f *linkFlags) open(cmd *cobra.Command, addrs ...netip.Addr) (*link.Node, error) {
	cfg := f.Config
	cfg.Addrs = addrs
	cfg.Logger = cli.NewLogger(cmd.ErrOrStderr())
	return link.Open(cfg)
}
