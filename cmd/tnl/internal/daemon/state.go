package daemon

import (
	"github.com/tnlstack/tnl/cmd/tnl/internal/control"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
)

// Health returns why the node cannot carry traffic, or nil. A neighbour that is
// down is no reason: restarting this node would not mend it.
func (d *daemon) Health() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.health()
}

func (d *daemon) health() error {
	if d.stopping {
		return control.ErrStopping
	}
	if err := d.linkErr.Load(); err != nil {
		return *err
	}
	return nil
}

// Summary is Status without the tunnels, of which there may be many.
func (d *daemon) Summary() nodestate.Node {
	d.mu.Lock()
	defer d.mu.Unlock()
	n := nodestate.Node{
		Started: d.started, Link: d.cfg.Link, Addresses: d.cfg.Addresses, NeedsRestart: d.needsRestart, ReloadError: d.reloadErr,
		GTPU: d.gtpu.Endpoint(), LinkStats: d.link.Stats(), LogsSuppressed: d.limited.Suppressed(),
	}
	if err := d.health(); err != nil {
		n.Problem = err.Error()
	}
	d.signalling.Describe(&n)
	for i := range n.Neighbours {
		d.setSource(&n.Neighbours[i])
	}
	return n
}

// Status returns the whole state.
func (d *daemon) Status() nodestate.Node {
	n := d.Summary()
	d.mu.Lock()
	defer d.mu.Unlock()
	n.Tunnels = []nodestate.Tunnel{}
	for _, name := range d.tunnels.Names() {
		t, _ := d.tunnel(name)
		n.Tunnels = append(n.Tunnels, t)
	}
	return n
}

// Config returns the settings in force, with what the API has changed.
func (d *daemon) Config() *nodeconfig.Config {
	d.mu.Lock()
	defer d.mu.Unlock()
	cfg := *d.cfg
	cfg.Neighbours, cfg.Tunnels = d.neighbours.Specs(), d.tunnels.Specs()
	return &cfg
}

// Tunnel returns the state of one tunnel.
func (d *daemon) Tunnel(name string) (nodestate.Tunnel, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tunnel(name)
}

func (d *daemon) tunnel(name string) (nodestate.Tunnel, error) {
	e, ok := d.tunnels.Get(name)
	if !ok {
		return nodestate.Tunnel{}, notFound("tunnel", name)
	}
	t := d.gtpu.Status(e.Spec)
	t.Source = e.Source
	return t, nil
}

// Neighbour returns the state of one neighbour.
func (d *daemon) Neighbour(name string) (nodestate.Neighbour, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.neighbour(name)
}

func (d *daemon) neighbour(name string) (nodestate.Neighbour, error) {
	n, ok := d.signalling.Neighbour(name)
	if !ok {
		return n, notFound("neighbour", name)
	}
	d.setSource(&n)
	return n, nil
}

func (d *daemon) setSource(n *nodestate.Neighbour) {
	if e, ok := d.neighbours.Get(n.Config.Name); ok {
		n.Source = e.Source
	}
}
