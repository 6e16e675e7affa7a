package loglimit

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodIsCountedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		h := New(slog.NewTextHandler(&out, nil))
		log := slog.New(h)
		for i := range 1000 {
			log.With("peer", i).Warn("flood")
		}
		log.Warn("other")
		time.Sleep(time.Second)
		log.Warn("flood")
		log.Warn("flood")
		text := out.String()
		if strings.Count(text, "flood") != burst+1 || !strings.Contains(text, "other") ||
			!strings.HasSuffix(text, "suppressed=980\n") || h.Suppressed() != 981 {
			t.Errorf("suppressed %d, and logged:\n%s", h.Suppressed(), text)
		}
	})
}
