package tun

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"github.com/songgao/water"

	"github.com/tnlstack/tnl/stack"
)

// A utun device, and the routes to it, disappear when it is closed.
type system struct{ utun *water.Interface }

func (d *Device) open(cfg Config) (err error) {
	if cfg.Name != "" && !strings.HasPrefix(cfg.Name, "utun") {
		return fmt.Errorf("macOS cannot name a device %s; use a name such as utun9", cfg.Name)
	}
	d.utun, err = water.New(water.Config{DeviceType: water.TUN, PlatformSpecificParams: water.PlatformSpecificParams{Name: cfg.Name}})
	if err != nil && os.Geteuid() != 0 {
		return fmt.Errorf("creating a utun device needs root (%w); run with sudo, or use the udp link", os.ErrPermission)
	} else if err != nil {
		return fmt.Errorf("creating a utun device: %w; try another name", err)
	}
	d.name = d.utun.Name()

	commands := [][]string{{"/sbin/ifconfig", d.name, "mtu", strconv.Itoa(d.MTU()), "up"}}
	for _, p := range cfg.Routes {
		family := "-inet6"
		if p.Addr().Is4() {
			family = "-inet"
		}
		commands = append(commands, []string{"/sbin/route", "-n", "add", family, p.Masked().String(), "-interface", d.name})
	}
	for _, c := range commands {
		if out, err := exec.Command(c[0], c[1:]...).CombinedOutput(); err != nil {
			d.utun.Close()
			return fmt.Errorf("%s: %w: %q", strings.Join(c, " "), err, bytes.TrimSpace(out))
		}
	}
	return nil
}

func (*Device) inherit(int, Config) error {
	return fmt.Errorf("an inherited descriptor on macOS: %w; open a utun device by name", errors.ErrUnsupported)
}

func (d *Device) start(r stack.Receiver) {
	d.running.Go(func() {
		buf, packets := make([]byte, maxMTU), make([]stack.Packet, 1)
		for {
			n, err := d.utun.Read(buf)
			if err != nil {
				if !d.isClosed() {
					r.LinkChanged(fmt.Errorf("%s: %w (%w)", d.name, ErrDeleted, err))
				}
				return
			}
			packets[0].Data = buf[:max(n, 0)]
			r.Receive(packets)
		}
	})
}

func (d *Device) send(packets []stack.Packet) (first error) {
	for _, p := range packets {
		_, err := d.utun.Write(p.Data)
		first = cmp.Or(first, err)
	}
	return first
}

func (*Device) offloads() Offloads { return Offloads{} }
func (d *Device) close() error     { return d.utun.Close() }
