package bearer

import (
	"fmt"
	"strings"

	"github.com/tnlstack/tnl/sctp"
)

// A Profile is an interface, with its port, its PPID and its rules.
type Profile uint8

const (
	// ProfileX2 is X2 between eNBs: one association for each pair, and port
	// 36422 at both ends.
	ProfileX2 Profile = iota
	// ProfileENDC is X2 between an eNB and an en-gNB. Associations can be
	// added, to any port but always from 36422.
	ProfileENDC
	// ProfileXn is between NG-RAN nodes. Associations can be added, and each
	// joins its interface with a configuration update.
	ProfileXn
	// ProfileS1 is a plain profile, for S1AP: one association, between any ports.
	ProfileS1
	// ProfileNG is the plain profile for NGAP.
	ProfileNG
	// ProfileF1 is the plain profile for F1AP.
	ProfileF1
	// ProfileE1 is the plain profile for E1AP.
	ProfileE1
)

type rules struct {
	name           string
	port           uint16
	ppid, dtlsPPID sctp.PPID
	fixedPorts     bool // TS 36.422 §7: the source port is the well-known one too
	several        bool // associations for one neighbour
	announces      bool // TS 38.422 §7: an added association starts with an update
	plain          bool
}

var profiles = [...]rules{
	ProfileX2:   {name: "x2", port: 36422, ppid: 27, fixedPorts: true},
	ProfileENDC: {name: "en-dc", port: 36422, ppid: 27, fixedPorts: true, several: true},
	ProfileXn:   {name: "xn", port: 38422, ppid: 61, dtlsPPID: 67, several: true, announces: true},
	ProfileS1:   {name: "s1", port: 36412, ppid: 18, plain: true},
	ProfileNG:   {name: "ng", port: 38412, ppid: 60, dtlsPPID: 66, plain: true},
	ProfileF1:   {name: "f1", port: 38472, ppid: 62, dtlsPPID: 68, plain: true},
	ProfileE1:   {name: "e1", port: 38462, ppid: 64, dtlsPPID: 69, plain: true},
}

func (p Profile) rules() rules {
	if int(p) >= len(profiles) {
		return rules{name: fmt.Sprintf("profile %d", uint8(p))}
	}
	return profiles[p]
}

// Port returns the well-known SCTP port.
func (p Profile) Port() uint16 { return p.rules().port }

// PPID returns the payload protocol identifier without DTLS.
func (p Profile) PPID() sctp.PPID { return p.rules().ppid }

// String returns "x2", "en-dc", "xn", "s1", "ng", "f1" or "e1".
func (p Profile) String() string { return p.rules().name }

// MarshalText returns [Profile.String].
func (p Profile) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads what [Profile.String] returns, in either case.
func (p *Profile) UnmarshalText(text []byte) error {
	var names []string
	for i, r := range profiles {
		if strings.EqualFold(r.name, string(text)) {
			*p = Profile(i)
			return nil
		}
		names = append(names, r.name)
	}
	return fmt.Errorf("%q is not a profile; use one of %s", text, strings.Join(names, ", "))
}
