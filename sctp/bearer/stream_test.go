package bearer_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
	"github.com/tnlstack/tnl/stack/simnet"
)

func TestUEsSpreadOverTheNegotiatedStreamsAndStay(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{Classifier: classify}).dial("192.0.2.2")
	b := l.open(l.b, bearer.Config{Classifier: classify, SCTP: sctp.Config{OutStreams: 5, InStreams: 9}}).accept("192.0.2.1")
	l.setUp(a, b)
	for range 3 {
		a.send("common")
		for ue := range 100 { // 0 is a UE like any other
			a.send("ue %d", ue)
		}
	}
	l.RunFor(time.Second)
	streamOf, load := map[bearer.UE]sctp.StreamID{}, map[sctp.StreamID]int{}
	for _, d := range b.messages() {
		if s, seen := streamOf[d.UE]; seen && s != d.Stream {
			t.Fatalf("%v moved from stream %d to %d", d.UE, s, d.Stream)
		}
		streamOf[d.UE] = d.Stream
		load[d.Stream]++
	}
	equal(t, "messages by stream", load, map[sctp.StreamID]int{0: 3, 1: 75, 2: 75, 3: 75, 4: 75})
	equal(t, "non-UE stream", streamOf[bearer.UE{}], 0)

	for ue := 99; ue >= 0; ue-- {
		b.send("ue %d", ue)
	}
	l.RunFor(time.Second)
	equal(t, "answers", len(a.messages()), 100)
	for _, d := range a.messages() {
		equal(t, "stream of the answer", d.Stream, streamOf[d.UE])
	}
}

func TestUEIsNeverAnsweredOnTheNonUEStream(t *testing.T) {
	l := newLab(t)
	a := l.open(l.a, bearer.Config{Classifier: classify}).accept("192.0.2.2")
	b := l.rawDial(l.b, ":36422", "192.0.2.1:36422")
	b.send(0, 27, "ue 1")
	l.RunFor(time.Second)
	if _, stream, ok := a.peer.Binding(bearer.ForUE(1)); !ok || stream == 0 {
		t.Errorf("bound: %v, to stream %d", ok, stream)
	}
}

func TestTooFewStreams(t *testing.T) {
	l := newLab(t)
	b := l.raw(l.b, ":36422", sctp.Config{OutStreams: 4, InStreams: 1})
	a := l.open(l.a, bearer.Config{}).dial("192.0.2.2")
	l.RunFor(time.Second)
	equal(t, "event", only[bearer.TooFewStreams](a), bearer.TooFewStreams{OutStreams: 1, InStreams: 4})
	is(t, a.peer.TrySend(message("ue 1")), bearer.ErrNoUEStream)
	a.send("common")
	l.RunFor(time.Second)
	equal(t, "message", string(b.log[len(b.log)-1].Data), "common")
	equal(t, "UEs", a.peer.Status().UEs, 0)
}

func TestReleasedUEsLeaveNoState(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{SCTP: sctp.Config{SendBuffer: 1000}})
	for ue := range 300 {
		a.send("ue %d", ue)
		if ue%2 == 0 {
			a.send("last %d", ue)
		} else {
			a.peer.Release(bearer.ForUE(uint64(ue))) // with its message still queued
		}
	}
	l.RunFor(2 * time.Second)
	equal(t, "delivered", len(b.messages()), 450)
	equal(t, "UEs", [2]int{a.peer.Status().UEs, b.peer.Status().UEs}, [2]int{0, 150})
	equal(t, "UEs of the association", a.peer.Status().Associations[0].UEs, 0)
}

func TestMaxUEs(t *testing.T) {
	l := newLab(t)
	a, b := l.pair(bearer.Config{MaxUEs: 1})
	a.send("ue 1")
	is(t, a.peer.TrySend(message("ue 2")), bearer.ErrTooManyUEs)
	b.send("ue 3")
	l.RunFor(time.Second)
	equal(t, "messages", a.texts(), []string{"ue 3"})
	equal(t, "over the limit", a.peer.Status().Counters.UEsOverLimit, 1)
}

func heap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// benchPair returns a neighbour that is up, and its association.
func benchPair(b *testing.B) (*simnet.Network, *bearer.Neighbour, bearer.AssociationID) {
	network := simnet.ForTest(b, simnet.Config{})
	us, them := network.AddNode("a"), network.AddNode("b")
	network.Connect(us, "192.0.2.1/24", them, "192.0.2.2/24", simnet.Conditions{})
	peer, buf := must(bearer.Open(them.Stack(), bearer.Config{AcceptUnknown: true})), make([]byte, 2048)
	peer.Notify(func() {
		for ok := true; ok; {
			_, ok = peer.Poll(buf)
		}
	})
	n := must(must(bearer.Open(us.Stack(), bearer.Config{})).AddNeighbour(bearer.NeighbourConfig{Addr: addr("192.0.2.2")}))
	network.RunFor(time.Second)
	return network, n, n.Status().Associations[0].ID
}

// BenchmarkBindings looks up UEs in tables of growing size: the same thousand
// each time, which shows the work, and all of them, which adds the cache misses.
func BenchmarkBindings(b *testing.B) {
	for _, size := range []struct {
		name string
		ues  uint64
	}{{"1k", 1e3}, {"100k", 1e5}, {"1M", 1e6}} {
		_, n, id := benchPair(b)
		empty := heap()
		for ue := range size.ues {
			must(0, n.Rebind(bearer.ForUE(ue), id))
		}
		each := float64(heap()-empty) / float64(size.ues)
		lookUp := func(set uint64) func(*testing.B) {
			return func(b *testing.B) {
				for i := uint64(0); b.Loop(); i++ {
					if _, _, ok := n.Binding(bearer.ForUE(i * 7919 % set * (size.ues / set))); !ok {
						b.Fatal("a UE is not bound")
					}
				}
				if b.ReportMetric(each, "B/binding"); each >= 100 {
					b.Errorf("a binding takes %.0f bytes", each)
				}
			}
		}
		b.Run(size.name+"/active=1k", lookUp(1000))
		b.Run(size.name+"/active=all", lookUp(size.ues))
		for ue := range size.ues {
			n.Release(bearer.ForUE(ue))
		}
		if left := heap() - empty; left > 1<<20 {
			b.Errorf("%d bytes remain after releasing %s UEs", left, size.name)
		}
	}
}

// BenchmarkSend is a message's whole way, through both bearers, SCTP and simnet.
func BenchmarkSend(b *testing.B) {
	network, n, _ := benchPair(b)
	data := make([]byte, 100)
	b.ReportAllocs()
	for i := uint64(0); b.Loop(); i++ {
		must(0, n.TrySend(bearer.Message{UE: bearer.ForUE(i % 1000), Data: data}))
		if i%32 == 0 {
			network.RunFor(time.Millisecond)
		}
	}
}
