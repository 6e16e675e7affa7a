package cli

import (
	"errors"
	"strings"
	"testing"
)

func TestReport(t *testing.T) {
	cause := errors.New("cause")
	for _, c := range []struct {
		err    error
		status int
		want   string
	}{
		{Remedyf(nil, "remedy"), ExitDone, ""},
		{Remedyf(Remedyf(cause, "remedy"), "another"), ExitFailed, "tnl x: cause; remedy\n"},
		{Usagef("%w", cause), ExitUsage, "tnl x: cause; see 'tnl x --help'\n"},
		{Remedyf(Usagef("cause"), "remedy"), ExitUsage, "tnl x: cause; remedy\n"},
		{errors.Join(cause, cause), ExitFailed, "tnl x: cause\ntnl x: cause\n"},
	} {
		var got strings.Builder
		if status := Report(&got, "tnl x", c.err); status != c.status || got.String() != c.want {
			t.Errorf("got %d and %q, want %d and %q", status, got.String(), c.status, c.want)
		}
	}
}

func TestProgressIsErasedBeforeEachLine(t *testing.T) {
	var got strings.Builder
	p := NewProgress(&got)
	_, _ = p.write([]byte("10%"), true)
	_, _ = p.Write([]byte("event\n"))
	_, _ = p.Write([]byte("event\n"))
	if want := "10%\r\x1b[Kevent\nevent\n"; got.String() != want {
		t.Errorf("got %q, want %q", got.String(), want)
	}
}
