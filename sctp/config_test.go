package sctp_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tnlstack/tnl/sctp"
)

func TestImpossibleOptionsAreNamed(t *testing.T) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[sctp.Config]()) {
		var cfg sctp.Config
		if v := reflect.ValueOf(&cfg).Elem().FieldByIndex(field.Index); v.CanInt() {
			v.SetInt(-2)
			if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), field.Name) {
				t.Errorf("%s = -2: %v", field.Name, err)
			}
		}
	}
	for want, cfg := range map[string]sctp.Config{
		"DSCP":         {DSCP: 64},
		"SackDelay":    {SackDelay: 501 * time.Millisecond},
		"rising order": {RTOMin: 2 * time.Second, RTOMax: time.Second},
		"Chunks":       {Auth: &sctp.Auth{Chunks: []sctp.ChunkType{1}}},
		"HMACs":        {Auth: &sctp.Auth{HMACs: []sctp.HMAC{sctp.HMACSHA256}}},
		"ActiveKey":    {Auth: &sctp.Auth{ActiveKey: 1}},
	} {
		if err := cfg.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func TestUnsetTimeoutsGiveWay(t *testing.T) {
	for _, cfg := range []sctp.Config{{}, sctp.Signalling(), {RTOMax: time.Millisecond}, {RTOMin: time.Hour}, {RTOInitial: time.Millisecond}} {
		is(t, cfg.Validate(), nil)
	}
}
