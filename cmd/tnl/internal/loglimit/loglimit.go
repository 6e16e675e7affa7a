// Package loglimit keeps a peer from filling the log.
package loglimit

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/tnlstack/tnl/internal/ratelimit"
)

const (
	// Each message gets this many lines at once, and then one a second.
	burst = 20
	// Messages are constants. Should there be more than this, the rest share a budget.
	maxMessages = 256
)

// A Handler limits each message apart, so that a flood of one cannot hide
// another. The next line to pass says how many were "suppressed" before it.
type Handler struct {
	slog.Handler
	*budgets
}

type budgets struct {
	start time.Time

	mu        sync.Mutex
	byMessage map[string]*budget
	total     uint64
}

type budget struct {
	ratelimit.Limiter
	suppressed uint64
}

// New returns a Handler in front of next.
func New(next slog.Handler) Handler {
	return Handler{next, &budgets{start: time.Now(), byMessage: map[string]*budget{}}}
}

// Handle passes r on, or counts it.
func (h Handler) Handle(ctx context.Context, r slog.Record) error {
	suppressed, ok := h.spend(r.Message)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Uint64("suppressed", suppressed))
	}
	return h.Handler.Handle(ctx, r)
}

func (b *budgets) spend(message string) (suppressed uint64, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byMessage[message] == nil && len(b.byMessage) >= maxMessages {
		message = ""
	}
	m := b.byMessage[message]
	if m == nil {
		m = &budget{Limiter: ratelimit.New(burst)}
		b.byMessage[message] = m
	}
	// A Limiter's burst is one second's worth, so its clock is slowed.
	if !m.Allow(time.Since(b.start) / burst) {
		m.suppressed++
		b.total++
		return 0, false
	}
	suppressed, m.suppressed = m.suppressed, 0
	return suppressed, true
}

// Suppressed returns how many lines were held back in all.
func (b *budgets) Suppressed() uint64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.total
}

// WithAttrs returns a Handler with the same budgets.
func (h Handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return Handler{h.Handler.WithAttrs(attrs), h.budgets}
}

// WithGroup returns a Handler with the same budgets.
func (h Handler) WithGroup(name string) slog.Handler {
	return Handler{h.Handler.WithGroup(name), h.budgets}
}
