package simnet

import (
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// A Packet is an IP packet crossing a link, as hooks see it. It is borrowed:
// a hook copies what it keeps.
type Packet struct {
	// Data starts at the IP header.
	Data []byte
	// From is the port that sent it. To is the port with the destination
	// address that it was sent with, or nil.
	From, To *Port
	// Sent is the network's elapsed time when it was sent.
	Sent time.Duration
	// Fate is what became of it.
	Fate Fate
	// Delay is added to the link's own, and lets other packets pass.
	Delay time.Duration
}

// A Fate is what became of a [Packet].
type Fate uint8

// The first three fates arrive.
const (
	FateDelivered   Fate = iota // arrived
	FateDuplicated              // the second copy, by Conditions.Duplicate
	FateCorrupted               // arrived with a bit flipped
	FateDropped                 // by an interceptor
	FateLost                    // by Conditions.Loss or BurstLoss
	FateOverflowed              // the queue was full
	FateTooBig                  // over the link's MTU or PathMTU
	FateCut                     // the link or a port was cut
	FatePartitioned             // sender and receiver were in different groups
	FateUnreachable             // no port has the address, or its node is down
)

var fateNames = [...]string{
	"delivered", "duplicated", "corrupted", "dropped", "lost",
	"overflowed", "too big", "cut", "partitioned", "unreachable",
}

// Arrived reports whether the packet reached a port.
func (f Fate) Arrived() bool { return f <= FateCorrupted }

// String returns the fate's name in lower case.
func (f Fate) String() string {
	if int(f) < len(fateNames) {
		return fateNames[f]
	}
	return "fate " + strconv.Itoa(int(f))
}

// Src returns the source address, or the zero address if Data is not IP.
func (p Packet) Src() netip.Addr { return parseIP(p.Data).src }

// Dst returns the destination address, or the zero address if Data is not IP.
func (p Packet) Dst() netip.Addr { return parseIP(p.Data).dst }

// Protocol returns the IP protocol number, such as 132 for SCTP.
func (p Packet) Protocol() uint8 { return parseIP(p.Data).protocol }

// Payload returns the part of Data from the transport header on. It is nil for
// a fragment other than the first.
func (p Packet) Payload() []byte {
	if h := parseIP(p.Data); h.offset == 0 {
		return h.payload
	}
	return nil
}

// Drop makes the link drop the packet.
func (p *Packet) Drop() { p.Fate = FateDropped }

// Fix sets the lengths and the IP, UDP, SCTP or ICMP checksums to suit Data,
// after an interceptor has changed it. Of a fragment it fixes the IP header.
func (p *Packet) Fix() { fixPacket(p.Data) }

// Intercept calls hook with each packet that is about to enter a link. The
// hook may change or replace Data, set Delay or call Drop. It runs as an event
// in the instant of sending, after the sender's call has returned, so it may
// call into nodes. Hooks run in the order they were added, until one drops the
// packet.
func (n *Network) Intercept(hook func(*Packet)) (remove func()) {
	return addHook(n, &n.interceptors, &hook)
}

// Watch calls hook with each packet when its fate is known: as it is lost, or
// just before its receiver sees it. Watching does not change the run.
func (n *Network) Watch(hook func(Packet)) (remove func()) {
	return addHook(n, &n.watchers, &hook)
}

// addHook copies the list, because events range over it without the lock.
func addHook[F any](n *Network, list *[]*F, hook *F) (remove func()) {
	n.locked(func() { *list = append(slices.Clip(*list), hook) })
	return func() {
		n.locked(func() {
			*list = slices.DeleteFunc(slices.Clone(*list), func(h *F) bool { return h == hook })
		})
	}
}
