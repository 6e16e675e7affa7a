package dtls_test

import (
	"fmt"
	"log"
	"time"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/dtls"
	"github.com/tnlstack/tnl/stack/simnet"
)

// Two nodes dial each other at once, as on Xn, and each sends a message.
func ExampleSession() {
	network := simnet.New(simnet.Config{})
	defer network.Close()
	a, b := network.AddNode("a.example"), network.AddNode("b.example")
	network.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{Delay: time.Millisecond})
	ca := pki.NewCA("operator") // in place of tls.LoadX509KeyPair and an x509.CertPool

	start := func(node *simnet.Node, peer string) *dtls.Session {
		endpoint := must(sctp.Open(node.Stack(), sctp.Addr{Port: 38422}, dtls.Transport(sctp.Signalling())))
		conn := must(endpoint.Connect(sctp.MustParseAddr(peer)))
		cfg := dtls.Config{Certificate: ca.Issue(node.Name()), CAs: ca.Pool(), PPID: 67}
		session := must(dtls.NewSession(node.Stack(), conn, dtls.RoleClient, cfg))
		endpoint.Notify(func() {
			for d, ok := endpoint.Poll(nil); ok; d, ok = endpoint.Poll(nil) {
				for _, d := range session.Handle(d) {
					switch d.Event.(type) {
					case sctp.Up:
						if err := session.TrySend(sctp.Message{Stream: 1, PPID: 67, Data: []byte("hello")}); err != nil {
							log.Fatal(err)
						}
					case nil:
						fmt.Printf("%s from %s\n", d.Data, session.PeerCertificates()[0].Subject)
					}
				}
			}
		})
		return session
	}
	defer start(a, "192.0.2.2:38422").Close()
	defer start(b, "192.0.2.1:38422").Close()
	network.RunFor(time.Second)
	// Unordered output:
	// hello from CN=a.example
	// hello from CN=b.example
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
