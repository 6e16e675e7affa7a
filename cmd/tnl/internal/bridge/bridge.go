// Package bridge joins a GTP-U tunnel to a TUN device, so that the host's own
// IP packets cross the tunnel.
package bridge

import (
	"cmp"
	"errors"
	"sync/atomic"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/tun"
)

// A Bridge is a tunnel and a device, back to back. Each batch from one goes
// to the other as it is, in the goroutine that received it.
type Bridge struct {
	// Device is the inner device.
	Device *tun.Device

	tunnel          stack.Link
	inward, outward half
}

// A half carries one direction.
type half struct {
	to       stack.Link
	onChange func(error)
	failures atomic.Uint64
}

func (h *half) Receive(packets []stack.Packet) {
	if h.to.Send(packets) != nil {
		h.failures.Add(1)
	}
}

func (h *half) LinkChanged(err error) {
	if h.onChange != nil {
		h.onChange(err)
	}
}

// Open opens the device, with the tunnel's MTU unless device has one, and
// takes over the tunnel's Handler. It calls onChange, if set, as the device
// goes down, comes back (with nil) or is deleted; onChange must not call Close.
// The Bridge owns t, unless Open fails.
func Open(t *gtpu.Tunnel, device tun.Config, onChange func(error)) (*Bridge, error) {
	device.MTU = cmp.Or(device.MTU, t.MTU())
	dev, err := tun.Open(device)
	if err != nil {
		return nil, err
	}
	b := &Bridge{Device: dev, tunnel: t.Link(device.MTU)}
	b.inward.to = dev
	b.outward.to, b.outward.onChange = b.tunnel, onChange
	b.tunnel.Attach(&b.inward)
	dev.Attach(&b.outward)
	return b, nil
}

// Failures counts the batches of which the device, and the tunnel, did not
// take every packet. A payload that is not IP is one cause.
func (b *Bridge) Failures() (device, tunnel uint64) {
	return b.inward.failures.Load(), b.outward.failures.Load()
}

// Close closes the tunnel and the device.
func (b *Bridge) Close() error { return errors.Join(b.tunnel.Close(), b.Device.Close()) }
