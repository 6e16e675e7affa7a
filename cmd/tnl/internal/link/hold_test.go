package link

import (
	"testing"

	"github.com/tnlstack/tnl/stack"
)

type attachCounter struct {
	stack.Link
	calls int
}

func (c *attachCounter) Attach(stack.Receiver) { c.calls++ }

func TestAHeldLinkAttachesOnceAtRelease(t *testing.T) {
	new(Node).Release() // as on a host link

	var device attachCounter
	n := &Node{held: heldLink{Link: &device}}
	n.held.Attach(nil)
	before := device.calls
	n.Release()
	n.Release()
	if before != 0 || device.calls != 1 {
		t.Errorf("attached %d times before Release and %d after, want 0 and 1", before, device.calls)
	}
}
