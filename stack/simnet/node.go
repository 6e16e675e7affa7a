package simnet

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tnlstack/tnl/stack"
)

// A Node is a machine. Each time it boots it gets a new stack, on the same
// links and with the same addresses.
type Node struct {
	net      *Network
	name     string
	ports    []*Port
	programs []func(*stack.Stack)
	boots    int
	life     atomic.Pointer[life]
	group    int // of the partition; guarded by net.mu
}

// A life is a node from one boot to the next crash. It is the stack's clock
// and its source of randomness.
type life struct {
	net    *Network
	stack  *stack.Stack
	ctx    context.Context
	cancel context.CancelFunc
	over   atomic.Bool

	mu     sync.Mutex
	random *rand.ChaCha8
}

func (l *life) Now() time.Time { return l.net.Now() }

func (l *life) AfterFunc(d time.Duration, f func()) stack.Timer {
	t := &timer{event{run: f, life: l}, l.net}
	t.Reset(d)
	return t
}

func (l *life) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.random.Read(p)
}

// AddNode adds a running node with no links. It panics if the name is taken or
// [Config.Stack] is invalid.
func (n *Network) AddNode(name string) *Node {
	node := &Node{net: n, name: name}
	n.claim("node", name)
	n.mu.Lock()
	n.nodes = append(n.nodes, node)
	n.mu.Unlock()
	node.Reboot()
	return node
}

// Name returns the node's name.
func (n *Node) Name() string { return n.name }

// Stack returns the stack of the latest boot.
func (n *Node) Stack() *stack.Stack { return n.life.Load().stack }

// Context returns a context that ends when the latest boot does. Blocking code
// on a node that may crash passes it to its calls.
func (n *Node) Context() context.Context { return n.life.Load().ctx }

// Up reports whether the node is running.
func (n *Node) Up() bool {
	l := n.life.Load()
	return l != nil && !l.over.Load()
}

// Run calls program with the node's stack: now, if the node is up, and after
// every reboot. The program opens endpoints and sets timers; it does not block.
func (n *Node) Run(program func(*stack.Stack)) {
	n.programs = append(n.programs, program)
	if n.Up() {
		program(n.Stack())
	}
}

// Crash stops the node as a power cut does. It sends nothing more, what
// arrives is lost, and the timers of its clock, deadlines too, never fire.
// Its stack is closed, so its endpoints report that they have ended; a
// callback can tell that from a real event by [Node.Up].
func (n *Node) Crash() {
	l := n.life.Load()
	if l == nil || l.over.Swap(true) {
		return
	}
	for _, p := range n.ports {
		p.nic.Store(nil)
	}
	l.cancel()
	_ = l.stack.Close() // only a link can fail to close, and these do not
}

// Reboot crashes the node if it is up, and boots it: a new stack with a new
// random stream, and the programs given to [Node.Run].
func (n *Node) Reboot() {
	n.Crash()
	n.boots++
	l := &life{net: n.net, random: n.net.stream("node", n.name, strconv.Itoa(n.boots))}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	config := n.net.config.Stack
	config.Link, config.Addrs, config.Clock, config.Rand = nil, nil, l, l
	if config.Logger != nil {
		config.Logger = config.Logger.With("node", n.name)
	}
	var err error
	l.stack, err = stack.New(config)
	n.must(err)
	n.life.Store(l)
	for _, p := range n.ports {
		n.must(p.plugIn())
	}
	for _, program := range n.programs {
		program(l.stack)
	}
}

func (n *Node) must(err error) {
	if err != nil {
		panic(fmt.Errorf("simnet: node %q: %w", n.name, err))
	}
}

// A nic is a port as one life of its node sees it: a [stack.Link].
type nic struct {
	port     *Port
	mtu      int
	receiver stack.Receiver
	batch    [1]stack.Packet
}

func (c *nic) MTU() int     { return c.mtu }
func (c *nic) Close() error { return nil }

func (c *nic) Attach(r stack.Receiver) {
	c.receiver = r
	c.port.nic.Store(c)
}

func (c *nic) Send(packets []stack.Packet) error {
	if c.port.nic.Load() != c {
		return nil
	}
	for _, p := range packets {
		c.port.Send(p.Data)
	}
	return nil
}

func (c *nic) deliver(packet []byte) {
	c.batch[0].Data = packet
	c.receiver.Receive(c.batch[:])
}
