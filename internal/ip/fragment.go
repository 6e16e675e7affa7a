package ip

import "net/netip"

// ClampMTU returns a path MTU that the IP version of dst can have, so that a
// forged or absurd one does no great harm.
func ClampMTU(dst netip.Addr, mtu int) int {
	if dst.Is4() {
		return max(mtu, 576)
	}
	return max(mtu, MinMTU6)
}

// AppendFragment appends to dst the fragment of a datagram that starts at
// offset in its payload and fits in mtu. It also returns the next offset, which
// is len(payload) after the last fragment.
func (h *Header) AppendFragment(dst, payload []byte, offset, mtu int) (out []byte, next int) {
	headers := V4Len
	if !h.Dst.Is4() {
		headers = V6Len + fragmentLen
	}
	next = len(payload)
	if room := mtu - headers; next-offset > room {
		next = offset + room&^7
	}
	more := next < len(payload)

	var blank [V6Len + fragmentLen]byte
	out = append(append(dst, blank[:headers]...), payload[offset:next]...)
	packet := out[len(dst):]
	if h.Dst.Is4() {
		field := uint16(offset / 8)
		if more {
			field |= flagMF
		}
		h.put4(packet, field)
		return out, next
	}
	h.Put(packet)
	packet[6], packet[V6Len] = fragment, h.Protocol
	field := uint16(offset)
	if more {
		field |= 1
	}
	be.PutUint16(packet[V6Len+2:], field)
	be.PutUint32(packet[V6Len+4:], h.ID)
	return out, next
}
