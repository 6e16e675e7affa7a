package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/doctor"
	"github.com/tnlstack/tnl/cmd/tnl/internal/link"
)

func newDoctorCommand() *cobra.Command {
	var only link.Spec
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Tell which links work here, and how to mend the rest",
		Long: `Try each link as the current user. Print what works, why the rest does not,
and the commands that would mend it. The doctor sends no packet and leaves the
host as it was.

The exit status is 0 if a link that was tried carries both SCTP and GTP-U.`,
		Example: `  tnl doctor
  tnl doctor --link tun:n2 --json`,
		Args:              positional(),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			var specs []link.Spec
			if cmd.Flags().Changed("link") {
				specs = append(specs, only)
			}
			report := doctor.Examine(specs...)
			if wantsJSON(cmd) {
				err = printJSON(cmd, report)
			} else {
				_, err = fmt.Fprint(cmd.OutOrStdout(), report)
			}
			if err == nil && !report.Works() {
				err = cli.Remedyf(errors.New("no link that was tried carries both SCTP and GTP-U"), "apply one of the fixes")
			}
			return err
		},
	}
	addLinkFlag(cmd, &only, "try only this link")
	return cmd
}
