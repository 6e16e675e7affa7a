package engine

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// These are the faults that the sweep has found, each cut down to its cause.

// keep holds back the packets from h that start with a chunk of type t, until
// the returned function delivers them.
func (r *rig) keep(h *host, t wire.ChunkType, alsoDeliver bool) (replay func()) {
	var kept []netio.Datagram
	carry := r.carry
	r.carry = func(from *host, d netio.Datagram) {
		if from == h && wire.Packet(d.Data).First().Type() == t {
			kept = append(kept, netio.Datagram{Envelope: d.Envelope, Data: slices.Clone(d.Data)})
			if !alsoDeliver {
				return
			}
		}
		carry(from, d)
	}
	return func() {
		r.carry = carry
		r.deliver(h, kept[0], 0)
		r.runFor(100 * time.Millisecond)
	}
}

func TestLateCookieDoesNotReviveAnAssociation(t *testing.T) {
	r := newRig(t, 1, [2]Config{Defaults(), Defaults()}, [2]int{1, 1})
	client, server := r.hosts[0], r.hosts[1]
	replay := r.keep(client, wire.TypeCookieEcho, true)
	a := client.dial()
	r.runFor(100 * time.Millisecond)
	a.Abort(nil)
	r.runFor(100 * time.Millisecond)
	replay()
	if n := len(server.assocs); n != 1 || server.ep.Len() != 0 {
		t.Errorf("the server has had %d associations, and has %d", n, server.ep.Len())
	}
}

func TestRetransmittedCookieOfAnAbortedAssociationIsRefused(t *testing.T) {
	r := newRig(t, 1, [2]Config{Defaults(), Defaults()}, [2]int{1, 1})
	client, server := r.hosts[0], r.hosts[1]
	a := client.dial()
	r.runUntil(time.Second, func() bool { return a.state == CookieEchoed })
	carry := r.carry
	r.silence() // for the COOKIE ACK and the ABORT
	r.runFor(100 * time.Millisecond)
	server.assocs[0].Abort(nil)
	r.runFor(100 * time.Millisecond)
	r.carry = carry
	r.runFor(2 * time.Second)
	if !errors.Is(a.Err(), ErrRefused) {
		t.Errorf("the client is in state %d with error %v", a.state, a.Err())
	}
}

func TestCookieFromThePeersEarlierLifeIsIgnored(t *testing.T) {
	r := newRig(t, 1, [2]Config{Defaults(), Defaults()}, [2]int{1, 1})
	crasher, steady := r.hosts[0], r.hosts[1]
	r.keep(steady, wire.TypeInit, false)
	replay := r.keep(crasher, wire.TypeCookieEcho, false)
	a := steady.dial()
	crasher.dial()
	r.runFor(100 * time.Millisecond)

	crasher.boot()
	r.carry = func(from *host, d netio.Datagram) { r.deliver(from, d, time.Millisecond) }
	b := crasher.dial()
	r.runFor(100 * time.Millisecond)
	replay()
	if a.state != Established || a.peerTag != b.localTag || a.Restarts() != 0 {
		t.Errorf("state %d, peer tag %x for %x, %d restarts", a.state, a.peerTag, b.localTag, a.Restarts())
	}
}
