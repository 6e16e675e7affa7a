package xap

import (
	"strconv"

	"github.com/tnlstack/tnl/sctp/bearer"
)

// The XnAP messages.
const (
	RRCTransfer            Kind = 15
	XnSetupRequest         Kind = 17
	XnSetupResponse             = XnSetupRequest | successful
	ConfigurationUpdate    Kind = 18
	ConfigurationUpdateAck      = ConfigurationUpdate | successful
)

const (
	xnAMFRegions     ieID = 4
	xnInitiatingNode ieID = 9
	xnGlobalNodeID   ieID = 14
	xnMasterUEID     ieID = 23
	xnRespondingNode ieID = 58
	xnSecondaryUEID  ieID = 71
	xnSplitSRB       ieID = 74
	xnTAISupport     ieID = 75
)

// An Xn is an XnAP message. Its kind says which fields count.
type Xn struct {
	Kind Kind
	// Node is the sender's gNB ID.
	Node uint32
	// UE is the UE's XnAP ID at both nodes, and RRC what is transferred for it.
	UE  uint32
	RRC []byte
}

// Encode returns the message in aligned PER.
func (m Xn) Encode() []byte {
	node := ie{xnGlobalNodeID, reject, func(w *writer) {
		w.bits(2, 0) // a gNB
		w.sequence(false)
		w.octets(plmn)
		w.bits(1+4, 32-22) // whose ID has 32 bits
		w.aligned(32, uint64(m.Node))
	}}
	ue := func(w *writer) { w.large(2, uint64(m.UE)) }
	switch m.Kind {
	case XnSetupRequest:
		return pdu(m.Kind, reject, node, ie{xnTAISupport, reject, trackingAreas}, ie{xnAMFRegions, reject, amfRegions})
	case XnSetupResponse:
		return pdu(m.Kind, reject, node, ie{xnTAISupport, reject, trackingAreas})
	case ConfigurationUpdate:
		return pdu(m.Kind, reject, ie{xnInitiatingNode, ignore, func(w *writer) {
			w.bits(2, 0)     // a gNB,
			w.aligned(16, 0) // with no change to its cells
		}}, node)
	case ConfigurationUpdateAck:
		return pdu(m.Kind, reject, ie{xnRespondingNode, ignore, func(w *writer) {
			w.bits(2, 1) // a gNB
			w.sequence(false, false)
		}})
	}
	return pdu(RRCTransfer, reject, ie{xnMasterUEID, reject, ue}, ie{xnSecondaryUEID, reject, ue}, ie{xnSplitSRB, reject, func(w *writer) {
		w.sequence(true, false, false)
		w.open(m.RRC)
		w.root(1, 0) // SRB 1
	}})
}

func trackingAreas(w *writer) {
	w.aligned(8, 0) // one area,
	w.sequence(false)
	w.aligned(24, 1)
	w.bits(4, 0) // with one PLMN
	w.sequence(false)
	w.octets(plmn)
	w.aligned(16, 0) // and one slice,
	w.sequence(false, false)
	w.bits(8, 1) // for broadband
}

func amfRegions(w *writer) {
	w.bits(4, 0) // one region
	w.sequence(false)
	w.octets(plmn)
	w.bits(8, 1)
}

// ParseXn reads what [Xn.Encode] writes. RRC is part of b.
func ParseXn(b []byte) (m Xn, ok bool) {
	m.Kind, ok = parse(b, func(id ieID, r *reader) {
		switch id {
		case xnGlobalNodeID:
			r.bits(4)
			r.octets(len(plmn))
			r.bits(5)
			m.Node = uint32(r.aligned(32))
		case xnMasterUEID:
			m.UE = uint32(r.large(2))
		case xnSplitSRB:
			r.bits(4)
			m.RRC = r.open()
		}
	})
	return m, ok
}

// ClassifyXn is a [bearer.ClassifierFunc] for these messages.
func ClassifyXn(_ string, b []byte) (class bearer.Class) {
	switch m, ok := ParseXn(b); {
	case !ok:
	case m.Kind == RRCTransfer:
		class.UE = bearer.ForUE(uint64(m.UE))
	case m.Kind&^successful == XnSetupRequest:
		class.Procedure, class.Node = bearer.ProcedureSetup, nodeID(m.Node)
	case m.Kind == ConfigurationUpdate:
		class.Procedure, class.Node = bearer.ProcedureConfigurationUpdate, nodeID(m.Node)
	case m.Kind == ConfigurationUpdateAck:
		class.Procedure = bearer.ProcedureConfigurationUpdate
	}
	return class
}

func nodeID(n uint32) bearer.NodeID { return bearer.NodeID(strconv.FormatUint(uint64(n), 10)) }
