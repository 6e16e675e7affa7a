package signalling

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/frame"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/sctp/bearer"
)

const (
	maxSessions = 64
	// takeoverWait lets an application that has restarted outwait its old connection.
	takeoverWait = time.Second
	// sendRetry is how often a waiting send tries again unprompted. The bearer's
	// news of room cannot get past a full inbox.
	sendRetry = 10 * time.Millisecond
	// farewell bounds the last writes to an application that may not be reading.
	farewell = time.Second
)

// A session is one connection. It answers one request at a time, so a send
// that has to wait stops the reading, and the socket holds the application back.
type session struct {
	*Service
	w *bufio.Writer
	// connected ends when the application has hung up.
	connected context.Context
}

// Serve accepts applications until l is closed, which must be before Shutdown.
func (s *Service) Serve(l net.Listener) {
	s.workers.Go(func() {
		for {
			conn, err := l.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil { // out of descriptors, which may pass
				s.log.Error("cannot accept an application", "cause", err)
				time.Sleep(100 * time.Millisecond)
				continue
			}
			s.workers.Go(func() { s.serve(conn) })
		}
	})
}

func (s *Service) serve(conn net.Conn) {
	defer conn.Close()
	connected, hangUp := context.WithCancelCause(s.life)
	defer hangUp(nil)
	defer context.AfterFunc(s.life, func() {
		_ = conn.SetWriteDeadline(time.Now().Add(farewell))
		_ = conn.SetReadDeadline(time.Now())
	})()
	c := &session{s, bufio.NewWriter(conn), connected}
	defer c.w.Flush()
	defer c.leave()
	if !c.enter() {
		c.write(replyTo(errTooMany), nil)
		return
	}
	c.write(reply{Type: typeHello, Version: frame.Version}, nil)

	// Reading one frame ahead notices a hang-up during a receive.
	requests := make(chan frame.Frame)
	go func() {
		defer close(requests)
		for r := bufio.NewReader(conn); ; {
			f, err := frame.Read(r)
			if err != nil {
				hangUp(err)
				return
			}
			requests <- f
		}
	}()
	// Every whole request is carried out, even if its reply can no longer be written.
	for c.w.Flush(); ; c.w.Flush() {
		f, ok := <-requests
		if !ok {
			break
		}
		c.handle(f)
	}
	if err := context.Cause(connected); errors.Is(err, frame.ErrTooLarge) || errors.Is(err, io.ErrUnexpectedEOF) {
		s.log.Warn("an application broke the framing", "cause", err)
		c.write(replyTo(err), nil)
	}
}

// write leaves errors in c.w. They mean that the application has gone.
func (c *session) write(header any, payload []byte) { _ = frame.Write(c.w, header, payload) }

func (c *session) enter() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions++
	return c.sessions <= maxSessions
}

func (c *session) leave() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions--
	if c.receiver == c {
		c.receiver, c.inbox.lent = nil, 0
		c.changed.Wake()
	}
}

func (c *session) handle(f frame.Frame) {
	var req request
	err := f.Decode(&req)
	switch {
	case err != nil:
	case req.Type == typeSend:
		err = c.send(req, f.Payload)
	case len(f.Payload) > 0:
		err = errors.New("only a send has a payload")
	case req.Type == typeRelease:
		err = c.release(req)
	case req.Type == typeAck:
		c.acknowledge()
	case req.Type == typeReceive:
		c.acknowledge()
		var batch []delivery
		batch, err = c.receive(req)
		for _, d := range batch {
			c.write(d, d.payload)
		}
		if len(batch) > 0 {
			return
		}
	default:
		err = yamlfile.Unknown("type", string(req.Type), []string{string(typeSend), string(typeRelease), string(typeReceive), string(typeAck)})
	}
	c.write(replyTo(err), nil)
	if err != nil && req.Type == typeSend && c.w.Flush() != nil {
		c.log.Warn("a message was refused after its application had gone", "cause", err)
	}
}

// find returns the neighbour that req names. It needs mu.
func (s *Service) find(req request) (n *bearer.Neighbour, on *iface, err error) {
	for _, f := range s.interfaces {
		found := f.Neighbour(req.Neighbour)
		if found == nil || req.Interface != "" && req.Interface != f.cfg.Name {
			continue
		}
		if n != nil {
			return nil, nil, fmt.Errorf(`%s and %s both have %s; say which with "interface"`, on.cfg.Name, f.cfg.Name, req.Neighbour)
		}
		n, on = found, f
	}
	if n == nil {
		return nil, nil, fmt.Errorf("%w: %q", errUnknownNeighbour, req.Neighbour)
	}
	return n, on, nil
}

func (s *Service) send(req request, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, f, err := s.find(req)
	if err != nil {
		return err
	}
	// Nothing meant for a peer's past life may reach its new one.
	if s.receiver != nil && s.inbox.downs[n] > 0 {
		return fmt.Errorf("%w: receive its down event first", bearer.ErrDown)
	}
	m := bearer.Message{Data: data, UE: req.ue(), Priority: req.Priority, Last: req.Last}
	if err = n.TrySend(m); errors.Is(err, bearer.ErrWouldBlock) && !req.NoWait {
		err = s.retry(n, m)
	}
	if err == nil {
		f.counters.MessagesSent++
	}
	return err
}

// retry waits for room in a full queue. It needs mu, and so keeps the pump from
// taking a Down, which would let sends through, between its check and its send.
func (s *Service) retry(n *bearer.Neighbour, m bearer.Message) error {
	for downs := n.Status().Counters.Downs; s.life.Err() == nil; {
		ctx, cancel := context.WithTimeout(s.life, sendRetry)
		s.changed.Wait(ctx, &s.mu)
		cancel()
		if n.Status().Counters.Downs != downs {
			return bearer.ErrDown
		}
		if err := n.TrySend(m); !errors.Is(err, bearer.ErrWouldBlock) {
			return err
		}
	}
	return bearer.ErrDown
}

func (s *Service) release(req request) error {
	if req.UE == nil {
		return errors.New(`a release needs "ue"`)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	n, _, err := s.find(req)
	if err == nil {
		n.Release(req.ue())
	}
	return err
}

func (c *session) acknowledge() {
	// An application that has gone cannot have seen what it was last lent,
	// whatever requests it had sent ahead.
	if c.w.Flush() != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.receiver == c && c.inbox.lent > 0 {
		if c.inbox.full() {
			c.wakePump()
		}
		c.inbox.acknowledge()
		c.changed.Wake()
	}
}

// receive makes c the receiver, and waits for at least one delivery.
func (c *session) receive(req request) ([]delivery, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.receiver != c {
		ctx, cancel := context.WithTimeout(c.connected, takeoverWait)
		defer cancel()
		for c.receiver != nil && ctx.Err() == nil {
			c.changed.Wait(ctx, &c.mu)
		}
		// One that has hung up may still be here, with a send that has to wait.
		if old := c.receiver; old != nil && (old.connected.Err() == nil || c.connected.Err() != nil) {
			return nil, errOtherReceiver
		}
		c.receiver, c.inbox.lent = c, 0
	}
	for c.inbox.Len() == 0 && !req.NoWait {
		if c.connected.Err() != nil {
			return nil, fmt.Errorf("the node or the connection is ending: %w", net.ErrClosed)
		}
		c.changed.Wait(c.connected, &c.mu)
	}
	return c.inbox.lend(max(int(req.Max), 1)), nil
}
