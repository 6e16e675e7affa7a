// Package control is both ends of a node's HTTP API. Its routes are kept for good.
package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/tnlstack/tnl/cmd/tnl/internal/nodeconfig"
	"github.com/tnlstack/tnl/cmd/tnl/internal/nodestate"
)

// MaxBody is the size of the largest request, in bytes.
const MaxBody = 64 << 10

// Errors of a [Node] that have a status of their own, as has [nodeconfig.ErrInvalid].
var (
	ErrNotFound = errors.New("does not exist")
	ErrStopping = errors.New("the node is stopping")
)

// A Node is what the API reads and changes.
type Node interface {
	Status() nodestate.Node
	Config() *nodeconfig.Config
	Reload() (nodestate.Reload, error)

	Tunnel(name string) (nodestate.Tunnel, error)
	PutTunnel(name string, body []byte) (_ nodestate.Tunnel, created bool, err error)
	DeleteTunnel(name string) error

	Neighbour(name string) (nodestate.Neighbour, error)
	PutNeighbour(name string, body []byte) (_ nodestate.Neighbour, created bool, err error)
	DeleteNeighbour(name string) error
}

// A failure is the body of every answer that is not a success.
type failure struct {
	Error string `json:"error"`
}

// A resource has a handler for each method, which returns a status and a body.
type resource map[string]func(*http.Request) (int, any)

func (res resource) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	handle := res[r.Method]
	if handle == nil {
		allow := strings.Join(slices.Sorted(maps.Keys(res)), ", ")
		w.Header().Set("Allow", allow)
		answer(w, http.StatusMethodNotAllowed, failure{"this route takes " + allow})
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, MaxBody)
	status, body := handle(r)
	answer(w, status, body)
}

func answer(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	if body != nil {
		_ = json.NewEncoder(w).Encode(body) // it fails only if the client has gone
	}
}

// outcome returns status and body, unless there is an error.
func outcome(status int, body any, err error) (int, any) {
	switch {
	case err == nil:
		return status, body
	case errors.As(err, new(*http.MaxBytesError)):
		return http.StatusRequestEntityTooLarge, failure{fmt.Sprintf("a request has at most %d bytes", MaxBody)}
	case errors.Is(err, nodeconfig.ErrInvalid):
		status = http.StatusBadRequest
	case errors.Is(err, ErrNotFound):
		status = http.StatusNotFound
	case errors.Is(err, ErrStopping):
		status = http.StatusServiceUnavailable
	default: // well formed, but not possible as things stand
		status = http.StatusConflict
	}
	return status, failure{err.Error()}
}

func readOnly[T any](get func() T) resource {
	return resource{http.MethodGet: func(*http.Request) (int, any) { return http.StatusOK, get() }}
}

func named[T any](get func(string) (T, error), put func(string, []byte) (T, bool, error), remove func(string) error) resource {
	return resource{
		http.MethodGet: func(r *http.Request) (int, any) {
			v, err := get(r.PathValue("name"))
			return outcome(http.StatusOK, v, err)
		},
		http.MethodPut: func(r *http.Request) (int, any) {
			body, err := io.ReadAll(r.Body)
			if err != nil {
				return outcome(0, nil, fmt.Errorf("%w request: %w", nodeconfig.ErrInvalid, err))
			}
			v, created, err := put(r.PathValue("name"), body)
			if created {
				return outcome(http.StatusCreated, v, err)
			}
			return outcome(http.StatusOK, v, err)
		},
		http.MethodDelete: func(r *http.Request) (int, any) {
			return outcome(http.StatusNoContent, nil, remove(r.PathValue("name")))
		},
	}
}

// Handler returns the API of n.
func Handler(n Node) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/v1/status", readOnly(n.Status))
	mux.Handle("/v1/config", readOnly(n.Config))
	mux.Handle("/v1/tunnels", readOnly(func() []nodestate.Tunnel { return n.Status().Tunnels }))
	mux.Handle("/v1/tunnels/{name}", named(n.Tunnel, n.PutTunnel, n.DeleteTunnel))
	mux.Handle("/v1/neighbours", readOnly(func() []nodestate.Neighbour { return n.Status().Neighbours }))
	mux.Handle("/v1/neighbours/{name}", named(n.Neighbour, n.PutNeighbour, n.DeleteNeighbour))
	mux.Handle("/v1/reload", resource{http.MethodPost: func(*http.Request) (int, any) {
		r, err := n.Reload()
		return outcome(http.StatusOK, r, err)
	}})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		answer(w, http.StatusNotFound, failure{"no such route; use /v1/status, /v1/config, /v1/reload, /v1/tunnels[/NAME] or /v1/neighbours[/NAME]"})
	})
	return mux
}
