package sctp

// A watcher is a function given to Notify.
type watcher struct {
	f   func()
	due bool
}

// watch sets w's function, which is due at once if there is something to read.
func (p *port) watch(w *watcher, f func(), readable bool) {
	if w.f = f; readable {
		p.alert(w)
		p.settle()
	}
}

func (p *port) alert(w *watcher) {
	if w.f != nil && !w.due {
		w.due = true
		p.due.Push(w)
	}
}

// settle acts on what the engine has to say after a call by the application,
// into which it does not call back. It may release the lock for a while.
func (p *port) settle() {
	p.flush()
	if p.due.Len() > 0 && !p.notifying {
		p.settleSoon()
	}
}

// settleAndNotify is settle for inputs that are not the application's.
func (p *port) settleAndNotify() {
	p.flush()
	for p.due.Len() > 0 && !p.notifying {
		w := p.due.Pop()
		if w.due = false; w.f != nil {
			p.call(w.f)
		}
	}
}

func (p *port) call(f func()) {
	p.notifying = true
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		p.notifying = false
	}()
	f()
}
