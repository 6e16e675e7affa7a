// Package frame is the framing of the signalling socket:
//
//	4 bytes  length of the header, big-endian
//	4 bytes  length of the payload, big-endian
//	header   a JSON object
//	payload  a signalling message, or nothing
//
// docs/node.md gives the headers. The format is kept for good.
package frame

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// Version is sent in the greeting. Fields and types may be added without
// changing it.
const Version = 1

// The largest parts of a frame, in bytes.
const (
	MaxHeader  = 1 << 16
	MaxPayload = 1 << 20
)

const prefixLen = 8

// ErrTooLarge means that a length exceeds its limit. What follows it in the
// stream cannot be trusted to be a frame.
var ErrTooLarge = errors.New("frame is too large")

// A Frame is a header that is not decoded yet, and a payload.
type Frame struct {
	Header, Payload []byte
}

// Read returns the next frame. The error is io.EOF only between two frames.
func Read(r io.Reader) (Frame, error) {
	var prefix [prefixLen]byte
	if _, err := io.ReadFull(r, prefix[:]); err != nil {
		return Frame{}, err
	}
	header, payload := binary.BigEndian.Uint32(prefix[:]), binary.BigEndian.Uint32(prefix[4:])
	if err := checkLengths(uint64(header), uint64(payload)); err != nil {
		return Frame{}, err
	}
	b := make([]byte, header+payload)
	if _, err := io.ReadFull(r, b); errors.Is(err, io.EOF) {
		return Frame{}, io.ErrUnexpectedEOF
	} else if err != nil {
		return Frame{}, err
	}
	return Frame{b[:header:header], b[header:]}, nil
}

func checkLengths(header, payload uint64) error {
	if header > MaxHeader || payload > MaxPayload {
		return fmt.Errorf("%w: a header of %d bytes and a payload of %d, where %d and %d are the most; both lengths are big-endian",
			ErrTooLarge, header, payload, MaxHeader, MaxPayload)
	}
	return nil
}

// Decode fills the struct that into points to. A field that it lacks is an
// error, so that a misspelt "ue" cannot send a message on the wrong stream.
func (f Frame) Decode(into any) error {
	text := bytes.TrimSpace(f.Header)
	if !bytes.HasPrefix(text, []byte("{")) || !json.Valid(text) {
		return errors.New("the header is not a JSON object")
	}
	d := json.NewDecoder(bytes.NewReader(text))
	d.DisallowUnknownFields()
	err := d.Decode(into)
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("%s: expected %v, found %s", e.Field, e.Type.Kind(), e.Value)
	}
	return err
}

// Write writes one frame, in three pieces: give it a buffered writer.
func Write(w io.Writer, header any, payload []byte) error {
	text, err := json.Marshal(header)
	if err != nil {
		return err
	}
	if err := checkLengths(uint64(len(text)), uint64(len(payload))); err != nil {
		return err
	}
	var prefix [prefixLen]byte
	binary.BigEndian.PutUint32(prefix[:], uint32(len(text)))
	binary.BigEndian.PutUint32(prefix[4:], uint32(len(payload)))
	for _, part := range [][]byte{prefix[:], text, payload} {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
