//go:build linux

package daemon

import (
	"fmt"
	"strings"
	"testing"
)

const ok = `{"type":"ok"}`

func TestMessagesAndEventsReachTheApplication(t *testing.T) {
	a, b := newPair(t)
	from, to := a.connect(), b.connect()
	to.receive(`{"type":"up","neighbour":"a","interface":"xn","association":1}`)
	to.put(`{"type":"receive","no_wait":true}`, "").expect(ok)

	from.put(`{"type":"send","neighbour":"b"}`, "setup").put(`{"type":"send","neighbour":"b","ue":0,"priority":1}`, "handover")
	from.expect(ok)
	from.expect(ok)
	eventually(t, "both", func() bool { return b.status().Applications.Waiting == 2 })
	first, setup := to.put(`{"type":"receive","max":10}`, "").expect(`"type":"message"`, `"stream":0`, `"more":true`)
	second, handover := to.expect(`"type":"message"`)
	if setup != "setup" || handover != "handover" || strings.Contains(second, `"stream":0`) || strings.Contains(second, "more") {
		t.Errorf("got %s %s and %s %s", first, setup, second, handover)
	}
	a.call("GET /v1/neighbours/b", "", 200, `"ues":1`, `"state":"up"`, `"source":"file"`)
	from.put(`{"type":"release","neighbour":"b","ue":0}`, "").expect(ok)
	a.call("GET /v1/neighbours", "", 200, `"ues":0`)

	must(0, a.stop())
	to.receive(`"type":"down"`, `"cause":"shutdown"`)
	to.put(`{"type":"send","neighbour":"a"}`, "late").expect(`"code":"down"`)
	to.Close()
}

func TestBadRequestsAreAnswered(t *testing.T) {
	a, _ := newPair(t)
	c := a.connect()
	c.put(`{"type":"sned"}`, "").expect(`"code":"invalid"`, `did you mean \"send\"`)
	c.put(`{"type":"send","neighbour":"b","eu":1}`, "x").expect(`"code":"invalid"`, "unknown field")
	c.put(`{"type":"send","neighbour":"b"}`, "").expect(`"code":"invalid"`)
	c.put(`{"type":"send","neighbour":"z"}`, "x").expect(`"code":"unknown_neighbour"`)
	c.put(`{"type":"receive"}`, "x").expect("only a send has a payload")
	c.put(`{"type":"send","neighbour":"b"}`, strings.Repeat("x", 1<<20)).expect(ok)
	fmt.Fprint(c, "GET / HTTP/1.1\r\n")
	c.expect("frame is too large")
	if _, err := c.r.ReadByte(); err == nil {
		t.Error("the connection is still open")
	}
}

func TestWithNoApplicationSendersAreHeldBackAndNothingIsLost(t *testing.T) {
	a, b := newPair(t)
	from := a.connect()
	sent := flood(a, b, from)
	const waiting = 40 // more than any room that is left
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := range waiting {
			from.put(`{"type":"send","neighbour":"b","ue":1}`, numbered(sent+i))
		}
	}()
	b.waitLog("peers are held back", 1)

	to := b.connect()
	to.receive(`"type":"up"`)
	for i := range sent + waiting {
		if _, got := to.receive(`"type":"message"`); got != numbered(i) {
			t.Fatalf("message %d is %.10s", i, got)
		}
	}
	<-done
	for range waiting {
		from.expect(ok)
	}
	to.Close()
}

func TestWhatWasNotAcknowledgedGoesToTheNextApplication(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	from, first := a.connect(), b.connect()
	from.put(`{"type":"send","neighbour":"b"}`, "one").expect(ok)
	first.receive(`"type":"up"`)
	first.receive(`"type":"message"`)

	second := b.connect()
	second.receive(`"code":"busy"`)
	first.Close()
	if _, got := second.receive(`"again":true`); got != "one" {
		t.Errorf("got %q", got)
	}
	second.put(`{"type":"ack"}`, "").expect(ok)
	second.put(`{"type":"receive"}`, "").Close() // while it waits
	b.connect().put(`{"type":"receive","no_wait":true}`, "").expect(ok)
}

func TestEveryMessageIsAccountedForWhenANodeStopsUnread(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	c := a.connect()
	c.receive(`"type":"up"`)
	sent := flood(a, b, c)
	go func() { _ = a.stop() }() // the test's end checks the error
	handedBack := 0
	for header := ""; !strings.Contains(header, `"type":"down"`); {
		if header, _ = c.receive(); strings.Contains(header, `"type":"undelivered"`) {
			requireParts(t, header, `"ue":1`)
			handedBack++
		}
	}
	c.Close()
	must(0, b.stop())
	var discarded int
	_, count, _ := strings.Cut(b.logged(), `are discarded" received=`)
	must(fmt.Sscan(count, &discarded))
	// One that was sent and not yet acknowledged is in both.
	if handedBack == 0 || handedBack+discarded < sent || handedBack+discarded > sent+3 {
		t.Errorf("of %d messages, %d were handed back and %d logged as discarded", sent, handedBack, discarded)
	}
}

func TestNothingIsSentToANewLifeBeforeTheDownIsRead(t *testing.T) {
	t.Parallel()
	a, b := newPair(t)
	c := b.connect()
	c.receive(`"type":"up"`)
	must(0, a.stop())
	a.start()
	b.waitLog("neighbour is up", 2)
	c.put(`{"type":"send","neighbour":"a"}`, "stale").expect(`"code":"down"`, "receive its down event first")
	c.receive(`"type":"down"`)
	c.receive(`"type":"up"`)
	c.put(`{"type":"send","neighbour":"a"}`, "fresh").expect(ok)
	c.Close()
}
