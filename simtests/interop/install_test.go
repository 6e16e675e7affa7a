//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

const libraryUser = `package main

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	_ "github.com/tnlstack/tnl/gtpu"
	"github.com/tnlstack/tnl/sctp"
	"github.com/tnlstack/tnl/stack"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ctx, addr := context.Background(), sctp.MustParseAddr("192.0.2.1:36422")
	node := must(stack.New(stack.Config{Addrs: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}}))
	ln := must(sctp.Listen(node, addr, sctp.Config{}))
	must(must(sctp.Dial(ctx, node, sctp.Addr{}, addr, sctp.Config{})).Write([]byte("hello")))
	buf := make([]byte, 100)
	fmt.Printf("%s\n", buf[:must(must(ln.Accept()).Read(buf))])
}
`

// The files of this checkout become a tagged release in a git repository, which
// git is told to take for the public one. The namespace has no network, and the
// module cache is a new one, fed from the files in the usual one.
func TestInstallFromAGitURL(t *testing.T) {
	t.Parallel()
	const module, version = "github.com/tnlstack/tnl", "v0.0.1"
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "main.go"), []byte(libraryUser), 0o644); err != nil {
		t.Fatal(err)
	}
	lab.Run(t, "go", "mod", "download")
	env := fmt.Sprintf(`
		export GOPROXY=file://$(go env GOMODCACHE)/cache/download GOFLAGS="$(go env GOFLAGS) -modcacherw"
		export GOMODCACHE=%[1]s/modules GOBIN=%[1]s/bin GOSUMDB=off GOPRIVATE=%[2]s
		export GIT_CONFIG_GLOBAL=%[1]s/gitconfig
		`, dir, module)
	ns := lab.NewNetns(t)
	ns.Sh(t, env+fmt.Sprintf(`
		git config --global url.file://%[1]s/release.insteadOf https://%[2]s
		git init --quiet --bare %[1]s/release
		cd ../..
		export GIT_DIR=%[1]s/release GIT_WORK_TREE=.
		git add --all
		git -c user.name=test -c user.email=test@example.com commit --quiet --message=release
		git tag %[3]s`, dir, module, version))
	env += "cd " + dir + "\n"

	// These compile, which can take longer than the lab's patience.
	compile := func(script string) string {
		out, err := ns.Command("sh", "-ec", env+script).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
		return string(out)
	}
	compile("go install " + module + "/cmd/tnl@" + version)
	if got := ns.Run(t, filepath.Join(dir, "bin", "tnl"), "--version"); !strings.HasPrefix(got, "tnl "+version+" go1.") {
		t.Errorf("--version says %q, want %s and the Go version", got, version)
	}

	compile(fmt.Sprintf(`mkdir user; mv main.go user; cd user
		go mod init example.com/user
		go get %[1]s/sctp@%[2]s %[1]s/gtpu@%[2]s
		go build`, module, version))
	user := filepath.Join(dir, "user", "user")
	if got := ns.Run(t, user); got != "hello\n" {
		t.Errorf("the library's user printed %q, want hello", got)
	}
	for _, unwanted := range []string{"cobra", "yaml", "prometheus", "pion"} {
		if strings.Contains(lab.Run(t, "go", "version", "-m", user), unwanted) {
			t.Errorf("a user of sctp and gtpu links %s", unwanted)
		}
	}
}

func TestBashCompletes(t *testing.T) {
	t.Parallel()
	const pressTab = `PATH=$1:$PATH COMP_LINE=$2 COMP_POINT=${#2}
		read -ra COMP_WORDS <<<"$2"
		COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		source /usr/share/bash-completion/bash_completion
		source <(tnl completion bash)
		__start_tnl
		echo "${COMPREPLY[@]}"`
	for typed, want := range map[string]string{
		"tnl doc":                  "doctor",
		"tnl sctp li":              "listen",
		"tnl sctp listen --ec":     "--echo",
		"tnl sctp dial --link hos": "host",
	} {
		if got := lab.Run(t, "bash", "-c", pressTab, "bash", filepath.Dir(lab.TNL(t)), typed); got != want+"\n" {
			t.Errorf("%q completes to %q, want %q", typed, got, want)
		}
	}
}
