package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/scenario"
	"github.com/tnlstack/tnl/cmd/tnl/internal/trace"
	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/stack"
)

type simFlags struct {
	seed        uint64
	pcap, html  string
	list, print bool
}

func newSimCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim [SCENARIO|FILE]",
		Short: "Run a scenario on a simulated network",
		Long: `Run a built-in scenario, or one from a YAML file, inside this process and on a
virtual clock. It needs no privilege, and one seed always gives the same run.
The default is "` + scenario.Default + `". docs/scenarios.md describes the files.

The exit status is 1 if an expectation fails, and 2 if the file has a mistake.`,
		Example: `  tnl sim
  tnl sim --list
  tnl sim failover --seed 7 --pcap run.pcap --html run.html
  tnl sim failover --print > mine.yaml && tnl sim mine.yaml`,
		Args: func(cmd *cobra.Command, args []string) error {
			if f.list {
				return positional()(cmd, args)
			}
			return positional()(cmd, args[min(len(args), 1):])
		},
		ValidArgsFunction: cobra.FixedCompletions(scenario.Names(), cobra.ShellCompDirectiveDefault),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := append(args, scenario.Default)[0]
			switch {
			case f.list:
				return listScenarios(cmd)
			case f.print:
				return printScenario(cmd, name)
			}
			return f.run(cmd, name)
		},
	}
	cmd.Flags().Uint64Var(&f.seed, "seed", 0, "use seed `N` in place of the scenario's own")
	cmd.Flags().StringVar(&f.pcap, "pcap", "", "write every packet to `FILE`, for Wireshark")
	cmd.Flags().StringVar(&f.html, "html", "", "write a page with a message ladder and plots to `FILE`")
	cmd.Flags().BoolVar(&f.list, "list", false, "list the built-in scenarios")
	cmd.Flags().BoolVar(&f.print, "print", false, "print a built-in scenario's file, to start your own from")
	for _, other := range []string{"seed", "pcap", "html"} {
		cmd.MarkFlagsMutuallyExclusive("list", "print", other)
	}
	return cmd
}

func listScenarios(cmd *cobra.Command) error {
	type entry struct {
		Name  string `json:"name"`
		Title string `json:"title"`
	}
	var entries []entry
	for _, name := range scenario.Names() {
		s, err := scenario.Load(name)
		if err != nil {
			return err
		}
		entries = append(entries, entry{name, string(s.Title)})
	}
	if wantsJSON(cmd) {
		return printJSON(cmd, entries)
	}
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	for _, e := range entries {
		fmt.Fprintf(w, "%s\t%s\n", e.Name, e.Title)
	}
	return w.Flush()
}

func printScenario(cmd *cobra.Command, name string) error {
	source := scenario.Source(name)
	if source == nil {
		return cli.Usagef("%w", yamlfile.Unknown("scenario", name, scenario.Names()))
	}
	_, err := cmd.OutOrStdout().Write(source)
	return err
}

func loadScenario(name string) (*scenario.Scenario, error) {
	s, err := scenario.Load(name)
	switch _, mistake := errors.AsType[*yamlfile.Error](err); {
	case err == nil:
		return s, nil
	case mistake:
		return nil, cli.Remedyf(cli.Usagef("%w", err), "see docs/scenarios.md")
	case errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(name, `./\`):
		return nil, cli.Usagef("%w", yamlfile.Unknown("scenario", name, scenario.Names()))
	}
	return nil, cli.Remedyf(cli.Usagef("%w", err), "name a scenario file, or one from 'tnl sim --list'")
}

func (f *simFlags) run(cmd *cobra.Command, name string) error {
	s, err := loadScenario(name)
	if err != nil {
		return err
	}
	if !cmd.Flags().Changed("seed") {
		f.seed = s.Seed
	}
	t, err := f.record(cmd, name, s)
	if err != nil {
		return err
	}
	if wantsJSON(cmd) {
		err = printJSON(cmd, t)
	} else {
		err = t.WriteText(cmd.OutOrStdout())
	}
	for _, v := range t.Expectations {
		if !v.Passed {
			return cli.Remedyf(fmt.Errorf("%s:%d: expectation failed: %s", name, v.Line, v.Text),
				"replay it with --seed %d, and add --html FILE to see why", t.Seed)
		}
	}
	return err
}

// record runs the scenario and writes the files that the flags ask for. They
// are made first, so that a wrong path does not cost a long run.
func (f *simFlags) record(cmd *cobra.Command, name string, s *scenario.Scenario) (t *trace.Trace, err error) {
	taken := []string{name}
	var pcap, html *os.File
	for _, out := range []struct {
		path string
		file **os.File
	}{{f.pcap, &pcap}, {f.html, &html}} {
		if out.path == "" {
			continue
		}
		if *out.file, err = createOutput(out.path, taken); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, (*out.file).Close()) }()
		taken = append(taken, out.path)
	}
	options := scenario.Options{Seed: f.seed, Detail: html != nil}
	if pcap != nil {
		if options.Capture, err = stack.NewCapture(pcap); err != nil {
			return nil, err
		}
	}
	if t, err = s.Run(cmd.Context(), options); err == nil && html != nil {
		err = t.WriteHTML(html)
	}
	return t, err
}

// createOutput creates path, unless it is the same file as one of those taken.
func createOutput(path string, taken []string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		for _, other := range taken {
			if otherInfo, err := os.Stat(other); err == nil && os.SameFile(info, otherInfo) {
				return nil, cli.Remedyf(cli.Usagef("writing %s would overwrite %s", path, other), "choose another name")
			}
		}
	}
	file, err := os.Create(path)
	return file, cli.Remedyf(err, "choose a path that you can write to")
}
