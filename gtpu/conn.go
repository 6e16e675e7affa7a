package gtpu

import (
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/wait"
)

var (
	_ net.Conn       = (*Tunnel)(nil)
	_ net.PacketConn = (*Tunnel)(nil)
)

// An inbox is the part of a tunnel that only its use as a connection needs.
type inbox struct {
	mu      sync.Mutex
	unread  queue
	extra   int // room lent by a handover, until the reader has caught up
	readers wait.Queue
	writers wait.Queue // nobody waits here; it keeps the write deadline
}

// lockInbox makes the inbox if there is none yet.
func (t *Tunnel) lockInbox() *inbox {
	if t.inbox.Load() == nil {
		t.inbox.CompareAndSwap(nil, new(inbox))
	}
	in := t.inbox.Load()
	in.mu.Lock()
	return in
}

// enqueue keeps packets for a reader, unless s is no longer the tunnel's state.
func (t *Tunnel) enqueue(s *state, extra int, packets []Packet) bool {
	in := t.lockInbox()
	defer in.mu.Unlock()
	if t.state.Load() != s {
		return false
	}
	in.extra = max(in.extra, extra)
	limit := s.buffer + min(in.extra, math.MaxInt-s.buffer)
	for i := range packets {
		if !in.unread.offer(&packets[i], limit) {
			t.drop(1)
		}
	}
	in.readers.Wake()
	return true
}

func (in *inbox) takeAll() (q queue) {
	in.mu.Lock()
	defer in.mu.Unlock()
	q, in.unread = in.unread, q
	return q
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.unread.discard()
	in.readers.SetDeadline(nil, nil, time.Time{})
	in.writers.SetDeadline(nil, nil, time.Time{})
	in.readers.Wake()
}

// take waits for the next packet. The caller releases it.
func (t *Tunnel) take(ctx context.Context) (kept, error) {
	in := t.lockInbox()
	defer in.mu.Unlock()
	for {
		if t.state.Load() == nil {
			return kept{}, net.ErrClosed
		}
		if err := in.readers.Err(ctx); err != nil {
			return kept{}, err
		}
		if in.unread.len() > 0 {
			if in.unread.len() == 1 {
				in.extra = 0
			}
			return in.unread.pop(), nil
		}
		in.readers.Wait(ctx, &in.mu)
	}
}

// Receive waits for the next G-PDU or End Marker. Its payload and then its
// extensions are appended to buf[:0], so one call's Payload can be the next
// call's buf. Nothing arrives here while the tunnel has a Handler or a Relay.
func (t *Tunnel) Receive(ctx context.Context, buf []byte) (Packet, error) {
	k, err := t.take(ctx)
	if err != nil {
		return Packet{}, err
	}
	defer k.release()
	p, _ := k.copyTo(buf)
	return p, nil
}

// read is Read, and also returns the sender.
func (t *Tunnel) read(b []byte) (n int, from Addr, err error) {
	for {
		k, err := t.take(context.Background())
		if err != nil {
			return 0, Addr{}, err
		}
		n, size := copy(b, k.Payload), len(k.Payload)
		k.release()
		if n < size {
			err = fmt.Errorf("gtpu: %w: the packet has %d bytes", io.ErrShortBuffer, size)
		}
		if size > 0 {
			return n, Addr{IP: k.From.Addr()}, err
		}
	}
}

// Read waits for the next payload, passing over End Markers and G-PDUs that
// have none. If b is too short, it gets the start of the payload and the error
// is [io.ErrShortBuffer].
func (t *Tunnel) Read(b []byte) (int, error) {
	n, _, err := t.read(b)
	return n, err
}

// ReadFrom is like Read. The [Addr] has the sender's IP address. A G-PDU does
// not name its sender's TEID, so the TEID is that of the tunnel's remote end.
func (t *Tunnel) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := t.read(b)
	if !from.IP.IsValid() {
		return n, nil, err
	}
	from.TEID = t.Remote().TEID
	return n, from, err
}

// Write sends b as one G-PDU. It does not block.
func (t *Tunnel) Write(b []byte) (int, error) { return t.WriteTo(b, nil) }

// WriteTo sends b as one G-PDU to an [Addr], or to the remote end if to is nil.
func (t *Tunnel) WriteTo(b []byte, to net.Addr) (int, error) {
	if in := t.inbox.Load(); in != nil {
		in.mu.Lock()
		err := in.writers.Err(context.Background())
		in.mu.Unlock()
		if err != nil {
			return 0, err
		}
	}
	t.ep.sending.RLock()
	defer t.ep.sending.RUnlock()
	s, err := t.stateFor(to)
	if err == nil {
		err = t.send(s, []Packet{{Payload: b}})
	}
	if err != nil {
		return 0, err
	}
	return len(b), nil
}

// stateFor returns the tunnel's state as it would be with to as its remote end.
func (t *Tunnel) stateFor(to net.Addr) (*state, error) {
	s := t.state.Load()
	remote, ok := to.(Addr)
	if s == nil || to == nil || ok && remote == s.remote() {
		return s, nil
	}
	if !ok {
		return nil, fmt.Errorf("gtpu: cannot send to a %T: use a gtpu.Addr", to)
	}
	source, err := t.ep.source(t.local.IP, remote.IP.Unmap())
	other := *s
	other.path, other.remoteTEID = &path{Path: Path{source, remote.IP.Unmap()}}, remote.TEID
	return &other, err
}

// LocalAddr returns [Tunnel.Local].
func (t *Tunnel) LocalAddr() net.Addr { return t.local }

// RemoteAddr returns [Tunnel.Remote].
func (t *Tunnel) RemoteAddr() net.Addr { return t.Remote() }

// SetDeadline sets both deadlines.
func (t *Tunnel) SetDeadline(at time.Time) error {
	if err := t.SetReadDeadline(at); err != nil {
		return err
	}
	return t.SetWriteDeadline(at)
}

// SetReadDeadline sets the time, on the node's clock, at which Read, ReadFrom
// and Receive give up.
func (t *Tunnel) SetReadDeadline(at time.Time) error {
	in := t.lockInbox()
	defer in.mu.Unlock()
	return t.setDeadline(in, &in.readers, at)
}

// SetWriteDeadline sets the time, on the node's clock, from which Write and
// WriteTo fail.
func (t *Tunnel) SetWriteDeadline(at time.Time) error {
	in := t.lockInbox()
	defer in.mu.Unlock()
	return t.setDeadline(in, &in.writers, at)
}

func (t *Tunnel) setDeadline(in *inbox, q *wait.Queue, at time.Time) error {
	if t.state.Load() == nil {
		return net.ErrClosed
	}
	q.SetDeadline(t.ep.clock, &in.mu, at)
	return nil
}
