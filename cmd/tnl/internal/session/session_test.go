package session

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	clientAddr = sctp.MustParseAddr("192.0.2.1:5000")
	serverAddr = sctp.MustParseAddr("192.0.2.2:36422")
)

// A rig is one association on a simulated link.
type rig struct {
	*simnet.Network
	link           *simnet.Link
	clientNode     *simnet.Node
	client, server *Session
}

func withRig(t *testing.T, f func(*testing.T, rig)) {
	simnet.Test(t, simnet.Config{Seed: 1}, func(t *testing.T, n *simnet.Network) {
		a, b := n.AddNode("client"), n.AddNode("server")
		r := rig{Network: n, clientNode: a, link: n.Connect(a, "192.0.2.1/24", b, "192.0.2.2/24", simnet.Conditions{Delay: 20 * time.Millisecond})}
		ln, err := sctp.Listen(b.Stack(), serverAddr, sctp.Config{})
		if err != nil {
			t.Fatal(err)
		}
		r.client = r.dial(t)
		conn, err := ln.AcceptSCTP(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		r.server = New(conn, t.Logf)
		f(t, r)
	})
}

func (r rig) dial(t *testing.T) *Session {
	conn, err := sctp.Dial(t.Context(), r.clientNode.Stack(), clientAddr, serverAddr, sctp.Config{})
	if err != nil {
		t.Fatal(err)
	}
	return New(conn, t.Logf)
}

// start runs a mode, and returns a function that waits for it and checks its error.
func start(ctx context.Context, t *testing.T, mode func(context.Context) error) (end func(want error)) {
	done := make(chan error, 1)
	go func() { done <- mode(ctx) }()
	return func(want error) {
		t.Helper()
		if err := <-done; !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func generating(s *Session, load Load) func(context.Context) error {
	return func(ctx context.Context) error { return s.Generate(ctx, load) }
}

func copying(s *Session, p Pipe) func(context.Context) error {
	return func(ctx context.Context) error { return s.Copy(ctx, p) }
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func after(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func TestGeneratedMessagesAreNumbered(t *testing.T) {
	for size, want := range map[int]string{
		1:  "\x00\x01",
		10: "\x00\x00\x00\x00\x00\x00\x00\x00\x08\x09" + "\x00\x00\x00\x00\x00\x00\x00\x01\x08\x09",
	} {
		withRig(t, func(t *testing.T, r rig) {
			var got strings.Builder
			server := start(t.Context(), t, copying(r.server, Pipe{In: strings.NewReader(""), Out: &got, Wait: Forever}))
			start(t.Context(), t, generating(r.client, Load{Size: size, Count: 2}))(nil)
			if server(nil); got.String() != want {
				t.Errorf("got %q, want %q", got.String(), want)
			}
		})
	}
}

func TestGenerateDrainsAnEchoLargerThanAllBuffers(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		server := start(t.Context(), t, r.server.Echo)
		start(t.Context(), t, generating(r.client, Load{Size: 60_000, Count: 100}))(nil)
		server(nil)
		if want := (Total{100, 6_000_000}); r.client.Result().Sent != want || r.server.Result().Received != want {
			t.Errorf("got %+v and %+v, want %v", r.client.Result(), r.server.Result(), want)
		}
	})
}

func TestGenerateCountsOnlyWhatWasAcknowledged(t *testing.T) {
	endless := Load{Size: 10_000, Duration: time.Hour}
	for name, c := range map[string]struct {
		load                     Load
		clientStops, serverStops time.Duration
		cut                      bool
		clientErr, serverErr     error
	}{
		"time is up":        {load: Load{Size: 10_000, Duration: 100 * time.Millisecond}, clientStops: time.Hour, serverStops: time.Hour},
		"interrupted":       {load: endless, clientStops: 100 * time.Millisecond, serverStops: time.Hour},
		"peer closes":       {load: endless, clientStops: time.Hour, serverStops: 100 * time.Millisecond, clientErr: ErrPeerClosed},
		"peer is silent":    {load: endless, clientStops: time.Hour, serverStops: time.Second, cut: true, clientErr: sctp.ErrTimeout, serverErr: ErrNoShutdown},
		"shutdown is stuck": {load: endless, clientStops: time.Second, serverStops: time.Second, cut: true, clientErr: ErrNoShutdown, serverErr: ErrNoShutdown},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r rig) {
				if c.cut {
					r.AfterFunc(300*time.Millisecond, r.link.Cut)
				}
				server := start(after(t, c.serverStops), t, r.server.Discard)
				start(after(t, c.clientStops), t, generating(r.client, c.load))(c.clientErr)
				server(c.serverErr)
				sent, received := r.client.Result().Sent, r.server.Result().Received
				if sent.Messages == 0 || sent.Bytes > received.Bytes || !c.cut && sent != received {
					t.Errorf("the client counts %v and the server %v", sent, received)
				}
			})
		})
	}
}

func TestCopyWaitsForTheAnswerEvenWhenTheOutputIsSlow(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		file := bytes.Repeat([]byte("0123456789"), 250_000)
		var got bytes.Buffer
		stalling := writerFunc(func(p []byte) (int, error) {
			if got.Len() == 0 {
				time.Sleep(time.Minute)
			}
			return got.Write(p)
		})
		server := start(t.Context(), t, r.server.Echo)
		start(t.Context(), t, copying(r.client, Pipe{In: bytes.NewReader(file), Out: stalling, Wait: time.Second}))(nil)
		if server(nil); !bytes.Equal(got.Bytes(), file) {
			t.Errorf("%d of %d bytes came back", got.Len(), len(file))
		}
	})
}

func TestCopyAbortsWhenTheOutputFails(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		broken := writerFunc(func([]byte) (int, error) { return 0, io.ErrClosedPipe })
		server := start(t.Context(), t, copying(r.server, Pipe{In: strings.NewReader(""), Out: broken, Wait: Forever}))
		err := r.client.Copy(t.Context(), Pipe{In: strings.NewReader("hello"), Out: io.Discard, Wait: time.Second})
		if server(io.ErrClosedPipe); !errors.As(err, new(*sctp.AbortError)) {
			t.Errorf("the sender got %v, want an abort", err)
		}
	})
}

func TestCopyGoesOnAfterARestartAndOwnsUpToTheLoss(t *testing.T) {
	withRig(t, func(t *testing.T, r rig) {
		in, typed := io.Pipe()
		server := start(t.Context(), t, copying(r.server, Pipe{In: in, Out: io.Discard, Wait: time.Second}))
		r.clientNode.Crash()
		fmt.Fprint(typed, "for the old peer")
		time.Sleep(100 * time.Millisecond)
		r.clientNode.Reboot()
		var got strings.Builder
		client := start(t.Context(), t, copying(r.dial(t), Pipe{In: strings.NewReader(""), Out: &got, Wait: Forever}))
		fmt.Fprint(typed, "for the new peer")
		typed.Close()
		server(ErrLost)
		if client(nil); got.String() != "for the new peer" {
			t.Errorf("the new peer got %q", got.String())
		}
	})
}
