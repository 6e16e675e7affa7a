package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNodeExamplePassesItsCheck(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "node.yaml")
	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	example := runTNL(t, "node", "--example").stdout
	write(example)
	if o := runTNL(t, "node", "--config", path, "--check"); o.status != 0 || !strings.Contains(o.stdout, "port: 38422") {
		t.Errorf("got %+v", o)
	}
	if o := runTNL(t, "node", "--config", path, "--check", "--json"); !strings.HasPrefix(o.stdout, `{"version":1,"link":"udp:9899"`) {
		t.Errorf("got %+v", o)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("the check left %v", left)
	}
	write(strings.Replace(example, "tunnels:", "tunels:", 1))
	runTNL(t, "node", "--config", path, "--check").wantError(t, 1, path+":", `did you mean "tunnels"?`)
	runTNL(t, "node", "status", "--config", path).wantError(t, 1, "no node is running on "+filepath.Join(dir, "control.sock"))
}

func TestNodeUsage(t *testing.T) {
	runTNL(t, "node").wantError(t, 2, "missing --config", "--example")
	runTNL(t, "node", "--example", "--check").wantError(t, 2, "--example")
	runTNL(t, "node", "staus").wantError(t, 2, "try 'tnl node status'")
	runTNL(t, "node", "--config", filepath.Join(t.TempDir(), "absent")).wantError(t, 1, "absent", "--example")
}
