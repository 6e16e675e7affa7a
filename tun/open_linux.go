package tun

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/tnlstack/tnl/internal/kernel"
	"github.com/tnlstack/tnl/tun/internal/virtio"
)

type system struct {
	file   *os.File
	conn   syscall.RawConn
	poller *kernel.Poller
	host   *hostSide // nil if the device is in another namespace

	// Each packet follows a prefix: struct tun_pi if infoLen is not zero, then
	// a virtio header if there is room.
	infoLen, prefixLen int
	tcp, udp           atomic.Bool
	kernelSCTP         kernel.SCTPWatch

	state linkState
}

const (
	clonePath = "/dev/net/tun"
	infoLen   = 4
	maxPrefix = 64
)

func (d *Device) open(cfg Config) error {
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("opening %s: %w; run `sudo chmod 0666 %[1]s`, or start the container with `--device %[1]s`", clonePath, err)
	case errors.Is(err, os.ErrNotExist), errors.Is(err, unix.ENODEV):
		return fmt.Errorf("opening %s: %w; run `sudo modprobe tun`, or start the container with `--device %[1]s`", clonePath, err)
	case err != nil:
		return fmt.Errorf("opening %s: %w", clonePath, err)
	}
	if err = attach(fd, cfg); err == nil {
		err = d.adopt(fd, cfg, true)
	}
	if err != nil {
		unix.Close(fd)
	}
	return err
}

func attach(fd int, cfg Config) error {
	name := cmp.Or(cfg.Name, "tnl%d")
	flags := uint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if cfg.NoOffloads {
		flags &^= unix.IFF_VNET_HDR
	}
	// EINVAL may mean a device with several queues, or a kernel (or gVisor)
	// without virtio headers.
	var err error
	for _, flags := range []uint16{flags, flags | unix.IFF_MULTI_QUEUE, flags &^ unix.IFF_VNET_HDR} {
		req, _ := unix.NewIfreq(name) // its length is checked
		req.SetUint16(flags)
		if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, req); !errors.Is(err, unix.EINVAL) {
			break
		}
	}
	if err == nil {
		return nil
	}

	name = cmp.Or(cfg.Name, "tnl0")
	_, absent := net.InterfaceByName(name)
	create := fmt.Sprintf("sudo ip tuntap add dev %s mode tun user %d && sudo ip link set %[1]s up", name, os.Geteuid())
	for _, p := range cfg.Routes {
		create += " && " + routeCommand(p, name)
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s is in use by another process (%w); stop that, or choose another device", name, err)
	case errors.Is(err, unix.EINVAL) && absent == nil:
		return fmt.Errorf("%s exists and is not a TUN device; choose another name", name)
	case errors.Is(err, os.ErrPermission) && absent == nil:
		return fmt.Errorf("%s belongs to another user (%w); make it again with `sudo ip link del %[1]s && %[3]s`", name, err, create)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("creating %s needs CAP_NET_ADMIN (%w); run as root, or make it once with `%s`", name, err, create)
	}
	return fmt.Errorf("creating %s: %w", name, err)
}

func (d *Device) inherit(fd int, cfg Config) error {
	if err := d.adopt(fd, cfg, false); err != nil {
		return fmt.Errorf("descriptor %d: %w", fd, err)
	}
	unix.CloseOnExec(fd)
	return nil
}

// adopt takes over fd, which is attached to a device, unless it fails.
func (d *Device) adopt(fd int, cfg Config, opened bool) error {
	req, _ := unix.NewIfreq("")
	switch err := unix.IoctlIfreq(fd, unix.TUNGETIFF, req); {
	case errors.Is(err, unix.EBADF):
		return fmt.Errorf("not open (%w); have the parent process pass a TUN device there", err)
	case errors.Is(err, unix.EBADFD):
		return errors.New("not attached to a device; have the parent process call TUNSETIFF first")
	case err != nil:
		return fmt.Errorf("not a TUN device (%w); have the parent process open %s and pass that", err, clonePath)
	}
	d.name = req.Name()
	flags := req.Uint16()
	if flags&unix.IFF_TUN == 0 {
		return fmt.Errorf("%s is a TAP device, which carries Ethernet; make it with `mode tun`", d.name)
	}
	if hasInfo(d.name, flags, opened) {
		d.infoLen, d.prefixLen = infoLen, infoLen
	}
	if flags&unix.IFF_VNET_HDR != 0 {
		n, err := unix.IoctlGetUint32(fd, unix.TUNGETVNETHDRSZ)
		if d.prefixLen += int(n); err != nil || n < virtio.HeaderLen || d.prefixLen > maxPrefix {
			return fmt.Errorf("%s has virtio headers of an unusable size; make it without vnet_hdr", d.name)
		}
	}

	var err error
	if d.poller, err = kernel.NewPoller(fd); err != nil {
		return err
	}
	if d.host, err = configure(d.name, cfg, opened, flags&unix.IFF_PERSIST == 0); err != nil {
		d.poller.Close()
		return err
	}
	if d.host != nil {
		d.followMTU()
	}
	if d.hasVirtio() {
		d.negotiate(fd, cfg.NoOffloads)
	}
	// Go would poll a descriptor that does not block, beside our poller. Neither
	// call can fail on one that has answered all of the above.
	_ = unix.SetNonblock(fd, false)
	d.file = os.NewFile(uintptr(fd), d.name)
	_ = unix.SetNonblock(fd, true)
	d.conn, _ = d.file.SyscallConn() // fails only for a nil file
	return nil
}

// hasInfo reports whether packets follow a struct tun_pi. TUNGETIFF cannot say:
// it reports IFF_NOFILTER, which is nearly always set, in the bit of IFF_NO_PI.
func hasInfo(name string, flags uint16, opened bool) bool {
	if opened {
		return false
	}
	return flags&unix.IFF_NO_PI == 0 || madeWithInfo(name)
}

func (d *Device) hasVirtio() bool { return d.prefixLen > d.infoLen }

// negotiate turns on the offloads that the kernel knows.
func (d *Device) negotiate(fd int, none bool) {
	const (
		tcp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6
		udp = unix.TUN_F_USO4 | unix.TUN_F_USO6
	)
	for _, want := range []int{tcp | udp, tcp, 0} {
		if (!none || want == 0) && unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, want) == nil {
			d.tcp.Store(want&tcp != 0)
			d.udp.Store(want&udp != 0)
			return
		}
	}
}

func (d *Device) offloads() Offloads { return Offloads{TCP: d.tcp.Load(), UDP: d.udp.Load()} }

func (d *Device) close() error {
	if d.hasVirtio() {
		// Offloads outlive the descriptor, and would garble what the device's
		// next user reads.
		_ = d.conn.Control(func(fd uintptr) { _ = unix.IoctlSetInt(int(fd), unix.TUNSETOFFLOAD, 0) })
	}
	var err error
	if d.host != nil {
		err = d.host.close()
	}
	d.poller.Close()
	return errors.Join(err, d.file.Close())
}
