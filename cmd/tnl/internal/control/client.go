package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"time"
)

// Client returns an HTTP client whose every request goes to the socket.
func Client(socket string) *http.Client {
	return &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}}
}

// Call makes a request with no body, and decodes the answer into result.
func Call(ctx context.Context, socket, method, route string, result any) error {
	req, err := http.NewRequestWithContext(ctx, method, "http://node"+route, nil)
	if err != nil {
		return err
	}
	resp, err := Client(socket).Do(req)
	if dial, ok := errors.AsType[*net.OpError](err); ok && errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run this as the node's user", dial)
	} else if ok && dial.Op == "dial" {
		return fmt.Errorf("no node is running on %s (%w); start one, or name its socket with --config or --socket", socket, dial.Err)
	} else if err != nil {
		return fmt.Errorf("%w; check that %s is a node's control socket", err, socket)
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusOK {
		return json.NewDecoder(resp.Body).Decode(result)
	}
	f := failure{resp.Status}
	_ = json.NewDecoder(resp.Body).Decode(&f) // the status will do otherwise
	return errors.New(f.Error)
}
