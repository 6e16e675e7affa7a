package link

import (
	"testing"

	"github.com/tnlstack/tnl/stack/host"
)

func TestNoOffloadsReachesTheLink(t *testing.T) {
	cfg := Config{NoOffloads: true}
	if err := cfg.Spec.Set("udp"); err != nil {
		t.Fatal(err)
	}
	n, err := Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	if o := n.backend.(*host.Host).Offloads(); o.GSO || o.GRO {
		t.Errorf("offloads %+v", o)
	}
}
