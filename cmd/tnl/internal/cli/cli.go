// Package cli is how every tnl command reports: an event is a line, and a
// failure is one line with the cause and the remedy, and an exit status.
package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

// The exit statuses.
const (
	ExitDone   = 0
	ExitFailed = 1
	ExitUsage  = 2
)

type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// Usagef returns an error, formatted like [fmt.Errorf], that blames the
// command line.
func Usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Remedyf adds to err what the user can do about it. It leaves alone a nil
// error, and one that has a remedy already: here as in the library, an error
// reads "cause; remedy".
func Remedyf(err error, format string, args ...any) error {
	if err == nil || strings.Contains(err.Error(), "; ") {
		return err
	}
	return fmt.Errorf("%w; %s", err, fmt.Sprintf(format, args...))
}

// Report prints err, if any, as the last word of command, and returns the
// exit status.
func Report(w io.Writer, command string, err error) int {
	if err == nil {
		return ExitDone
	}
	status := ExitFailed
	if errors.As(err, new(usageError)) {
		status = ExitUsage
		err = Remedyf(err, "see '%s --help'", command)
	}
	// Joined errors are a line each, and each line stands alone.
	for line := range strings.Lines(strings.TrimSpace(err.Error())) {
		fmt.Fprintf(w, "%s: %s\n", command, strings.TrimSuffix(line, "\n"))
	}
	return status
}
