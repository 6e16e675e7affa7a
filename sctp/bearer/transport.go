package bearer

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"net"
	"net/url"
	"slices"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
)

// This file makes an association look the same with and without DTLS.

func (e *Endpoint) ppid() sctp.PPID {
	if e.cfg.DTLS != nil {
		return e.rules.dtlsPPID
	}
	return e.rules.ppid
}

func (e *Endpoint) maxMessageSize() int {
	if e.cfg.DTLS != nil {
		return dtls.MaxMessageSize
	}
	return e.cfg.SCTP.MaxMessageSize
}

// handle acts on one delivery of SCTP.
func (e *Endpoint) handle(d sctp.Delivery) {
	a := e.conns[d.Conn]
	if a == nil {
		a = e.newAssociation(d.Conn)
	}
	switch event := d.Event.(type) {
	case sctp.Restart:
		// RFC 9260 §5.2, which clause 7 of both specifications demands. What
		// follows is from a peer that remembers nothing, as if it had just
		// dialled, and needs a new DTLS session (RFC 6083 §4.2).
		if a.neighbour != nil {
			a.neighbour.counters.Restarts++
		}
		e.handle(sctp.Delivery{Conn: d.Conn, Event: sctp.Down{Err: sctp.ErrRestarted, Undelivered: event.Undelivered}})
		e.handle(sctp.Delivery{Conn: d.Conn, Event: sctp.Up{OutStreams: event.OutStreams, InStreams: event.InStreams}})
		return
	case sctp.Up:
		if a.remote = a.conn.RemoteAddr().(sctp.Addr); e.cfg.DTLS != nil {
			a.secure()
		}
	}
	if a.session == nil {
		a.handle(d)
		return
	}
	for _, d := range a.session.Handle(d) {
		a.handle(d)
	}
}

// secure starts DTLS. The association counts as established when that is done.
func (a *association) secure() {
	e, n, role := a.ep, a.neighbour, dtls.RoleClient
	if !a.dialled {
		n, role = e.neighbourAt(a.remote), dtls.RoleServer
		switch {
		case e.closed:
			a.abort(errClosing)
		case n == nil && e.cfg.Classifier == nil && !e.cfg.AcceptUnknown:
			a.abort(ErrUnknownNeighbour)
		default:
			a.wait()
		}
	}
	if a.err != nil {
		return
	}
	cfg := *e.cfg.DTLS
	if cfg.PPID = e.ppid(); n != nil && (a.dialled || n.cfg.Addr.Port == a.remote.Port) {
		cfg.PeerName = n.cfg.PeerName
	}
	var err error
	if a.session, err = dtls.NewSession(e.node, a.conn, role, cfg); err != nil {
		a.abort(err)
	}
}

// certificate returns the peer's, or nil without DTLS.
func (a *association) certificate() *x509.Certificate {
	if a.session != nil {
		if chain := a.session.PeerCertificates(); len(chain) > 0 {
			return chain[0]
		}
	}
	return nil
}

// vouchesFor returns an error unless the peer's certificate entitles it to be
// n. An address or a node ID is only a claim (RFC 6083 §6).
func (a *association) vouchesFor(n *Neighbour) error {
	if a.ep.cfg.DTLS == nil {
		return nil
	}
	cert := a.certificate()
	if n.cfg.PeerName != "" {
		if err := cert.VerifyHostname(n.cfg.PeerName); err != nil {
			return fmt.Errorf("%w: %w", dtls.ErrCertificate, err)
		}
		return nil
	}
	for _, old := range n.associations {
		if old.lane != nil && !sameHolder(old.certificate(), cert) {
			return fmt.Errorf("%w: the interface was set up with that of another holder", dtls.ErrCertificate)
		}
	}
	return nil
}

// sameHolder compares names, not keys, so that a certificate can be renewed.
func sameHolder(a, b *x509.Certificate) bool {
	return bytes.Equal(a.RawSubject, b.RawSubject) &&
		slices.Equal(a.DNSNames, b.DNSNames) &&
		slices.Equal(a.EmailAddresses, b.EmailAddresses) &&
		slices.EqualFunc(a.IPAddresses, b.IPAddresses, net.IP.Equal) &&
		slices.EqualFunc(a.URIs, b.URIs, func(x, y *url.URL) bool { return x.String() == y.String() })
}

func (a *association) send(m sctp.Message) error {
	if m.PPID = a.ep.ppid(); a.session != nil {
		return a.session.TrySend(m)
	}
	return a.conn.TrySend(m)
}

// flushed reports whether all that was sent is acknowledged. If not, an event follows.
func (a *association) flushed() bool {
	if a.session != nil {
		return a.session.TryFlush() == nil
	}
	return a.conn.TryFlush() == nil
}

func (a *association) startShutdown() {
	if a.session != nil {
		a.session.StartShutdown()
	} else {
		a.conn.StartShutdown()
	}
}
