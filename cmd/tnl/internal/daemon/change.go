package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/tnlstack/tnl/cmd/tnl/internal/control"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
	"github.com/tnlstack/tnl/cmd/tnl/internal/roster"
)

// Reload applies what has changed in the file, or after an error none of it.
func (d *daemon) Reload() (nodestate.Reload, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopping {
		return nodestate.Reload{}, control.ErrStopping
	}
	r, err := d.reload()
	if err != nil {
		d.reloadErr = err.Error()
		d.log.Error("reload refused, and the old configuration stays", "cause", err)
		return r, err
	}
	d.reloadErr, d.needsRestart = "", r.NeedsRestart
	if len(r.NeedsRestart) > 0 {
		d.log.Warn("some changes need a restart", "keys", strings.Join(r.NeedsRestart, ","))
	}
	d.log.Info("reloaded", "neighbours", r.Neighbours, "tunnels", r.Tunnels)
	return r, nil
}

func (d *daemon) reload() (r nodestate.Reload, err error) {
	file, err := nodeconfig.Read(d.path)
	if err != nil {
		return r, err
	}
	next, needRestart := d.cfg.Reloaded(file)
	if err := next.CheckEntries(); err != nil {
		return r, fmt.Errorf("the file depends on its changes to %s, which need a restart:\n%w", strings.Join(needRestart, ", "), err)
	}
	// Tunnels go first, since a device can fail to open, and undoing costs
	// them less than it would an association.
	var undo func() error
	if r.Tunnels, undo, err = d.tunnels.Reload(d.cfg.Tunnels, next.Tunnels); err != nil {
		return r, err
	}
	if r.Neighbours, _, err = d.neighbours.Reload(d.cfg.Neighbours, next.Neighbours); err != nil {
		return r, errors.Join(err, undo())
	}
	d.level.Set(slog.Level(next.Log.Level))
	d.cfg, r.NeedsRestart = next, needRestart
	return r, d.gtpu.Marks.Set(next.Rules())
}

// PutTunnel adds or replaces a tunnel.
func (d *daemon) PutTunnel(name string, body []byte) (_ nodestate.Tunnel, created bool, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if created, err = put(d, d.tunnels, d.cfg.ParseTunnel, name, body); err != nil {
		return nodestate.Tunnel{}, false, err
	}
	t, err := d.tunnel(name)
	return t, created, err
}

// PutNeighbour adds or replaces a neighbour.
func (d *daemon) PutNeighbour(name string, body []byte) (_ nodestate.Neighbour, created bool, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if created, err = put(d, d.neighbours, d.cfg.ParseNeighbour, name, body); err != nil {
		return nodestate.Neighbour{}, false, err
	}
	n, err := d.neighbour(name)
	return n, created, err
}

func put[S roster.Spec[S]](d *daemon, r *roster.Roster[S], parse func(string, []byte) (S, error), name string, body []byte) (created bool, err error) {
	if d.stopping {
		return false, control.ErrStopping
	}
	spec, err := parse(name, body)
	if err != nil {
		return false, err
	}
	_, existed := r.Get(name)
	if err = r.Put(spec); err == nil {
		d.log.Info(r.Kind()+" set over the API", "name", name)
	}
	return !existed, err
}

// DeleteTunnel removes a tunnel.
func (d *daemon) DeleteTunnel(name string) error { return remove(d, d.tunnels, name) }

// DeleteNeighbour removes a neighbour that was not learnt.
func (d *daemon) DeleteNeighbour(name string) error { return remove(d, d.neighbours, name) }

func remove[S roster.Spec[S]](d *daemon, r *roster.Roster[S], name string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopping {
		return control.ErrStopping
	}
	if !r.Remove(name) {
		return notFound(r.Kind(), name)
	}
	d.log.Info(r.Kind()+" removed over the API", "name", name)
	return nil
}

func notFound(kind, name string) error {
	return fmt.Errorf("%s %q %w", kind, name, control.ErrNotFound)
}
