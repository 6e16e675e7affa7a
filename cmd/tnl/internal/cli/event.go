package cli

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"time"
)

// Eventf prints something that has just happened, as one line with the time.
func Eventf(w io.Writer, format string, args ...any) {
	fmt.Fprintf(w, "%s %s\n", time.Now().Format("15:04:05.000"), fmt.Sprintf(format, args...))
}

// NewLogger returns a logger that prints what the library logs as events.
func NewLogger(w io.Writer) *slog.Logger { return slog.New(eventHandler{w: w}) }

type eventHandler struct {
	w     io.Writer
	attrs []slog.Attr
}

func (eventHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }

func (h eventHandler) Handle(_ context.Context, r slog.Record) error {
	line := r.Message
	for _, a := range slices.Concat(h.attrs, slices.Collect(r.Attrs)) {
		line += fmt.Sprintf("; %s: %v", a.Key, a.Value)
	}
	Eventf(h.w, "%s", line)
	return nil
}

func (h eventHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return eventHandler{h.w, slices.Concat(h.attrs, attrs)}
}

// WithGroup drops the name: a line for people has no need of it.
func (h eventHandler) WithGroup(string) slog.Handler { return h }
