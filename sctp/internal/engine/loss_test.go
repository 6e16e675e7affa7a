package engine

import (
	"testing"
	"time"

	"github.com/tnlstack/tnl/internal/netio"
	wire "github.com/tnlstack/tnl/internal/sctpwire"
)

// lose drops the packets that start with the given TSN, the first few times.
func (r *rig) lose(tsn wire.TSN, times int) {
	carry := r.carry
	r.carry = func(from *host, d netio.Datagram) {
		if c := wire.Packet(d.Data).First(); c.Type() == wire.TypeData && wire.Data(c).Header().TSN == tsn && times > 0 {
			times--
			return
		}
		carry(from, d)
	}
}

func sendMany(t *testing.T, a *Association, n int) {
	for range n {
		if err := a.Send(&Message{Data: noise[:1000]}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestLostRetransmissionIsRepeatedWithoutATimeout(t *testing.T) {
	r, a, _ := connected(t, Defaults())
	r.lose(a.flight.next().Add(40), 2)
	sendMany(t, a, 300)
	r.runUntil(time.Second, func() bool { return a.counters.Retransmits == 1 })
	once := a.primary.cwnd
	r.runUntil(time.Second, func() bool { return a.counters.Retransmits == 2 })
	twice := a.primary.cwnd
	if r.runFor(time.Second); a.counters.Retransmits != 2 || a.counters.Timeouts != 0 || twice != once/2 || !a.queue.empty() {
		t.Errorf("cwnd %d, then %d; %+v", once, twice, a.counters)
	}
}

func TestIdlePathLosesItsWindowBeforeItIsUsedAgain(t *testing.T) {
	r := newRig(t, 1, [2]Config{Defaults(), Defaults()}, [2]int{2, 2})
	a := r.hosts[0].dial()
	r.runFor(time.Second)
	backup := a.paths[1]
	backup.cwnd, backup.lastSent = 1<<20, r.now
	r.runFor(20 * time.Second)
	r.silence()
	sendMany(t, a, 1)
	if r.runFor(1100 * time.Millisecond); backup.flight == 0 || backup.cwnd != 4*backup.mss() {
		t.Errorf("%d bytes were retransmitted under a window of %d", backup.flight, backup.cwnd)
	}
}

func TestNewPrimaryTakesWaitingDataAtOnce(t *testing.T) {
	r := newRig(t, 1, [2]Config{Defaults(), Defaults()}, [2]int{2, 2})
	a := r.hosts[0].dial()
	r.runFor(time.Second)
	r.silence()
	sendMany(t, a, 20)
	r.settle()
	if err := a.SetPrimary(a.paths[1].addr); err != nil {
		t.Fatal(err)
	}
	if r.settle(); a.paths[1].flight == 0 {
		t.Error("nothing was sent")
	}
}
