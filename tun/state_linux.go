package tun

import (
	"errors"
	"fmt"
	"net"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/stack"
)

// linkState is what the Receiver was last told.
type linkState struct {
	mu    sync.Mutex
	cause error // nil, ErrDown or ErrDeleted
}

func (d *Device) report(r stack.Receiver, cause error) {
	d.state.mu.Lock()
	defer d.state.mu.Unlock()
	if errors.Is(d.state.cause, cause) || errors.Is(d.state.cause, ErrDeleted) || d.isClosed() {
		return
	}
	d.state.cause = cause
	r.LinkChanged(d.explain(cause))
}

func (d *Device) explain(cause error) error {
	switch {
	case errors.Is(cause, ErrDown):
		return fmt.Errorf("%s: %w; run `sudo ip link set %[1]s up`", d.name, cause)
	case errors.Is(cause, ErrDeleted):
		return fmt.Errorf("%s: %w; start again to get a new one", d.name, cause)
	}
	return cause
}

// followMTU reads the MTU, and reports whether the device is down.
func (d *Device) followMTU() (down, known bool) {
	attrs := d.host.status()
	if attrs == nil {
		return false, false
	}
	d.mtu.Store(int32(attrs.MTU))
	return attrs.Flags&net.FlagUp == 0, true
}

// watch looks at the device whenever any interface changes. That costs less
// code than reading the notices, and survives losing some of them.
func (d *Device) watch(r stack.Receiver) {
	for notice := make([]byte, 1); ; {
		if down, known := d.followMTU(); down {
			d.report(r, ErrDown)
		} else if known {
			d.host.restoreRoutes()
			d.report(r, nil)
		}
		if _, err := d.host.events.Read(notice); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
	}
}
