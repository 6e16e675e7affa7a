package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/session"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack"
)

// An association is an [sctp.Conn], or a [dtls.Conn] around one.
type association interface {
	session.Conn
	io.Closer
	RemoteAddr() net.Addr
	Status() sctp.Status
	Stats() sctp.Stats
}

// dtlsFlags turn on DTLS for listen and dial.
type dtlsFlags struct {
	cert, key, ca, peerName string

	cfg *dtls.Config // nil without DTLS
}

func (f *dtlsFlags) add(cmd *cobra.Command) {
	cmd.Long += `

--cert, --key and --ca together turn on DTLS (RFC 6083). Both sides show a
certificate, and a message holds at most 16384 bytes.`
	flags := cmd.Flags()
	flags.StringVar(&f.cert, "cert", "", "use DTLS, with our certificate chain from the PEM `FILE`")
	flags.StringVar(&f.key, "key", "", "take the private key of --cert from the PEM `FILE`")
	flags.StringVar(&f.ca, "ca", "", "require a peer's certificate from an authority in the PEM `FILE`")
	flags.StringVar(&f.peerName, "peer-name", "", "also require that it lists the DNS name or IP address `NAME`")
}

// load reads the files, if any are named, and returns cfg fit to carry DTLS.
func (f *dtlsFlags) load(cfg sctp.Config, ppid sctp.PPID) (sctp.Config, error) {
	if f.cert+f.key+f.ca+f.peerName == "" {
		return cfg, nil
	}
	if f.cert == "" || f.key == "" || f.ca == "" {
		return cfg, cli.Remedyf(cli.Usagef("DTLS needs --cert, --key and --ca"), "give all three")
	}
	certificate, err := tls.LoadX509KeyPair(f.cert, f.key)
	if err != nil {
		return cfg, cli.Remedyf(fmt.Errorf("--cert and --key: %w", err), "give a PEM certificate and its unencrypted PEM key")
	}
	roots := x509.NewCertPool()
	text, err := os.ReadFile(f.ca)
	if err == nil && !roots.AppendCertsFromPEM(text) {
		err = fmt.Errorf("%s holds no certificate", f.ca)
	}
	if err != nil {
		return cfg, cli.Remedyf(fmt.Errorf("--ca: %w", err), "give the PEM certificate of the peer's issuer")
	}
	f.cfg = &dtls.Config{Certificate: certificate, CAs: roots, PeerName: f.peerName, PPID: ppid}
	return dtls.Transport(cfg), nil
}

// secure shakes hands on conn if DTLS is on, and tells w who the peer is.
func (f *dtlsFlags) secure(ctx context.Context, w io.Writer, node stack.Node, conn *sctp.Conn, role dtls.Role) (association, error) {
	if f.cfg == nil {
		return conn, nil
	}
	secured, err := dtls.NewConn(node, conn, role, *f.cfg)
	if err != nil {
		conn.Close()
		return nil, err
	}
	if err := secured.Handshake(ctx); err != nil {
		secured.Close()
		return nil, err
	}
	peerLogger(w, conn)("DTLS peer is %q", secured.PeerCertificates()[0].Subject.String())
	return secured, nil
}
