package cli

import (
	"io"
	"os"
	"sync"
	"time"
)

// A Progress is a line at the foot of a terminal that is redrawn in place.
// Lines written to it go above that. Away from a terminal it only passes them on.
type Progress struct {
	w        io.Writer
	terminal bool
	stop     chan struct{}

	mu    sync.Mutex
	drawn bool
}

// NewProgress returns a Progress on w that shows nothing yet.
func NewProgress(w io.Writer) *Progress {
	p := &Progress{w: w, stop: make(chan struct{})}
	if f, ok := w.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		info, err := f.Stat()
		p.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return p
}

// Start shows what line returns, a few times a second, until [Progress.Stop].
func (p *Progress) Start(line func() string) {
	go func() {
		for tick := time.Tick(250 * time.Millisecond); ; {
			select {
			case <-tick:
				if p.terminal {
					_, _ = p.write([]byte(line()), true) // only for show
				}
			case <-p.stop:
				return
			}
		}
	}()
}

// Stop removes the line.
func (p *Progress) Stop() {
	p.stop <- struct{}{}
	_, _ = p.Write(nil) // only for show
}

func (p *Progress) Write(lines []byte) (int, error) { return p.write(lines, false) }

func (p *Progress) write(text []byte, inPlace bool) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.drawn {
		_, _ = io.WriteString(p.w, "\r\x1b[K") // the next write fails too
	}
	p.drawn = inPlace
	return p.w.Write(text)
}
