package scenario

import "github.com/tnlstack/tnl/sctp"

var (
	eventShutdown = newEventKind("shutdown")
	eventAbort    = newEventKind("abort")
)

type shutdownAction struct {
	Traffic name `yaml:"shutdown"`
}

func (a *shutdownAction) prepare(r *run) (func(), error) {
	return r.endAssociation(a.Traffic, eventShutdown, "shuts down", (*sctp.Conn).StartShutdown)
}

type abortAction struct {
	Traffic name `yaml:"abort"`
}

func (a *abortAction) prepare(r *run) (func(), error) {
	return r.endAssociation(a.Traffic, eventAbort, "aborts", func(c *sctp.Conn) { c.Abort("as the scenario says") })
}

// endAssociation returns the action by which a sender ends its association.
func (r *run) endAssociation(n name, kind eventKind, verb string, end func(*sctp.Conn)) (func(), error) {
	t, err := trafficNamed[*sctpTraffic](r, n, "sctp")
	return func() {
		if e := t.sender; e.conn != nil && e.local.Up() {
			r.log(kind, e.local.Node, "%s the association of %v", verb, n)
			end(e.conn)
		}
	}, err
}
