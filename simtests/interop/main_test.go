//go:build interop && linux

// Package interop checks tnl against other people's stacks, in network
// namespaces. It needs root and the packages that .ci/run installs:
//
//	go test -tags interop ./simtests/interop
package interop

import (
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }
