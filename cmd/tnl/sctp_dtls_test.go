package main

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/internal/pki"
)

// credentials returns the flags of a side that trusts one CA and is certified by another.
func credentials(t *testing.T, name string, issuer, trusted *pki.CA) []string {
	cert, key, root, err := trusted.WriteFiles(t.TempDir(), issuer.Issue(name))
	if err != nil {
		t.Fatal(err)
	}
	return []string{"--cert", cert, "--key", key, "--ca", root}
}

func TestSCTPWithDTLS(t *testing.T) {
	ca, other, link := pki.NewCA("operator"), pki.NewCA("other"), freeUDPLink(t)
	ctx, interrupt := context.WithCancel(t.Context())
	server := listenSCTP(ctx, t, "", append(credentials(t, "server.example", ca, ca), link, "--echo")...)
	dial := func(flags []string, more ...string) []string {
		return slices.Concat([]string{"sctp", "dial", loopbackSCTP, link}, flags, more)
	}
	good := credentials(t, "client.example", ca, ca)

	var stdout, stderr strings.Builder
	pcap, text := filepath.Join(t.TempDir(), "dtls.pcap"), strings.Repeat("top secret", 5000)
	status := run(t.Context(), dial(good, "--peer-name=server.example", "--pcap", pcap), strings.NewReader(text), &stdout, &stderr)
	if status != 0 || stdout.String() != text || !strings.Contains(stderr.String(), "CN=server.example") {
		t.Errorf("got status %d, %d bytes and %q", status, stdout.Len(), stderr.String())
	}
	if capture, _ := os.ReadFile(pcap); len(capture) < 2*len(text) || bytes.Contains(capture, []byte("top secret")) {
		t.Errorf("the capture of %d bytes is short or holds cleartext", len(capture))
	}
	if o := runTNL(t, dial(good, "--size=16384", "--count=100")...); o.status != 0 || !strings.Contains(o.stdout, "1638400 bytes") {
		t.Errorf("got %+v", o)
	}

	runTNL(t, dial(credentials(t, "client.example", ca, other))...).wantError(t, 1, "unknown authority", "check --ca")
	runTNL(t, dial(credentials(t, "client.example", other, ca))...).wantError(t, 1, "BadCertificate", "trusts --cert")
	runTNL(t, dial(good, "--peer-name=else.example")...).wantError(t, 1, "not else.example")
	runTNL(t, dial(nil)...).wantError(t, 1, "refused")
	interrupt()
	if o := server(); o.status != 0 || !strings.Contains(o.stderr, "CN=client.example") || !strings.Contains(o.stderr, "certificate is refused") {
		t.Errorf("got %+v", o)
	}
}

func TestDTLSFlagsNameTheirFault(t *testing.T) {
	ca := pki.NewCA("operator")
	good := credentials(t, "client.example", ca, ca)
	dial := func(flags ...string) outcome {
		return runTNL(t, slices.Concat([]string{"sctp", "dial", loopbackSCTP, freeUDPLink(t)}, flags)...)
	}
	dial(good[:4]...).wantError(t, 2, "--ca", "all three")
	dial(append(good, "--size=16385", "--count=1")...).wantError(t, 2, "16384")
	dial(append(good, "--key", good[1])...).wantError(t, 1, "--key", "PEM key")
	dial(append(good, "--ca", good[3])...).wantError(t, 1, "holds no certificate")
	dial(append(good, "--ca", "absent.pem")...).wantError(t, 1, "absent.pem")
}
