package sctpwire

// AppendStrayReply appends the packet that answers one for which there is no
// association and no listener, or nothing if the rules for "out of the blue"
// packets ask for silence (RFC 9260 §8.4). The caller has checked that both
// addresses are unicast.
func AppendStrayReply(dst, packet []byte) []byte {
	p, err := Parse(packet)
	if err != nil {
		return dst
	}
	reply, tag, flags, ok := strayReply(p)
	if !ok {
		return dst
	}
	b := AppendHeader(dst[len(dst):], p.DstPort(), p.SrcPort(), tag)
	return append(dst, Seal(AppendChunk(b, reply, flags, nil))...)
}

func strayReply(p Packet) (reply ChunkType, tag Tag, flags Flags, ok bool) {
	if init, ok := p.Init(); ok {
		return TypeAbort, init.Header().Tag, 0, true // rule 3
	}
	var shutdownAck, quiet bool
	for c := range p.Chunks() {
		switch c.Type() {
		case TypeAbort, TypeInit: // rule 2; §12.3 for a bundled or tagged INIT
			return 0, 0, 0, false
		case TypeShutdownAck:
			shutdownAck = true
		case TypeShutdownComplete, TypeCookieAck: // rules 6 and 7
			quiet = true
		case TypeError:
			quiet = quiet || c.HasCause(CauseStaleCookie)
		}
	}
	switch {
	case p.Tag() == 0: // §8.5.1 A
		return 0, 0, 0, false
	case shutdownAck: // rule 5
		return TypeShutdownComplete, p.Tag(), FlagReflected, true
	default: // rule 8
		return TypeAbort, p.Tag(), FlagReflected, !quiet
	}
}

// Init returns the packet's INIT if it is one to answer: well formed, alone,
// under tag zero (RFC 9260 §12.3) and with a non-zero Initiate Tag (§3.3.2).
func (p Packet) Init() (Init, bool) {
	c, rest := NextChunk(p.Body())
	if c == nil || c.Type() != TypeInit || len(rest) > 0 || p.Tag() != 0 || !c.Valid() {
		return nil, false
	}
	return Init(c), Init(c).Header().Tag != 0
}
