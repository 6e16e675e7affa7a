package link

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/stack"
)

// A captureFile is a capture that is never more than a second behind, so it
// can be read while tnl runs and after tnl was killed.
type captureFile struct {
	*stack.Capture
	file *os.File
	stop chan struct{}
}

// createCapture returns, for an empty path, one whose Capture is nil.
func createCapture(path string) (captureFile, error) {
	if path == "" {
		return captureFile{}, nil
	}
	file, err := os.Create(path)
	if err != nil {
		return captureFile{}, cli.Remedyf(fmt.Errorf("capture: %w", err), "name a file that this user may write")
	}
	capture, err := stack.NewCapture(file)
	if err != nil {
		return captureFile{}, errors.Join(err, file.Close())
	}
	c := captureFile{capture, file, make(chan struct{})}
	go c.flushOften()
	return c, nil
}

func (c captureFile) flushOften() {
	for tick := time.Tick(time.Second); ; {
		select {
		case <-tick:
			_ = c.Flush() // the node's Close reports it
		case <-c.stop:
			return
		}
	}
}

// close follows the node's Close, which flushes.
func (c captureFile) close() error {
	if c.file == nil {
		return nil
	}
	c.stop <- struct{}{}
	return c.file.Close()
}
