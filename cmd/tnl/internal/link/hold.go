package link

import (
	"sync"

	"github.com/tnlstack/tnl/stack"
)

// A heldLink sends, but delivers nothing until it is released. Meanwhile what
// arrives waits in the device's queue.
type heldLink struct {
	stack.Link
	release func()
}

// Attach keeps r for release.
func (h *heldLink) Attach(r stack.Receiver) { h.release = sync.OnceFunc(func() { h.Link.Attach(r) }) }

// Release starts the delivery that [Config.Hold] put off. Otherwise, and when
// called again, it does nothing.
func (n *Node) Release() {
	if n.held.release != nil {
		n.held.release()
	}
}
