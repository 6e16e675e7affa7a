package engine

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// A ledger knows the fate of every message. A message's PPID is its index.
type ledger struct {
	t       testing.TB
	entries []entry
	next    map[flow][]wire.PPID // the ordered messages that have yet to arrive
	totals  sweepTotals
}

type sessionID struct{ local, peer wire.Tag }

type flow struct {
	sessionID
	stream wire.StreamID
}

type entry struct {
	Message
	session                       sessionID
	delivered, handedBack, unsent bool
}

// A reader is what the application knows of one association.
type reader struct {
	up, down bool
	session  sessionID // of the messages since the last Up or Restart
	pieces   []byte
}

var noise = func() []byte {
	b := make([]byte, 1<<16)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func (l *ledger) compose(size int) Message {
	id := len(l.entries)
	return Message{PPID: wire.PPID(id), Data: noise[id:][:size]}
}

func (l *ledger) sent(m Message, s sessionID) {
	l.entries = append(l.entries, entry{Message: m, session: s})
	if f := (flow{s, m.Stream}); !m.Flags.Has(wire.FlagUnordered) {
		l.next[f] = append(l.next[f], m.PPID)
	}
}

func (l *ledger) received(r *reader, m Message, n *Notice) {
	if r.down || r.up == (n != nil && n.Kind == Up) && (n == nil || n.Kind != Down) {
		l.t.Fatalf("a delivery before Up or after Down, or a second Up: %+v", n)
	}
	if n != nil {
		l.notice(r, n)
		return
	}
	if r.pieces = append(r.pieces, m.Data...); !m.Flags.Has(wire.FlagEnd) {
		l.totals.Pieces++
		return
	}
	e := &l.entries[m.PPID]
	f, unordered := flow{e.session, m.Stream}, m.Flags.Has(wire.FlagUnordered)
	switch {
	case !bytes.Equal(r.pieces, e.Data) || m.Stream != e.Stream || unordered != e.Flags.Has(wire.FlagUnordered):
		l.t.Fatalf("message %d is corrupted", m.PPID)
	case e.delivered:
		l.t.Fatalf("message %d arrived twice", m.PPID)
	case r.session != sessionID{} && r.session != e.session:
		l.t.Fatalf("message %d is on the wrong side of a restart", m.PPID)
	case !unordered && l.next[f][0] != m.PPID:
		l.t.Fatalf("message %d overtook %d", m.PPID, l.next[f][0])
	case !unordered:
		l.next[f] = l.next[f][1:]
	}
	e.delivered, r.session, r.pieces = true, e.session, r.pieces[:0]
	l.totals.Delivered++
}

func (l *ledger) notice(r *reader, n *Notice) {
	if n.Kind > Down {
		return
	}
	if why := new(Abort); errors.As(n.Err, &why) && (why.Code == wire.CauseProtocolViolation || why.Code == wire.CauseOutOfResource) {
		l.t.Fatalf("one side broke the protocol: %s", why.Info)
	}
	*r = reader{up: true, down: n.Kind == Down}
	if n.Kind == Restart {
		l.totals.Restarts++
	}
	for _, u := range n.Undelivered {
		e := &l.entries[u.PPID]
		if e.handedBack || !bytes.Equal(u.Data, e.Data) {
			l.t.Fatalf("message %d was handed back twice, or corrupted", u.PPID)
		}
		e.handedBack, e.unsent = true, !u.Sent
		l.totals.HandedBack++
	}
}

func (l *ledger) close() {
	for id, e := range l.entries {
		switch {
		case !e.delivered && !e.handedBack:
			l.t.Fatalf("message %d was lost without an event", id)
		case e.delivered && e.unsent:
			l.t.Fatalf("message %d arrived, and was handed back as never sent", id)
		}
	}
}
