package scenario

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tnlstack/tnl/cmd/tnl/internal/yamlfile"
	"github.com/tnlstack/tnl/stack/simnet"
)

var (
	eventCut       = newEventKind("cut")
	eventRestore   = newEventKind("restore")
	eventChange    = newEventKind("change")
	eventCrash     = newEventKind("crash")
	eventReboot    = newEventKind("reboot")
	eventPartition = newEventKind("partition")
	eventForget    = newEventKind("forget")
)

// cutAction cuts a link, or only what one node sends or receives on it.
type cutAction struct {
	yamlfile.Pos
	Link name `yaml:"cut"`
	From name `yaml:"from"`
	To   name `yaml:"to"`
}

func (a *cutAction) prepare(r *run) (func(), error) {
	l, err := r.links.get(a.Link)
	if err != nil {
		return nil, err
	}
	cut, text := l.Cut, ""
	switch {
	case a.From.given() && a.To.given():
		return nil, a.Errorf("to", `give "from" or "to", not both`)
	case a.From.given():
		port, err := r.port(l, a.From)
		if err != nil {
			return nil, err
		}
		cut, text = port.CutSending, " for packets from "+a.From.text
	case a.To.given():
		port, err := r.port(l, a.To)
		if err != nil {
			return nil, err
		}
		cut, text = port.CutReceiving, " for packets to "+a.To.text
	}
	return func() {
		r.log(eventCut, nil, "link %v is cut%s", a.Link, text)
		cut()
	}, nil
}

func (r *run) port(l *link, n name) (*simnet.Port, error) {
	node, err := r.nodes.get(n)
	if err != nil {
		return nil, err
	}
	if l.Port(node) == nil {
		return nil, n.value.Errorf("node %q is not on link %q", n, l.Name())
	}
	return l.Port(node), nil
}

type restoreAction struct {
	Link name `yaml:"restore"`
}

func (a *restoreAction) prepare(r *run) (func(), error) {
	l, err := r.links.get(a.Link)
	return func() {
		r.log(eventRestore, nil, "link %v is restored", a.Link)
		l.Restore()
	}, err
}

// changeAction sets some conditions of a link, and keeps the others.
type changeAction struct {
	entry yamlfile.Value
}

func (a *changeAction) UnmarshalValue(v yamlfile.Value) error {
	a.entry = v
	return nil
}

func (a *changeAction) prepare(r *run) (func(), error) {
	var keys struct {
		Link name `yaml:"change"`
		conditions
	}
	if err := a.entry.Decode(&keys); err != nil {
		return nil, err
	}
	_, changes, _ := a.entry.Take("change")
	if changes.Keys() == nil {
		return nil, errors.New("say what changes, such as \"loss: 5%\"")
	}
	var texts []string
	for _, key := range changes.Keys() {
		var text string
		field, _, _ := changes.Take(key)
		_ = field.Decode(&text) // every condition is a single value
		texts = append(texts, key+" "+text)
	}
	l, err := r.links.get(keys.Link)
	return func() {
		r.log(eventChange, nil, "link %v now has %s", keys.Link, strings.Join(texts, ", "))
		r.fail(changes.Decode(&l.conditions))
		l.SetConditions(l.conditions.simnet())
	}, errors.Join(err, keys.check(a.entry.Pos()))
}

type crashAction struct {
	Node name `yaml:"crash"`
}

func (a *crashAction) prepare(r *run) (func(), error) {
	node, err := r.nodes.get(a.Node)
	return func() {
		r.log(eventCrash, node, "crashes")
		node.Crash()
	}, err
}

type rebootAction struct {
	Node name `yaml:"reboot"`
}

func (a *rebootAction) prepare(r *run) (func(), error) {
	node, err := r.nodes.get(a.Node)
	return func() {
		r.log(eventReboot, node, "reboots, with no memory of its peers")
		node.Reboot()
	}, err
}

// partitionAction splits the nodes into groups. With none, it heals.
type partitionAction struct {
	Groups [][]name `yaml:"partition"`
}

func (a *partitionAction) prepare(r *run) (func(), error) {
	groups := make([][]*simnet.Node, len(a.Groups))
	seen := map[*simnet.Node]bool{}
	text := "the partition heals"
	for i, names := range a.Groups {
		for _, n := range names {
			node, err := r.nodes.get(n)
			if err != nil {
				return nil, err
			}
			if seen[node] {
				return nil, n.value.Errorf("node %q is listed twice", n)
			}
			groups[i], seen[node] = append(groups[i], node), true
		}
		text = fmt.Sprintf("the network splits: %v", a.Groups)
	}
	return func() {
		r.log(eventPartition, nil, "%s", text)
		r.net.Partition(groups...)
	}, nil
}

type forgetAction struct {
	NAT name `yaml:"forget"`
}

func (a *forgetAction) prepare(r *run) (func(), error) {
	nat, err := r.nats.get(a.NAT)
	return func() {
		r.log(eventForget, nil, "NAT %v forgets its mappings", a.NAT)
		nat.Forget()
	}, err
}
