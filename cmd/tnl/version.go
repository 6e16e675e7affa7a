package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// A build says where this binary came from.
type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func thisBuild() build {
	b := build{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return b
	}
	if info.Main.Version != "" {
		b.Version = info.Main.Version
	}
	for _, s := range info.Settings {
		if s.Key == "vcs.revision" {
			b.Commit = s.Value
		}
	}
	return b
}

func (b build) String() string {
	s := fmt.Sprintf("tnl %s %s %s", b.Version, b.Go, b.Platform)
	if b.Commit != "" {
		s += fmt.Sprintf(" commit %.12s", b.Commit)
	}
	return s
}

// addVersion gives root a --version that, unlike cobra's, honours --json.
func addVersion(root *cobra.Command) {
	asked := root.Flags().Bool("version", false, "print the version and how it was built")
	otherwise := root.RunE
	root.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case !*asked:
			return otherwise(cmd, args)
		case wantsJSON(cmd):
			return printJSON(cmd, thisBuild())
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), thisBuild())
		return err
	}
}
