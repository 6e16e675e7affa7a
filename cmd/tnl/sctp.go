package main

import "github.com/spf13/cobra"

func newSCTPCommand() *cobra.Command {
	return newGroup("sctp", "Listen for or dial an SCTP association")
}
