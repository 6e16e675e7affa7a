package main

import (
	"encoding/json"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
)

func newRootCommand(stdin io.Reader, stdout, stderr io.Writer) *cobra.Command {
	root := newGroup("tnl", "SCTP and GTP-U in user space")
	root.Long = `tnl speaks SCTP, with multi-homing and restart, and GTP-U, with no kernel module.

"tnl sim" shows it at work and needs no privilege. "tnl doctor" tells which
links can carry its packets on this host.

Exit status: 0 done, 1 failed, 2 wrong usage.`
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().Bool("json", false, "print results as JSON on standard output")
	addVersion(root)

	root.AddCommand(newSimCommand())
	root.AddCommand(newSCTPCommand())
	root.AddCommand(newDoctorCommand())
	root.AddCommand(newGTPUCommand())
	root.AddCommand(newNodeCommand())

	// Left alone, cobra's own commands answer a wrong argument with status 0.
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE = cobra.ArbitraryArgs, runGroup
		case "help":
			cmd.RunE = runHelp
		}
	}
	return root
}

// newGroup returns a command that only holds subcommands.
func newGroup(name, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  cobra.ArbitraryArgs,
		RunE:  runGroup,
	}
	cmd.AddCommand(subcommands...)
	return cmd
}

// runGroup runs when no subcommand matched.
func runGroup(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	err := cli.Usagef("unknown command %q", args[0])
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return cli.Remedyf(err, "try '%s %s'", cmd.CommandPath(), near[0])
	}
	return cli.Remedyf(err, "see '%s --help'", cmd.CommandPath())
}

func runHelp(cmd *cobra.Command, args []string) error {
	topic, rest, err := cmd.Root().Find(args)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	topic.InitDefaultHelpFlag()
	return runGroup(topic, rest)
}

// positional requires exactly the named arguments, and names a missing one.
func positional(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return cli.Usagef("missing %s", strings.Join(names[len(args):], " "))
		case len(args) > len(names):
			return cli.Usagef("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// wantsJSON reports whether --json was given.
func wantsJSON(cmd *cobra.Command) bool {
	on, _ := cmd.Flags().GetBool("json") // the root defines it for all
	return on
}

// printJSON writes v as one line on standard output.
func printJSON(cmd *cobra.Command, v any) error {
	enc := json.NewEncoder(cmd.OutOrStdout())
	enc.SetEscapeHTML(false)
	return enc.Encode(v)
}
