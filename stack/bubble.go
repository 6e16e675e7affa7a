package stack

import (
	"time"

	gstack "gvisor.dev/gvisor/pkg/tcpip/stack"
)

// inBubble reports whether the caller runs under testing/synctest, whose clock
// alone has no monotonic reading.
func inBubble() bool {
	now := time.Now()
	return now == now.Round(0) //nolint:staticcheck // unlike Equal, == sees the reading
}

// A tcpGate lets netstack's TCP run under testing/synctest. Its idle workers
// park in a way that synctest takes for running, so virtual time would never
// move. Paused workers wait on a channel, which synctest understands. So the
// gate keeps them paused, and lets them empty their queues when there is work.
//
// A nil gate does nothing.
type tcpGate struct {
	tcp              gstack.TransportProtocol
	work, stop, done chan struct{}
}

// afterTurns is how many turns the workers get after the last packet. Segments
// that find their connection locked are queued only when it is unlocked, and
// nothing tells the gate of that.
const afterTurns = 3

func newTCPGate(tcp gstack.TransportProtocol) *tcpGate {
	g := &tcpGate{tcp, make(chan struct{}, 1), make(chan struct{}), make(chan struct{})}
	go g.run()
	return g
}

func (g *tcpGate) run() {
	defer close(g.done)
	for turns := 0; turns >= 0; {
		g.tcp.Pause() // it returns once the queues are empty
		var settled <-chan time.Time
		if turns > 0 {
			// Virtual time moves only when all are blocked, and so hold no lock.
			settled = time.After(time.Nanosecond)
		}
		select {
		case <-g.work:
			turns = afterTurns
		case <-settled:
			turns--
		case <-g.stop:
			turns = -1
		}
		g.tcp.Resume()
	}
}

// wake tells the gate that a packet has come or gone.
func (g *tcpGate) wake() {
	if g == nil {
		return
	}
	select {
	case g.work <- struct{}{}:
	default:
	}
}

// close leaves the workers running, so that netstack can end them.
func (g *tcpGate) close() {
	if g != nil {
		close(g.stop)
		<-g.done
	}
}
