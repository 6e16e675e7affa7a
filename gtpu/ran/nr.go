package ran

import (
	"github.com/tnlstack/tnl/gtpu/internal/field"
	"github.com/tnlstack/tnl/gtpu/wire"
)

// A Block is Size consecutive PDCP PDUs.
type Block struct {
	First PDCPSN
	Size  uint8
}

// NRUserData is a DL USER DATA frame (TS 38.425 §5.5.2.1).
type NRUserData struct {
	Seq Seq

	Poll              bool // asks for an NRStatus
	PollAssistance    bool // asks for an NRAssistance
	PollOutOfSequence bool // asks for NRStatus.DeliveredRanges
	Retransmission    bool // the PDCP PDU has been sent before
	UserDataExists    bool // the host has data for the bearer

	Flush           wire.Opt[PDCPSN] // discard up to and including this PDU
	Discard         []Block          // discard these; at most 244
	ReportDelivered wire.Opt[PDCPSN] // report once this PDU is delivered
}

// Container returns [wire.ExtNRRAN].
func (*NRUserData) Container() wire.ExtensionType { return wire.ExtNRRAN }

// Parse sets f from the content of a container, reusing its slice.
func (f *NRUserData) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a, b := field.Get[uint8](&r, 8), field.Get[uint8](&r, 8)
	if a>>4 != typeUserData {
		return errType
	}
	f.Poll, f.PollOutOfSequence, f.UserDataExists = a&0x01 != 0, b&0x10 != 0, b&0x04 != 0
	f.PollAssistance, f.Retransmission = b&0x02 != 0, b&0x01 != 0
	f.Seq = field.Get[Seq](&r, 24)
	field.GetIf(&r, &f.Flush, a&0x02, 24)
	f.Discard = f.Discard[:0]
	for range count(&r, a&0x04) {
		f.Discard = append(f.Discard, Block{field.Get[PDCPSN](&r, 24), field.Get[uint8](&r, 8)})
	}
	field.GetIf(&r, &f.ReportDelivered, b&0x08, 24)
	return parsed(&r)
}

// Append implements [wire.Frame].
func (f *NRUserData) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.B = append(w.B,
		typeUserData<<4|field.Flag(len(f.Discard) > 0, 0x04)|field.Flag(f.Flush.Valid, 0x02)|field.Flag(f.Poll, 0x01),
		field.Flag(f.PollOutOfSequence, 0x10)|field.Flag(f.ReportDelivered.Valid, 0x08)|field.Flag(f.UserDataExists, 0x04)|
			field.Flag(f.PollAssistance, 0x02)|field.Flag(f.Retransmission, 0x01))
	field.Put(&w, "Seq", f.Seq, 24)
	field.PutIf(&w, "Flush", f.Flush, 18)
	putCount(&w, "Discard", len(f.Discard), maxBlocks)
	for _, block := range f.Discard {
		w.Check("Discard", block.Size > 0)
		field.Put(&w, "Discard", block.First, 18)
		w.B = append(w.B, block.Size)
	}
	field.PutIf(&w, "ReportDelivered", f.ReportDelivered, 24)
	return finish(&w)
}

// A Cause is an event on the radio link.
type Cause uint8

// The causes of TS 38.425 §5.5.3.23.
const (
	CauseUnknown Cause = iota
	Outage
	Resume
	UplinkOutage
	DownlinkOutage
	UplinkResume
	DownlinkResume
)

// NRStatus is a DL DATA DELIVERY STATUS frame (TS 38.425 §5.5.2.2).
type NRStatus struct {
	Buffer uint32           // desired buffer size in bytes; zero means stop
	Rate   wire.Opt[uint32] // desired bytes per second
	Lost   []Range[Seq]     // at most 161
	Cause  wire.Opt[Cause]
	Final  bool // this is the last report

	// The highest PDU delivered in sequence, and the highest given to the lower
	// layers: first among new PDUs, then among retransmitted ones.
	Delivered, Transmitted                wire.Opt[PDCPSN]
	DeliveredRetransmitted, Retransmitted wire.Opt[PDCPSN]
	DeliveredRanges                       []Range[PDCPSN] // delivered out of sequence

	PollSeq       wire.Opt[Seq]    // of the frame that asked for this report
	FeedbackDelay wire.Opt[uint32] // milliseconds since that frame came
}

// Container returns [wire.ExtNRRAN].
func (*NRStatus) Container() wire.ExtensionType { return wire.ExtNRRAN }

// Parse sets f from the content of a container, reusing its slices.
func (f *NRStatus) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a, b := field.Get[uint8](&r, 8), field.Get[uint8](&r, 8)
	if a>>4 != typeStatus {
		return errType
	}
	f.Final = a&0x02 != 0
	f.Buffer = field.Get[uint32](&r, 32)
	field.GetIf(&r, &f.Rate, b&0x08, 32)
	f.Lost = getRanges(&r, f.Lost, a&0x01, 24)
	field.GetIf(&r, &f.Delivered, a&0x04, 24)
	field.GetIf(&r, &f.Transmitted, a&0x08, 24)
	field.GetIf(&r, &f.Cause, b&0x01, 8)
	field.GetIf(&r, &f.DeliveredRetransmitted, b&0x02, 24)
	field.GetIf(&r, &f.Retransmitted, b&0x04, 24)
	f.DeliveredRanges = getRanges(&r, f.DeliveredRanges, b&0x10, 24)
	field.GetIf(&r, &f.PollSeq, b&0x20, 24)
	field.GetIf(&r, &f.FeedbackDelay, b&0x40, 32)
	return parsed(&r)
}

// Append implements [wire.Frame].
func (f *NRStatus) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.B = append(w.B,
		typeStatus<<4|field.Flag(f.Transmitted.Valid, 0x08)|field.Flag(f.Delivered.Valid, 0x04)|
			field.Flag(f.Final, 0x02)|field.Flag(len(f.Lost) > 0, 0x01),
		field.Flag(f.FeedbackDelay.Valid, 0x40)|field.Flag(f.PollSeq.Valid, 0x20)|field.Flag(len(f.DeliveredRanges) > 0, 0x10)|
			field.Flag(f.Rate.Valid, 0x08)|field.Flag(f.Retransmitted.Valid, 0x04)|
			field.Flag(f.DeliveredRetransmitted.Valid, 0x02)|field.Flag(f.Cause.Valid, 0x01))
	field.Put(&w, "Buffer", f.Buffer, 32)
	field.PutIf(&w, "Rate", f.Rate, 32)
	putRanges(&w, "Lost", f.Lost, maxLostRanges, 24)
	field.PutIf(&w, "Delivered", f.Delivered, 18)
	field.PutIf(&w, "Transmitted", f.Transmitted, 18)
	field.PutIf(&w, "Cause", f.Cause, 8)
	field.PutIf(&w, "DeliveredRetransmitted", f.DeliveredRetransmitted, 18)
	field.PutIf(&w, "Retransmitted", f.Retransmitted, 18)
	putRanges(&w, "DeliveredRanges", f.DeliveredRanges, maxList, 18)
	field.PutIf(&w, "PollSeq", f.PollSeq, 24)
	field.PutIf(&w, "FeedbackDelay", f.FeedbackDelay, 32)
	return finish(&w)
}

// A QualityKind says what a [Quality] measures.
type QualityKind uint8

// The assistance information types of TS 38.425.
const (
	QualityUnknown QualityKind = iota
	MeanCQI
	MeanHARQFailures
	MeanHARQRetransmissions
	DownlinkQualityIndex
	UplinkQualityIndex
	PowerHeadroom
	MeanHARQTransmissions
)

// A Quality is one item of radio quality assistance information.
type Quality struct {
	Kind  QualityKind
	Value []byte // after parsing, a view of the frame
}

// NRAssistance is an ASSISTANCE INFORMATION DATA frame (TS 38.425 §5.5.2.3).
type NRAssistance struct {
	Duplicate wire.Opt[bool] // whether the peer suggests PDCP duplication
	Quality   []Quality

	UplinkDelay, DownlinkDelay           wire.Opt[uint32] // milliseconds
	UplinkCongestion, DownlinkCongestion wire.Opt[uint16] // hundredths of a percent
}

// Container returns [wire.ExtNRRAN].
func (*NRAssistance) Container() wire.ExtensionType { return wire.ExtNRRAN }

// Parse sets f from the content of a container, reusing its slice.
func (f *NRAssistance) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a, b := field.Get[uint8](&r, 8), field.Get[uint8](&r, 8)
	if a>>4 != typeNRAssistance {
		return errType
	}
	f.Duplicate = wire.Opt[bool]{}
	if a&0x08 != 0 {
		f.Duplicate = wire.Some(b&0x01 != 0)
	}
	f.Quality = f.Quality[:0]
	for range count(&r, a&0x04) {
		f.Quality = append(f.Quality, Quality{field.Get[QualityKind](&r, 8), r.Bytes(int(field.Get[uint8](&r, 8)))})
	}
	field.GetIf(&r, &f.UplinkDelay, a&0x02, 32)
	field.GetIf(&r, &f.DownlinkDelay, a&0x01, 32)
	field.GetIf(&r, &f.UplinkCongestion, b&0x04, 16)
	field.GetIf(&r, &f.DownlinkCongestion, b&0x02, 16)
	return parsed(&r)
}

// Append implements [wire.Frame].
func (f *NRAssistance) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.B = append(w.B,
		typeNRAssistance<<4|field.Flag(f.Duplicate.Valid, 0x08)|field.Flag(len(f.Quality) > 0, 0x04)|
			field.Flag(f.UplinkDelay.Valid, 0x02)|field.Flag(f.DownlinkDelay.Valid, 0x01),
		field.Flag(f.UplinkCongestion.Valid, 0x04)|field.Flag(f.DownlinkCongestion.Valid, 0x02)|
			field.Flag(f.Duplicate.Valid && f.Duplicate.Value, 0x01))
	putCount(&w, "Quality", len(f.Quality), maxList)
	for _, q := range f.Quality {
		w.Check("Quality", len(q.Value) <= 0xff)
		w.B = append(append(w.B, byte(q.Kind), byte(len(q.Value))), q.Value...)
	}
	field.PutIf(&w, "UplinkDelay", f.UplinkDelay, 32)
	field.PutIf(&w, "DownlinkDelay", f.DownlinkDelay, 32)
	field.PutIf(&w, "UplinkCongestion", f.UplinkCongestion, 16)
	field.PutIf(&w, "DownlinkCongestion", f.DownlinkCongestion, 16)
	return finish(&w)
}
