package bearer

import "github.com/tnlstack/tnl/sctp"

func (e *Endpoint) ppid() sctp.PPID { return e.rules.ppid }

func (e *Endpoint) maxMessageSize() int { return e.cfg.SCTP.MaxMessageSize }

func (a *association) send(m sctp.Message) error {
	m.PPID = a.ep.ppid()
	return a.conn.TrySend(m)
}

// flushed reports whether all that was sent is acknowledged. If not, an event follows.
func (a *association) flushed() bool { return a.conn.TryFlush() == nil }

func (a *association) startShutdown() { a.conn.StartShutdown() }
