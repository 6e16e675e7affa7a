//go:build !linux && !darwin

package tun

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/tnlstack/tnl/stack"
)

type system struct{}

var errUnsupported = fmt.Errorf("TUN devices on %s: %w; use the udp link, which works everywhere", runtime.GOOS, errors.ErrUnsupported)

func (*Device) open(Config) error         { return errUnsupported }
func (*Device) inherit(int, Config) error { return errUnsupported }
func (*Device) send([]stack.Packet) error { return errUnsupported }
func (*Device) start(stack.Receiver)      {}
func (*Device) offloads() Offloads        { return Offloads{} }
func (*Device) close() error              { return nil }
