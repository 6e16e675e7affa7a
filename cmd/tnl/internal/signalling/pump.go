package signalling

import (
	"errors"
	"slices"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
)

// uesPerFrame keeps a list of UEs within a frame's header.
const uesPerFrame = 2000

func (s *Service) wakePump() {
	select {
	case s.news <- struct{}{}:
	default:
	}
}

func (s *Service) pump() {
	for {
		select {
		case <-s.life.Done():
			return
		case <-s.news:
		}
		for more := true; more; {
			s.mu.Lock()
			more = s.fill()
			s.mu.Unlock()
		}
	}
}

// fill gives each interface a turn, and reports whether any had something.
// Once the bearers have ended, the little that they hold is taken regardless.
func (s *Service) fill() (more bool) {
	if s.inbox.full() && !s.stopping {
		return false
	}
	for _, f := range s.interfaces {
		if d, ok := f.Poll(nil); ok {
			s.take(f, d)
			more = true
		}
	}
	if more {
		s.changed.Wake()
	}
	if s.inbox.full() && s.receiver == nil && !s.stopping {
		s.log.Warn("peers are held back until an application receives", "waiting", s.inbox.Len())
	}
	return more
}

// take counts and logs what a bearer has to say, and queues what concerns applications.
func (s *Service) take(f *iface, d bearer.Delivery) {
	out := delivery{Interface: f.cfg.Name, Association: d.Association}
	if d.Neighbour != nil {
		out.Neighbour = d.Neighbour.Name()
	}
	if d.Event == nil {
		f.counters.MessagesReceived++
		out.Type, out.Stream, out.payload = typeMessage, new(d.Stream), d.Data
		s.inbox.add(out)
		return
	}
	log := s.log.With("interface", out.Interface)
	if d.Neighbour != nil {
		log = log.With("neighbour", out.Neighbour)
	}
	switch ev := d.Event.(type) {
	case bearer.Up:
		out.Type, out.Dialled = typeUp, ev.Dialled
		log.Info("neighbour is up")
	case bearer.Down:
		s.handBack(f, out, ev.Loss)
		out.Type, out.Cause, out.ends = typeDown, cause(ev.Err), d.Neighbour
		f.counters.Downs++
		if out.Restarted = errors.Is(ev.Err, sctp.ErrRestarted); out.Restarted {
			f.counters.Restarts++
			log.Warn("neighbour restarted", "undelivered", len(ev.Undelivered))
		} else {
			log.Warn("neighbour is down", "cause", out.Cause, "undelivered", len(ev.Undelivered))
		}
	case bearer.Removed:
		out.Type = typeRemoved
	case bearer.AssociationUp:
		out.Type = typeAssociationUp
		log.Info("association is up", "remote", ev.Remote)
	case bearer.AssociationDown:
		s.handBack(f, out, ev.Loss)
		out.Type, out.Cause = typeAssociationDown, cause(ev.Err)
		log.Warn("association is down", "cause", out.Cause, "undelivered", len(ev.Undelivered))
	case bearer.PathChange:
		out.Type, out.Address, out.State = typePath, ev.Addr, ev.State.String()
		if ev.State == sctp.PathInactive {
			f.counters.PathFailures++
		}
		log.Info("path changed", "address", ev.Addr, "state", out.State)
	case bearer.Congestion:
		if out.Type = typeUncongested; ev.Onset {
			out.Type = typeCongested
		}
		log.Debug("congestion changed", "onset", ev.Onset)
	case bearer.DialFailed:
		f.counters.DialFailures++
		log.Info("neighbour cannot be reached", "cause", ev.Err, "retry", ev.Retry.Round(time.Millisecond).String())
	case bearer.Refused:
		f.counters.Refused++
		log.Warn("association refused", "remote", ev.Remote, "cause", ev.Err, "messages", len(ev.Messages))
	case bearer.Writable: // fill wakes the senders
	default:
		out.Type, out.Cause = typeNotice, ev.String()
		log.Warn("neighbour event", "event", out.Cause)
	}
	if out.Type != "" {
		s.inbox.add(out)
	}
}

// handBack queues a loss ahead of its event, so that the event says that it is complete.
func (s *Service) handBack(f *iface, about delivery, loss bearer.Loss) {
	for ues := range slices.Chunk(loss.UEs, uesPerFrame) {
		d := about
		d.Type = typeUEsAffected
		for _, ue := range ues {
			id, _ := ue.ID()
			d.UEs = append(d.UEs, id)
		}
		s.inbox.add(d)
	}
	for _, m := range loss.Undelivered {
		d := about
		d.Type, d.Sent, d.payload = typeUndelivered, m.Sent, m.Data
		if id, ok := m.UE.ID(); ok {
			d.UE = &id
		}
		s.inbox.add(d)
		f.counters.Undelivered++
	}
}

func cause(err error) string {
	if err == nil {
		return "shutdown"
	}
	return err.Error()
}
