package dtls

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/pion/dtls/v4/pkg/protocol"

	"github.com/tnlstack/tnl/internal/pki"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

type blocking struct {
	*simnet.Network
	t    *testing.T
	a, b *simnet.Node
	ln   *Listener
}

var smallBuffers = sctp.Config{SendBuffer: 64 << 10, ReceiveBuffer: 64 << 10}

// testBlocking also fails if pion's goroutines outlive the network.
func testBlocking(t *testing.T, c simnet.Conditions, f func(*testing.T, *blocking)) {
	simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, n *simnet.Network) {
		b := &blocking{Network: n, t: t, a: n.AddNode("a"), b: n.AddNode("b")}
		n.Connect(b.a, "192.0.2.1/24", b.b, "192.0.2.2/24", c)
		var err error
		if b.ln, err = Listen(b.b.Stack(), addrB, smallBuffers, configFor("b.example")); err != nil {
			t.Fatal(err)
		}
		f(t, b)
	})
}

func (b *blocking) dial(local sctp.Addr, cfg Config) (*Conn, error) {
	return Dial(b.t.Context(), b.a.Stack(), local, addrB, smallBuffers, cfg)
}

func (b *blocking) connect() (client, server *Conn) {
	accepted := make(chan *Conn, 1)
	go func() { c, _ := b.ln.AcceptDTLS(b.t.Context()); accepted <- c }()
	client, err := b.dial(addrA, configFor("a.example"))
	if err != nil {
		b.t.Fatal(err)
	}
	server = <-accepted
	b.t.Cleanup(func() { client.Close(); server.Close() })
	return client, server
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestConnEchoesAStream(t *testing.T) {
	testBlocking(t, rough, func(t *testing.T, b *blocking) {
		client, server := b.connect()
		copied := make(chan error)
		go func() { _, err := io.Copy(server, server); copied <- err }()
		sent := traffic(1, 1<<20)[0].Data
		go func() { _, _ = client.Write(sent) }()
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(client, got); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("the echo differs: %v", err)
		}
		client.Close()
		wantErr(t, <-copied, nil)
	})
}

func TestConnSendsWhileNobodyReadsIt(t *testing.T) {
	testBlocking(t, clean, func(t *testing.T, b *blocking) {
		client, server := b.connect()
		for _, m := range traffic(3*readAhead, 10) {
			wantErr(t, server.Send(t.Context(), m), nil)
		}
		read := make(chan int64)
		go func() { n, _ := io.Copy(io.Discard, server); read <- n }()
		_, err := client.Write(make([]byte, 1<<20))
		wantErr(t, err, nil)
		wantErr(t, client.Shutdown(t.Context()), nil)
		if n := <-read; n != 1<<20 {
			t.Errorf("the server read %d bytes", n)
		}
		if n, err := io.Copy(io.Discard, client); n != 3*readAhead*10 || err != nil {
			t.Errorf("the client read %d bytes after the end, %v", n, err)
		}
	})
}

func TestConnDeadlinesAndCloseEndBlockedCalls(t *testing.T) {
	testBlocking(t, clean, func(t *testing.T, b *blocking) {
		client, _ := b.connect()
		wantErr(t, client.SetDeadline(time.Now().Add(time.Second)), nil)
		n, err := client.Write(make([]byte, 4<<20))
		if wantErr(t, err, os.ErrDeadlineExceeded); n > 1<<19 {
			t.Errorf("a peer that does not read took %d bytes", n)
		}
		_, err = client.Read(make([]byte, 1))
		wantErr(t, err, os.ErrDeadlineExceeded)

		wantErr(t, client.SetDeadline(time.Time{}), nil)
		errs := make(chan error)
		go func() { _, err := client.Read(make([]byte, 1)); errs <- err }()
		go func() { _, err := client.Write(make([]byte, 1<<20)); errs <- err }()
		go func() { errs <- client.Flush(context.Background()) }()
		b.RunFor(time.Second)
		client.Close()
		for range 3 {
			wantErr(t, <-errs, net.ErrClosed)
		}
	})
}

func TestConnRefusesToSendUntilARestartIsRead(t *testing.T) {
	testBlocking(t, clean, func(t *testing.T, b *blocking) {
		_, server := b.connect()
		b.a.Reboot()
		client, err := b.dial(addrA, configFor("a.example"))
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
		_, err = server.Write([]byte("old"))
		wantErr(t, err, sctp.ErrRestarted)
		wantErr(t, server.Flush(t.Context()), sctp.ErrRestarted)
		buf := make([]byte, 10)
		_, err = server.Read(buf)
		wantErr(t, err, sctp.ErrRestarted)
		_, err = server.Write([]byte("new"))
		wantErr(t, err, nil)
		if n, err := client.Read(buf); string(buf[:n]) != "new" {
			t.Errorf("got %q, %v", buf[:n], err)
		}
	})
}

func TestConnWakesWhenItsNodeCloses(t *testing.T) {
	testBlocking(t, clean, func(t *testing.T, b *blocking) {
		client, _ := b.connect()
		b.AfterFunc(time.Second, b.a.Crash)
		_, err := client.Read(make([]byte, 1))
		wantErr(t, err, net.ErrClosed)
	})
}

func TestSilentAndRefusedPeersDoNotHoldUpAccept(t *testing.T) {
	testBlocking(t, clean, func(t *testing.T, b *blocking) {
		results := make(chan error, 3)
		go func() {
			for range 3 {
				c, _ := b.ln.AcceptDTLS(t.Context())
				go func() { results <- c.Handshake(t.Context()); c.Close() }()
			}
		}()
		if _, err := sctp.Dial(t.Context(), b.a.Stack(), sctp.Addr{}, addrB, Transport(sctp.Config{})); err != nil {
			t.Fatal(err)
		}
		stranger := configFor("a.example")
		stranger.Certificate = pki.NewCA("other").Issue("a.example")
		_, err := b.dial(sctp.Addr{}, stranger)
		wantErr(t, err, ErrAlert)
		wantErr(t, <-results, ErrCertificate)
		c, err := b.dial(sctp.Addr{}, configFor("a.example"))
		if err != nil {
			t.Fatal(err)
		}
		c.Close()
		wantErr(t, <-results, nil)
		wantErr(t, <-results, ErrHandshake)
	})
}

func TestShutdownAfterCloseWaitsForCloseNotify(t *testing.T) {
	testBlocking(t, rough, func(t *testing.T, b *blocking) {
		client, server := b.connect()
		notified := false
		b.Intercept(func(packet *simnet.Packet) {
			for _, s := range sightings(packet) {
				notified = notified || packet.From.Node() == b.a && s.kind() == protocol.ContentTypeAlert
			}
		})
		_, err := client.Write(make([]byte, 30_000))
		wantErr(t, err, nil)
		wantErr(t, client.Close(), nil)
		wantErr(t, client.Shutdown(t.Context()), nil)
		if n, err := io.Copy(io.Discard, server); n != 30_000 || err != nil || !notified {
			t.Errorf("the server read %d bytes, %v; close_notify: %v", n, err, notified)
		}
	})
}
