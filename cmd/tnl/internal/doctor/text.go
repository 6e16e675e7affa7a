package doctor

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
)

// String lays the report out for people: two tables, and then the fixes.
func (r Report) String() string {
	var out strings.Builder
	p := r.Process
	fmt.Fprintf(&out, "As user %d with %s, on %s", p.UID, cmp.Or(strings.Join(p.Capabilities, " and "), "no network capability"), p.System)
	if p.Container {
		out.WriteString(" in a container")
	}
	out.WriteString(":\n\n")

	var fixes strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "LINK\tSCTP\tGTP-U\tDETAIL")
	for _, l := range r.Links {
		details := l.Causes
		if len(l.Offloads) > 0 {
			details = append(details[:len(details):len(details)], "offloads: "+strings.Join(l.Offloads, ", "))
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", l.Link, yesNo(l.SCTP), yesNo(l.GTPU), cmp.Or(strings.Join(details, "\n\t\t\t"), "-"))
		writeFixes(&fixes, "--link "+l.Link, l.Fixes)
	}
	if len(r.Settings) > 0 {
		fmt.Fprintln(table, "\nSETTING\tVALUE\tEFFECT")
	}
	for _, s := range r.Settings {
		fmt.Fprintf(table, "%s\t%s\t%s\n", s.Name, s.Value, cmp.Or(s.Effect, "fine"))
		writeFixes(&fixes, s.Name, s.Fixes)
	}
	table.Flush()
	return out.String() + fixes.String()
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// writeFixes puts each command on a line of its own, to be pasted as it is.
func writeFixes(out *strings.Builder, subject string, fixes []Fix) {
	if len(fixes) > 0 {
		fmt.Fprintf(out, "\nTo mend %s:\n", subject)
	}
	for _, f := range fixes {
		fmt.Fprintf(out, "  # %s\n", f.What)
		if f.Command != "" {
			fmt.Fprintf(out, "  %s\n", f.Command)
		}
	}
}
