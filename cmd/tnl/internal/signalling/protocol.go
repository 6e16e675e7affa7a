package signalling

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/sctp/bearer"
)

// These are the headers of docs/node.md. They are kept for good.

type frameType string

// Requests.
const (
	typeSend    frameType = "send"
	typeRelease frameType = "release"
	typeReceive frameType = "receive"
	typeAck     frameType = "ack"
)

// The greeting, and replies.
const (
	typeHello frameType = "hello"
	typeOK    frameType = "ok"
	typeError frameType = "error"
)

// Deliveries, which answer typeReceive.
const (
	typeMessage         frameType = "message"
	typeUndelivered     frameType = "undelivered"
	typeUEsAffected     frameType = "ues_affected"
	typeUp              frameType = "up"
	typeDown            frameType = "down"
	typeRemoved         frameType = "removed"
	typeAssociationUp   frameType = "association_up"
	typeAssociationDown frameType = "association_down"
	typePath            frameType = "path"
	typeCongested       frameType = "congested"
	typeUncongested     frameType = "uncongested"
	typeNotice          frameType = "notice"
)

type request struct {
	Type      frameType       `json:"type"`
	Neighbour string          `json:"neighbour"`
	Interface string          `json:"interface"`
	UE        *uint64         `json:"ue"`
	Priority  bearer.Priority `json:"priority"`
	Last      bool            `json:"last"`
	NoWait    bool            `json:"no_wait"`
	Max       uint16          `json:"max"`
}

func (r request) ue() bearer.UE {
	if r.UE == nil {
		return bearer.UE{}
	}
	return bearer.ForUE(*r.UE)
}

type reply struct {
	Type    frameType `json:"type"`
	Version int       `json:"version,omitzero"`
	Code    code      `json:"code,omitzero"`
	Error   string    `json:"error,omitzero"`
}

type delivery struct {
	Type        frameType            `json:"type"`
	Neighbour   string               `json:"neighbour"`
	Interface   string               `json:"interface"`
	Association bearer.AssociationID `json:"association,omitzero"`
	Stream      *sctp.StreamID       `json:"stream,omitzero"`
	UE          *uint64              `json:"ue,omitzero"`
	UEs         []uint64             `json:"ues,omitempty"`
	Sent        bool                 `json:"sent,omitzero"`
	Dialled     bool                 `json:"dialled,omitzero"`
	Restarted   bool                 `json:"restarted,omitzero"`
	Cause       string               `json:"cause,omitzero"`
	Address     netip.Addr           `json:"address,omitzero"`
	State       string               `json:"state,omitzero"`
	Again       bool                 `json:"again,omitzero"`
	More        bool                 `json:"more,omitzero"`

	payload []byte
	ends    *bearer.Neighbour // for a typeDown that no application has seen
}

// A code is what a program can tell errors apart by.
type code string

var (
	errUnknownNeighbour = errors.New("no such neighbour")
	errOtherReceiver    = errors.New("another connection is receiving; close that one first")
	errTooMany          = fmt.Errorf("there are %d connections already", maxSessions)
)

func replyTo(err error) reply {
	r := reply{Type: typeError}
	switch {
	case err == nil:
		return reply{Type: typeOK}
	case errors.Is(err, errUnknownNeighbour):
		r.Code = "unknown_neighbour"
	case errors.Is(err, bearer.ErrDown), errors.Is(err, net.ErrClosed), errors.Is(err, context.Canceled):
		r.Code = "down"
	case errors.Is(err, bearer.ErrWouldBlock):
		r.Code = "full"
	case errors.Is(err, errOtherReceiver), errors.Is(err, errTooMany):
		r.Code = "busy"
	default:
		r.Code = "invalid"
	}
	r.Error = fmt.Sprintf("%.500s", err) // it may quote the request
	return r
}
