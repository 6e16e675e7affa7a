//go:build !linux

package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
)

var native system = portable{}

func checkRawSCTP() error {
	return fmt.Errorf("SCTP on raw sockets on %s: %w; use the udp link", runtime.GOOS, errors.ErrUnsupported)
}

func lockPort(uint16, []netip.Addr) (func(), error) { return nil, errors.ErrUnsupported }
func pathMTU(*net.UDPConn, netip.Addr) int          { return 0 }
func (*Host) filterPorts()                          {}
