package main

import (
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/tnlstack/tnl/cmd/tnl/internal/cli"
	"github.com/tnlstack/tnl/cmd/tnl/internal/control"
	"github.com/tnlstack/tnl/cmd/tnl/internal/daemon"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
)

func newNodeCommand() *cobra.Command {
	var (
		path           string
		check, example bool
	)
	cmd := &cobra.Command{
		Use:   "node (--config FILE [--check] | --example)",
		Short: "Run a node's whole transport from one file",
		Long: `Run a node's link, signalling neighbours and GTP-U tunnels in one process.
Applications in any language send and receive signalling on one Unix socket, and
change tunnels and neighbours by HTTP on another. docs/node.md is the reference.

SIGHUP reloads the file. SIGTERM shuts the associations down gracefully.`,
		Example: `  tnl node --example > node.yaml
  tnl node --config node.yaml --check
  tnl node --config node.yaml &
  tnl node status --config node.yaml`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) > 0:
				return runGroup(cmd, args)
			case example && (check || path != ""):
				return cli.Usagef("--example goes with neither --config nor --check")
			case example:
				_, err := io.WriteString(cmd.OutOrStdout(), nodeconfig.Example)
				return err
			case path == "":
				return cli.Remedyf(cli.Usagef("missing --config FILE"), "'tnl node --example' prints one to start from")
			case check:
				return adviseOnMissing(path, checkNodeConfig(cmd, path))
			}
			reload := make(chan os.Signal, 1)
			signal.Notify(reload, syscall.SIGHUP)
			defer signal.Stop(reload)
			return adviseOnMissing(path, daemon.Run(cmd.Context(), path, reload, cmd.ErrOrStderr()))
		},
	}
	addConfigFlag(cmd, &path, "the node's configuration `FILE`")
	cmd.Flags().BoolVar(&check, "check", false, "print the configuration as understood, or its mistakes, and start nothing")
	cmd.Flags().BoolVar(&example, "example", false, "print a commented configuration to start from")
	cmd.AddCommand(
		newNodeClientCommand("status", "Show a running node's associations, paths and tunnels", http.MethodGet,
			func(n *nodestate.Node) string { return n.Text(time.Now()) }),
		newNodeClientCommand("reload", "Have a running node read its file again, and show what changed", http.MethodPost,
			(*nodestate.Reload).Text),
	)
	return cmd
}

func addConfigFlag(cmd *cobra.Command, path *string, usage string) {
	cmd.Flags().StringVar(path, "config", "", usage)
	_ = cmd.MarkFlagFilename("config", "yaml", "yml") // it fails only for an unknown flag
}

func adviseOnMissing(path string, err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok && e.Path == path && errors.Is(e, fs.ErrNotExist) {
		return cli.Remedyf(err, "'tnl node --example' prints a file to start from")
	}
	return err
}

func checkNodeConfig(cmd *cobra.Command, path string) error {
	cfg, err := nodeconfig.Read(path)
	if err != nil {
		return err
	}
	if wantsJSON(cmd) {
		return printJSON(cmd, cfg)
	}
	text, err := cfg.YAML()
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}

// newNodeClientCommand returns a command that calls the route of its own name.
func newNodeClientCommand[T any](name, short, method string, text func(*T) string) *cobra.Command {
	var path, socket string
	cmd := &cobra.Command{
		Use:   name + " [--config FILE | --socket PATH]",
		Short: short,
		Args:  positional(),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if path != "" {
				if socket, err = nodeconfig.ControlSocket(path); err != nil {
					return err
				}
			}
			var raw json.RawMessage // which keeps the fields of a newer node
			if err := control.Call(cmd.Context(), socket, method, "/v1/"+name, &raw); err != nil {
				return err
			}
			if wantsJSON(cmd) {
				return printJSON(cmd, raw)
			}
			var result T
			if err = json.Unmarshal(raw, &result); err == nil {
				_, err = io.WriteString(cmd.OutOrStdout(), text(&result))
			}
			return err
		},
	}
	addConfigFlag(cmd, &path, "take the control socket from this `FILE`")
	cmd.Flags().StringVar(&socket, "socket", nodeconfig.DefaultControlSocket, "the control socket's `PATH`")
	cmd.MarkFlagsMutuallyExclusive("config", "socket")
	return cmd
}
