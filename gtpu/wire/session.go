package wire

import "github.com/tnlstack/tnl/gtpu/internal/field"

// A QFI is a QoS flow identifier, from 0 to [MaxQFI].
type QFI uint8

// MaxQFI is the highest QoS flow identifier.
const MaxQFI QFI = 63

// PDU types of TS 38.415 §5.5.3.1, in the high nibble of the first octet.
const (
	downlinkSession = 0
	uplinkSession   = 1
)

var (
	errSessionType  = malformed("PDU Session Container holds another PDU type")
	errSessionShort = malformed("PDU Session Container is cut short")
)

// QFI returns the flow that the PDU Session Container names, in either direction.
func (e Extensions) QFI() (qfi QFI, ok bool) {
	if b := e.Find(ExtPDUSession); b != nil && b[0]>>4 <= uplinkSession {
		return QFI(b[1]) & MaxQFI, true
	}
	return 0, false
}

// A DownlinkSession is a DL PDU SESSION INFORMATION frame (TS 38.415
// §5.5.2.1). Forwarded data carries it in both directions.
type DownlinkSession struct {
	QFI    QFI
	RQI    bool        // reflective QoS indicator
	PPI    Opt[uint8]  // paging policy indicator, 0 to 7
	Sent   Opt[uint64] // NTP time of sending, for QoS monitoring
	Seq    Opt[uint32] // QFI sequence number, 24 bits
	MBSSeq Opt[uint32] // MBS QFI sequence number
}

// Container returns [ExtPDUSession].
func (*DownlinkSession) Container() ExtensionType { return ExtPDUSession }

// Parse sets f from the content of a container.
func (f *DownlinkSession) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a, b := field.Get[uint8](&r, 8), field.Get[uint8](&r, 8)
	if a>>4 != downlinkSession {
		return errSessionType
	}
	f.QFI, f.RQI = QFI(b)&MaxQFI, b&0x40 != 0
	field.GetIf(&r, &f.PPI, b&0x80, 8)
	f.PPI.Value >>= 5
	field.GetIf(&r, &f.Sent, a&0x08, 64)
	field.GetIf(&r, &f.Seq, a&0x04, 24)
	field.GetIf(&r, &f.MBSSeq, a&0x02, 32)
	if r.Short {
		return errSessionShort
	}
	return nil
}

// Append implements [Frame].
func (f *DownlinkSession) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.Check("QFI", f.QFI <= MaxQFI)
	w.B = append(w.B,
		downlinkSession<<4|field.Flag(f.Sent.Valid, 0x08)|field.Flag(f.Seq.Valid, 0x04)|field.Flag(f.MBSSeq.Valid, 0x02),
		field.Flag(f.PPI.Valid, 0x80)|field.Flag(f.RQI, 0x40)|byte(f.QFI))
	if f.PPI.Valid {
		w.Check("PPI", f.PPI.Value <= 7)
		w.B = append(w.B, f.PPI.Value<<5)
	}
	field.PutIf(&w, "Sent", f.Sent, 64)
	field.PutIf(&w, "Seq", f.Seq, 24)
	field.PutIf(&w, "MBSSeq", f.MBSSeq, 32)
	return finish(&w)
}

// Timestamps are the NTP times that answer a QoS monitoring packet.
type Timestamps struct {
	DownlinkSent, DownlinkReceived, UplinkSent uint64
}

// An UplinkSession is an UL PDU SESSION INFORMATION frame (TS 38.415 §5.5.2.2).
// Delays are in milliseconds, and congestion in hundredths of a percent.
type UplinkSession struct {
	QFI                QFI
	Times              Opt[Timestamps]
	DownlinkDelay      Opt[uint32]
	UplinkDelay        Opt[uint32]
	Seq                Opt[uint32] // QFI sequence number, 24 bits
	N3N9Delay          Opt[uint32]
	IncludesD1         Opt[bool] // whether UplinkDelay includes the UE's PDCP delay
	UplinkCongestion   Opt[uint16]
	DownlinkCongestion Opt[uint16]
}

// Container returns [ExtPDUSession].
func (*UplinkSession) Container() ExtensionType { return ExtPDUSession }

// Parse sets f from the content of a container.
func (f *UplinkSession) Parse(content []byte) error {
	r := field.Reader{Rest: content}
	a, b := field.Get[uint8](&r, 8), field.Get[uint8](&r, 8)
	if a>>4 != uplinkSession {
		return errSessionType
	}
	*f = UplinkSession{QFI: QFI(b) & MaxQFI}
	if a&0x08 != 0 {
		f.Times = Some(Timestamps{field.Get[uint64](&r, 64), field.Get[uint64](&r, 64), field.Get[uint64](&r, 64)})
	}
	field.GetIf(&r, &f.DownlinkDelay, a&0x04, 32)
	field.GetIf(&r, &f.UplinkDelay, a&0x02, 32)
	field.GetIf(&r, &f.Seq, a&0x01, 24)
	field.GetIf(&r, &f.N3N9Delay, b&0x80, 32)
	if b&0x40 != 0 {
		c := field.Get[uint8](&r, 8)
		// Flag octets of later releases come before the first one's fields.
		for more := c; more&0x80 != 0; {
			more = field.Get[uint8](&r, 8)
		}
		if c&0x01 != 0 {
			f.IncludesD1 = Some(field.Get[uint8](&r, 1) != 0)
		}
		field.GetIf(&r, &f.UplinkCongestion, c&0x02, 16)
		field.GetIf(&r, &f.DownlinkCongestion, c&0x04, 16)
	}
	if r.Short {
		return errSessionShort
	}
	return nil
}

// Append implements [Frame].
func (f *UplinkSession) Append(dst []byte) ([]byte, error) {
	w := field.NewWriter(dst)
	w.Check("QFI", f.QFI <= MaxQFI)
	c := field.Flag(f.IncludesD1.Valid, 0x01) | field.Flag(f.UplinkCongestion.Valid, 0x02) | field.Flag(f.DownlinkCongestion.Valid, 0x04)
	w.B = append(w.B,
		uplinkSession<<4|field.Flag(f.Times.Valid, 0x08)|field.Flag(f.DownlinkDelay.Valid, 0x04)|
			field.Flag(f.UplinkDelay.Valid, 0x02)|field.Flag(f.Seq.Valid, 0x01),
		field.Flag(f.N3N9Delay.Valid, 0x80)|field.Flag(c != 0, 0x40)|byte(f.QFI))
	if f.Times.Valid {
		field.Put(&w, "DownlinkSent", f.Times.Value.DownlinkSent, 64)
		field.Put(&w, "DownlinkReceived", f.Times.Value.DownlinkReceived, 64)
		field.Put(&w, "UplinkSent", f.Times.Value.UplinkSent, 64)
	}
	field.PutIf(&w, "DownlinkDelay", f.DownlinkDelay, 32)
	field.PutIf(&w, "UplinkDelay", f.UplinkDelay, 32)
	field.PutIf(&w, "Seq", f.Seq, 24)
	field.PutIf(&w, "N3N9Delay", f.N3N9Delay, 32)
	if c != 0 {
		w.B = append(w.B, c)
	}
	if f.IncludesD1.Valid {
		w.B = append(w.B, field.Flag(f.IncludesD1.Value, 0x01))
	}
	field.PutIf(&w, "UplinkCongestion", f.UplinkCongestion, 16)
	field.PutIf(&w, "DownlinkCongestion", f.DownlinkCongestion, 16)
	return finish(&w)
}

func finish(w *field.Writer) ([]byte, error) {
	b, bad := w.Finish()
	if bad != "" {
		return b, outOfRange(bad)
	}
	return b, nil
}
