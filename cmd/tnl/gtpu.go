package main

import (
	"errors"
	"net/netip"

	"github.com/spf13/cobra"
)

func newGTPUCommand() *cobra.Command {
	return newGroup("gtpu", "Ping a GTP-U peer, or relay or end a tunnel",
		newGTPUPingCommand(), newGTPURelayCommand(), newGTPUTunnelCommand())
}

// A gtpuAddr is a flag that holds the address of a GTP-U node.
type gtpuAddr struct{ netip.Addr }

func (a *gtpuAddr) Set(text string) error {
	if n := len(text); n > 2 && text[0] == '[' && text[n-1] == ']' {
		text = text[1 : n-1]
	}
	ip, err := netip.ParseAddr(text)
	if ip = ip.Unmap(); err != nil || ip.IsUnspecified() || ip.IsMulticast() {
		return errors.New("want a unicast IP address with no port, as in 192.0.2.1 or 2001:db8::1")
	}
	a.Addr = ip
	return nil
}

func (a *gtpuAddr) String() string {
	if !a.IsValid() {
		return ""
	}
	return a.Addr.String()
}

func (*gtpuAddr) Type() string { return "ADDR" }
