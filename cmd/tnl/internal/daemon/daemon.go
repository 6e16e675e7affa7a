// Package daemon is tnl node: it opens what a configuration describes, changes
// it while it runs, and closes it in order.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/control"
	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
	"github.com/tnlstack/tnl/cmd/tnl/internal/loglimit"
	"github.com/tnlstack/tnl/cmd/tnl/internal/metrics"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/roster"
	"github.com/tnlstack/tnl/cmd/tnl/internal/signalling"
	"github.com/tnlstack/tnl/cmd/tnl/internal/tunnels"
	"github.com/tnlstack/tnl/cmd/tnl/internal/unixsock"
	"github.com/tnlstack/tnl/stack"
)

// maxHTTPConnections caps each of the HTTP listeners.
const maxHTTPConnections = 64

type daemon struct {
	path    string
	started time.Time

	level   slog.LevelVar
	log     *slog.Logger     // for what the operator causes
	limited loglimit.Handler // for what anybody else can

	control, applications, metrics net.Listener
	link                           *link.Node
	linkErr                        atomic.Pointer[error]
	signalling                     *signalling.Service
	gtpu                           *tunnels.Set

	mu           sync.Mutex
	cfg          *nodeconfig.Config // the file, as far as it is in force
	neighbours   *roster.Roster[nodeconfig.Neighbour]
	tunnels      *roster.Roster[nodeconfig.Tunnel]
	needsRestart []string
	reloadErr    string
	stopping     bool
}

// Run runs the node that the file describes until ctx ends or its link is gone.
// It reads the file again for each signal on reload.
func Run(ctx context.Context, path string, reload <-chan os.Signal, stderr io.Writer) error {
	cfg, err := nodeconfig.Read(path)
	if err != nil {
		return err
	}
	d := &daemon{path: path, started: time.Now(), cfg: cfg}
	d.openLog(stderr)
	if err := d.open(); err != nil {
		return errors.Join(err, d.close())
	}

	d.signalling.Serve(d.applications)
	defer d.serveHTTP(d.control, control.Handler(d))()
	where := []any{"link", cfg.Link, "addresses", cfg.Addresses, "control", cfg.Sockets.Control, "signalling", cfg.Sockets.Signalling}
	if d.metrics != nil {
		defer d.serveHTTP(d.metrics, metrics.Handler(d.Summary, d.Health))()
		where = append(where, "metrics", d.metrics.Addr().String())
	}
	// Whoever waits for this line must get it at any level.
	d.log.Log(ctx, max(slog.LevelInfo, d.level.Level()), "listening", where...)
	notifyServiceManager("READY=1")

	for ctx := d.link.Context(ctx); ; {
		select {
		case <-reload:
			_, _ = d.Reload() // it logs the outcome
		case <-ctx.Done():
			d.log.Info("stopping")
			notifyServiceManager("STOPPING=1")
			return d.close()
		}
	}
}

func (d *daemon) openLog(w io.Writer) {
	d.level.Set(slog.Level(d.cfg.Log.Level))
	options := &slog.HandlerOptions{Level: &d.level}
	var h slog.Handler = slog.NewTextHandler(w, options)
	if d.cfg.Log.Format == nodeconfig.JSON {
		h = slog.NewJSONHandler(w, options)
	}
	d.log, d.limited = slog.New(h), loglimit.New(h)
}

func (d *daemon) open() (err error) {
	cfg, log := d.cfg, slog.New(d.limited)
	// The sockets come first, so that a second node disturbs nothing of the first.
	if d.control, err = unixsock.Listen(cfg.Sockets.Control, cfg.Sockets.Access.Mode()); err != nil {
		return err
	}
	if d.applications, err = unixsock.Listen(cfg.Sockets.Signalling, cfg.Sockets.Access.Mode()); err != nil {
		return err
	}
	if cfg.Metrics.Listen.IsValid() {
		if d.metrics, err = net.Listen("tcp", cfg.Metrics.Listen.String()); err != nil {
			return cli.Remedyf(fmt.Errorf("metrics: %w", err), "give a free port on an address of the machine")
		}
	}
	d.link, err = link.Open(link.Config{
		Spec: cfg.Link, Addrs: cfg.Addresses, Routes: nodeconfig.Prefixes(cfg.Routes), MTU: int(cfg.MTU),
		NoOffloads: cfg.NoOffloads, Pcap: cfg.Pcap,
		Hold: true, Logger: log, OnChange: func(err error) { d.linkErr.Store(&err) },
	})
	if err != nil {
		return err
	}
	// Packets wait until all is open. Otherwise a peer's old association would
	// get an ABORT where it should see a restart, and its G-PDUs an Error Indication.
	defer d.link.Release()
	if d.gtpu, err = tunnels.New(d.link, cfg.GTPU, log); errors.Is(err, stack.ErrPortInUse) {
		return fmt.Errorf("%w; a node that needs no tunnels can say \"gtpu: {enabled: false}\"", err)
	} else if err != nil {
		return err
	}
	if err := d.gtpu.Marks.Set(cfg.Rules()); err != nil {
		return err
	}
	// Tunnels before signalling: a node that cannot start should not have dialled.
	d.tunnels = roster.New("tunnel", d.gtpu)
	if _, _, err := d.tunnels.Reload(nil, cfg.Tunnels); err != nil {
		return err
	}
	if d.signalling, err = signalling.New(d.link, cfg.Interfaces, log); err != nil {
		return err
	}
	d.neighbours = roster.New("neighbour", d.signalling)
	_, _, err = d.neighbours.Reload(nil, cfg.Neighbours)
	return err
}

// serveHTTP serves l until stop is called.
func (d *daemon) serveHTTP(l net.Listener, h http.Handler) (stop func()) {
	s := &http.Server{
		Handler:        h,
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   30 * time.Second,
		IdleTimeout:    2 * time.Minute,
		MaxHeaderBytes: 8 << 10,
		ErrorLog:       slog.NewLogLogger(d.limited, slog.LevelWarn),
	}
	go func() { _ = s.Serve(netutil.LimitListener(l, maxHTTPConnections)) }() // it ends when l is closed
	return func() { s.Close() }
}

// close undoes as much as open has done. Tunnels carry packets, and the state
// can be read, for as long as the associations take to end.
func (d *daemon) close() error {
	d.mu.Lock()
	d.stopping = true
	timeout := time.Duration(d.cfg.ShutdownTimeout)
	d.mu.Unlock()

	if d.applications != nil {
		d.applications.Close()
	}
	if d.signalling != nil {
		d.signalling.Shutdown(timeout)
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	if d.tunnels != nil {
		for _, name := range d.tunnels.Names() {
			d.tunnels.Remove(name)
		}
	}
	var err error
	if d.link != nil {
		err = d.link.Close() // and with it the GTP-U endpoint
	}
	// The control socket goes last: whoever claims it finds all else free.
	for _, l := range []net.Listener{d.metrics, d.control} {
		if l != nil {
			l.Close()
		}
	}
	return err
}

// notifyServiceManager speaks sd_notify(3), if systemd has asked for that.
func notifyServiceManager(state string) {
	if path := os.Getenv("NOTIFY_SOCKET"); path != "" {
		if conn, err := net.Dial("unixgram", path); err == nil {
			_, _ = io.WriteString(conn, state) // systemd reports a notice that does not come
			conn.Close()
		}
	}
}
