package nodeconfig

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
)

// ErrInvalid is wrapped by the errors for a request that is wrong in itself.
var ErrInvalid = errors.New("invalid")

// ParseTunnel reads the JSON of a tunnel with that name, for the node that c describes.
func (c *Config) ParseTunnel(name string, body []byte) (t Tunnel, err error) {
	var k checker
	if k.decodeJSON(body, &t) && k.nameFromURL(t.Pos, &t.Name, name) {
		k.tunnel(&t, c)
	}
	return t, k.requestErr("tunnel")
}

// ParseNeighbour is [Config.ParseTunnel] for a neighbour.
func (c *Config) ParseNeighbour(name string, body []byte) (n Neighbour, err error) {
	var k checker
	if k.decodeJSON(body, &n) && k.nameFromURL(n.Pos, &n.Name, name) {
		k.neighbour(&n, c)
	}
	return n, k.requestErr("neighbour")
}

// CheckEntries checks c's tunnels and neighbours against the rest of it, which
// after [Config.Reloaded] may be of another file.
func (c *Config) CheckEntries() error {
	var k checker
	for _, t := range c.Tunnels {
		k.tunnel(&t, c)
	}
	for _, n := range c.Neighbours {
		k.neighbour(&n, c)
	}
	return k.err()
}

// decodeJSON reads JSON as the YAML that it also is, and so by the file's
// rules: a TEID may be "0x2a", and an unknown key gets a suggestion.
func (k *checker) decodeJSON(body []byte, into any) bool {
	var (
		compact bytes.Buffer
		file    struct {
			Body yamlfile.Value `yaml:"body"`
		}
	)
	err := json.Compact(&compact, bytes.TrimPrefix(body, []byte("\ufeff")))
	if err != nil {
		err = fmt.Errorf("the body is not JSON: %w", err)
	} else if err = yamlfile.Decode("", fmt.Appendf(nil, `{"version":%d,"body":%s}`, Version, &compact), Version, &file); err == nil {
		err = file.Body.Decode(into)
	}
	if err != nil {
		k.errs = append(k.errs, err)
	}
	return err == nil
}

func (k *checker) nameFromURL(at yamlfile.Pos, name *string, inURL string) bool {
	*name = cmp.Or(*name, inURL)
	return k.require(*name == inURL, at, "name", "it differs from the one in the URL; leave it out")
}

func (k *checker) requestErr(kind string) error {
	if len(k.errs) == 0 {
		return nil
	}
	// A request has no file, and is all on one line.
	return fmt.Errorf("%w %s: %s", ErrInvalid, kind, strings.ReplaceAll(k.err().Error(), ":1: ", ""))
}
