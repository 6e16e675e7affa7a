// Package tunnels runs a node's named GTP-U tunnels.
package tunnels

import (
	"cmp"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/bridge"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/stack"
	"github.com/tnlstack/tnl/stack/qos"
	"github.com/tnlstack/tnl/tun"
)

// A Set is a GTP-U endpoint, and the roster.Driver of its tunnels. It is not
// safe for concurrent use.
type Set struct {
	// Marks gives tunnels their code points, and may be set under traffic.
	Marks qos.Map

	endpoint *gtpu.Endpoint // nil if GTP-U is not enabled
	log      *slog.Logger
	byName   map[string]*tunnel
}

type tunnel struct {
	*gtpu.Tunnel
	bridge      *bridge.Bridge // nil for a relay
	dropAddrs   func()
	deviceState atomic.Pointer[nodestate.TunnelState]
}

// New opens the endpoint, if cfg enables it. It lasts as long as node.
func New(node stack.Node, cfg nodeconfig.GTPU, log *slog.Logger) (s *Set, err error) {
	s = &Set{log: log, byName: map[string]*tunnel{}}
	if !cfg.Enabled {
		return s, nil
	}
	s.endpoint, err = gtpu.Open(node, gtpu.Config{
		Addrs:        cfg.Addresses,
		Port:         cfg.Port,
		EchoInterval: time.Duration(cfg.EchoInterval),
		RecoveryTime: node.Clock().Now(),
		QoS:          &s.Marks,
		OnEvent:      s.report,
		Logger:       log,
	})
	return s, err
}

func (s *Set) report(ev gtpu.Event) {
	switch ev := ev.(type) {
	case gtpu.PathChange:
		s.log.Info("GTP-U path changed", "local", ev.Path.Local, "remote", ev.Path.Remote, "state", ev.State)
	case gtpu.PeerRestart:
		s.log.Warn("GTP-U peer restarted", "remote", ev.Path.Remote)
	case gtpu.ErrorIndication:
		s.log.Warn("GTP-U peer does not know the tunnel", "local", ev.Tunnel.Local().String(), "remote", ev.Remote.String())
	default:
		s.log.Info("GTP-U event", "event", ev.String())
	}
}

// Open opens a tunnel and its device.
func (s *Set) Open(spec nodeconfig.Tunnel) (nodeconfig.Tunnel, error) {
	if s.endpoint == nil {
		return spec, errors.New("GTP-U is not enabled; enable it and restart the node")
	}
	opened, err := s.endpoint.Add(spec.Config())
	if err != nil {
		return spec, err
	}
	t := &tunnel{Tunnel: opened, dropAddrs: func() {}}
	t.deviceState.Store(new(nodestate.TunnelUp))
	if spec.Inner != nil {
		err = t.join(spec.Inner, s.log.With("tunnel", spec.Name))
	} else {
		cfg := t.Config()
		cfg.Relay = opened
		err = t.Update(cfg)
	}
	if err != nil {
		return spec, errors.Join(err, t.close())
	}
	s.byName[spec.Name], spec.TEID = t, t.Local().TEID
	return spec, nil
}

func (t *tunnel) join(inner *nodeconfig.Inner, log *slog.Logger) (err error) {
	device := tun.Config{Name: inner.Device, MTU: int(inner.MTU), Routes: nodeconfig.Prefixes(inner.Routes), Logger: log}
	t.bridge, err = bridge.Open(t.Tunnel, device, func(err error) {
		state := nodestate.TunnelUp
		if errors.Is(err, tun.ErrDeleted) {
			state = nodestate.TunnelDeviceDeleted
		} else if err != nil {
			state = nodestate.TunnelDeviceDown
		}
		t.deviceState.Store(&state)
		log.Warn("inner device changed", "device", inner.Device, "state", state)
	})
	if err == nil && len(inner.Addresses) > 0 {
		t.dropAddrs, err = assign(inner.Device, nodeconfig.Prefixes(inner.Addresses))
	}
	return err
}

func (t *tunnel) close() error {
	t.dropAddrs()
	if t.bridge != nil {
		return t.bridge.Close()
	}
	return t.Close()
}

// CanUpdate reports whether the local end and the device can stay.
func (s *Set) CanUpdate(old, spec nodeconfig.Tunnel) bool {
	// A PDU Session Container takes from the MTU that the device was given.
	mtuMoves := spec.Inner != nil && spec.Inner.MTU == 0 && (old.QFI == nil) != (spec.QFI == nil)
	return old.Local == spec.Local && old.TEID == cmp.Or(spec.TEID, old.TEID) &&
		old.Inner.Equal(spec.Inner) && !mtuMoves &&
		*s.byName[old.Name].deviceState.Load() != nodestate.TunnelDeviceDeleted
}

// Update changes a tunnel under traffic. A peer that it leaves gets an End Marker.
func (s *Set) Update(spec nodeconfig.Tunnel) (nodeconfig.Tunnel, error) {
	t := s.byName[spec.Name]
	spec.TEID = t.Local().TEID
	old, cfg := t.Config(), spec.Config()
	cfg.Handler, cfg.Relay = old.Handler, old.Relay
	if old.Remote != cfg.Remote && old.Remote.IP.IsValid() && cfg.Remote.IP.IsValid() {
		if err := t.Switch(cfg.Remote); err != nil {
			return spec, err
		}
	}
	return spec, t.Update(cfg)
}

// Remove closes a tunnel and its device.
func (s *Set) Remove(name string) {
	if err := s.byName[name].close(); err != nil {
		s.log.Warn("tunnel did not close cleanly", "tunnel", name, "cause", err)
	}
	delete(s.byName, name)
}

// Status describes a tunnel that is open.
func (s *Set) Status(spec nodeconfig.Tunnel) nodestate.Tunnel {
	t := s.byName[spec.Name]
	status := nodestate.Tunnel{
		Config: spec, State: *t.deviceState.Load(), MTU: t.MTU(),
		DSCP: s.Marks.DSCP(t.Config().Class), Counters: nodestate.CountTunnel(t.Stats()),
	}
	if t.bridge != nil {
		status.MTU = t.bridge.Device.MTU()
		status.DeviceErrors, _ = t.bridge.Failures()
	}
	return status
}

// Endpoint describes the endpoint and its paths.
func (s *Set) Endpoint() nodestate.GTPU {
	status := nodestate.GTPU{Paths: []nodestate.GTPUPath{}}
	if s.endpoint == nil {
		return status
	}
	status.Counters = nodestate.CountGTPU(s.endpoint.Stats())
	for _, p := range s.endpoint.Paths() {
		status.Paths = append(status.Paths, nodestate.GTPUPath{
			Local: p.Local, Remote: p.Remote, State: p.State.String(), RTT: p.RTT.Seconds(), Tunnels: p.Tunnels,
		})
	}
	return status
}
