package xap

import (
	"net/netip"

	"github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/sctp/bearer"
)

// The X2AP messages.
const (
	HandoverRequest    Kind = 0
	HandoverRequestAck      = HandoverRequest | successful
	SNStatusTransfer   Kind = 4
	UEContextRelease   Kind = 5
	X2SetupRequest     Kind = 6
	X2SetupResponse         = X2SetupRequest | successful
)

const (
	x2AdmittedItem ieID = 0
	x2AdmittedList ieID = 1
	x2ToSetUpItem  ieID = 4
	x2Cause        ieID = 5
	x2NewUEID      ieID = 9
	x2OldUEID      ieID = 10
	x2TargetCell   ieID = 11
	x2Command      ieID = 12
	x2UEContext    ieID = 14
	x2UEHistory    ieID = 15
	x2StatusList   ieID = 18
	x2StatusItem   ieID = 19
	x2ServedCells  ieID = 20
	x2GlobalENBID  ieID = 21
	x2GUMMEI       ieID = 23
)

// eRAB is the UE's one bearer, the default.
const eRAB = 5

// An X2 is an X2AP message. Its kind says which fields count.
type X2 struct {
	Kind Kind
	// Node is the sender's macro eNB ID, and Target that of a handover's
	// target. Each eNB has one cell.
	Node, Target uint32
	// UE is the UE's X2AP ID at both nodes, up to 4,095.
	UE uint16
	// Gateway is the E-RAB's uplink end, in a request.
	Gateway gtpu.Addr
	// Forwarding is where the target takes forwarded data.
	Forwarding gtpu.ForwardingAddrs
	// Uplink and Downlink are the next PDCP COUNTs, with 12-bit sequence numbers.
	Uplink, Downlink uint32
}

// Encode returns the message in aligned PER.
func (m X2) Encode() []byte {
	ue := func(w *writer) { w.aligned(16, uint64(m.UE)) }
	switch m.Kind {
	case X2SetupRequest, X2SetupResponse:
		return pdu(m.Kind, reject, ie{x2GlobalENBID, reject, m.globalID}, ie{x2ServedCells, reject, m.servedCells})
	case HandoverRequest:
		return pdu(m.Kind, reject, ie{x2OldUEID, reject, ue},
			ie{x2Cause, ignore, func(w *writer) { w.root(2, 0); w.root(5, 0) }}, // desirable for radio reasons
			ie{x2TargetCell, reject, func(w *writer) { w.cell(m.Target) }},
			ie{x2GUMMEI, reject, gummei}, ie{x2UEContext, reject, m.context}, ie{x2UEHistory, ignore, m.history})
	case HandoverRequestAck:
		// An RRC HandoverCommand, in unaligned PER, around an empty reconfiguration.
		command := func(w *writer) { w.open([]byte{0x00, 0x19, 0x00, 0x00, 0x00}) }
		return pdu(m.Kind, reject, ie{x2OldUEID, ignore, ue}, ie{x2NewUEID, ignore, ue},
			ie{x2AdmittedList, ignore, listOf(ie{x2AdmittedItem, ignore, m.admitted})}, ie{x2Command, ignore, command})
	case SNStatusTransfer:
		return pdu(m.Kind, ignore, ie{x2OldUEID, reject, ue}, ie{x2NewUEID, reject, ue},
			ie{x2StatusList, ignore, listOf(ie{x2StatusItem, ignore, m.status})})
	}
	return pdu(UEContextRelease, ignore, ie{x2OldUEID, reject, ue}, ie{x2NewUEID, reject, ue})
}

func (m X2) globalID(w *writer) {
	w.sequence(false)
	w.octets(plmn)
	w.root(1, 0) // a macro eNB
	w.aligned(20, uint64(m.Node))
}

func (w *writer) cell(enb uint32) {
	w.sequence(false)
	w.octets(plmn)
	w.aligned(28, uint64(enb)<<8|1)
}

func (m X2) servedCells(w *writer) {
	w.aligned(8, 0) // one cell
	w.sequence(false, false)
	w.sequence(false)
	w.bits(1, 0)
	w.aligned(16, uint64(m.Node%504)) // its PCI
	w.cell(m.Node)
	w.bits(16, 1) // its tracking area,
	w.bits(3, 0)  // of one PLMN
	w.octets(plmn)
	w.root(1, 0) // FDD,
	w.sequence(false)
	w.aligned(16, 19575) // in band 3,
	w.aligned(16, 1575)
	w.root(3, 5) // 100 resource blocks each way
	w.root(3, 5)
}

func gummei(w *writer) {
	w.sequence(false)
	w.sequence(false)
	w.octets(plmn)
	w.bits(16, 1) // the MME's group,
	w.bits(8, 1)  // and its code
}

func (m X2) context(w *writer) {
	w.sequence(false, false, false, false)
	w.large(2, uint64(m.UE)) // its ID at the MME
	w.sequence(false)
	w.root(16, 0xc000) // ciphers 1 and 2
	w.root(16, 0xc000) // and the same for integrity
	w.sequence(false)
	w.octets(make([]byte, 32)) // KeNB*
	w.bits(3, 0)
	w.sequence(false)
	w.large(3, 100e6) // its rates, down and up
	w.large(3, 50e6)
	listOf(ie{x2ToSetUpItem, ignore, func(w *writer) {
		w.sequence(true, false)
		w.root(4, eRAB)
		w.sequence(false, false)
		w.aligned(8, 9) // QCI
		w.sequence(false)
		w.bits(4, 8) // priority,
		w.bits(2, 0) // with no pre-emption
		w.root(0, 0) // forwarding is proposed
		w.tunnelEnd(m.Gateway)
	}})(w)
	w.open([]byte{0, 0}) // an empty RRC HandoverPreparationInformation
}

func (m X2) history(w *writer) {
	w.bits(4, 0) // one cell,
	w.root(2, 0) // of E-UTRAN
	w.sequence(false)
	w.cell(m.Node)
	w.sequence(false)
	w.root(2, 2)     // of medium size,
	w.aligned(16, 1) // for a second
}

func (m X2) admitted(w *writer) {
	up, down := m.Forwarding.Uplink, m.Forwarding.Downlink
	w.sequence(up.IP.IsValid(), down.IP.IsValid(), false)
	w.root(4, eRAB)
	for _, end := range []gtpu.Addr{up, down} {
		if end.IP.IsValid() {
			w.tunnelEnd(end)
		}
	}
}

func (m X2) status(w *writer) {
	w.sequence(false, false)
	w.root(4, eRAB)
	for _, count := range []uint32{m.Uplink, m.Downlink} {
		w.sequence(false)
		w.aligned(16, uint64(count&0xfff))
		w.large(2, uint64(count>>12))
	}
}

func (w *writer) tunnelEnd(end gtpu.Addr) {
	w.sequence(false)
	w.root(8, uint64(end.IP.BitLen()-1))
	w.octets(end.IP.AsSlice())
	w.aligned(32, uint64(end.TEID))
}

func (r *reader) tunnelEnd() (end gtpu.Addr) {
	r.bits(2)
	end.IP, _ = netip.AddrFromSlice(r.octets(int(r.bits(9)+1) / 8))
	end.TEID = gtpu.TEID(r.aligned(32))
	return end
}

// item skips to the first container of a list.
func (r *reader) item() {
	r.aligned(8 + 16 + 8 + 8)
}

// ParseX2 reads what a node acts on: Kind, UE, Forwarding, the COUNTs, and the
// Node of a setup.
func ParseX2(b []byte) (m X2, ok bool) {
	m.Kind, ok = parse(b, func(id ieID, r *reader) {
		switch id {
		case x2GlobalENBID:
			r.bits(2)
			r.octets(len(plmn))
			r.bits(2)
			m.Node = uint32(r.aligned(20))
		case x2OldUEID:
			m.UE = uint16(r.aligned(16))
		case x2AdmittedList:
			r.item()
			present := r.bits(4 + 5)
			if present&0x80 != 0 {
				m.Forwarding.Uplink = r.tunnelEnd()
			}
			if present&0x40 != 0 {
				m.Forwarding.Downlink = r.tunnelEnd()
			}
		case x2StatusList:
			r.item()
			r.bits(3 + 5)
			for _, count := range []*uint32{&m.Uplink, &m.Downlink} {
				r.bits(2)
				*count = uint32(r.aligned(16)) | uint32(r.large(2))<<12
			}
		}
	})
	return m, ok
}

// ClassifyX2 is a [bearer.ClassifierFunc] for these messages.
func ClassifyX2(_ string, b []byte) bearer.Class {
	switch m, ok := ParseX2(b); {
	case !ok:
		return bearer.Class{}
	case m.Kind&^successful == X2SetupRequest:
		return bearer.Class{Procedure: bearer.ProcedureSetup, Node: nodeID(m.Node)}
	default:
		return bearer.Class{UE: bearer.ForUE(uint64(m.UE)), Last: m.Kind == UEContextRelease}
	}
}
