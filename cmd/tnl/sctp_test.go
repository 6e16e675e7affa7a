package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
)

const loopbackSCTP = "127.0.0.1:36422"

// freeUDPLink returns a --link flag with a port that was free a moment ago.
func freeUDPLink(t *testing.T) string {
	conn, err := net.ListenUDP("udp", nil)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return fmt.Sprint("--link=udp:", conn.LocalAddr().(*net.UDPAddr).Port)
}

// listenSCTP runs "tnl sctp listen" until it is ready. The function returned
// waits for its end.
func listenSCTP(ctx context.Context, t *testing.T, stdin string, args ...string) func() outcome {
	var stdout strings.Builder
	events, stderr := io.Pipe()
	status, rest := make(chan int, 1), make(chan []byte)
	go func() {
		status <- run(ctx, append([]string{"sctp", "listen", loopbackSCTP}, args...), strings.NewReader(stdin), &stdout, stderr)
		stderr.Close()
	}()
	lines := bufio.NewReader(events)
	if line, _ := lines.ReadString('\n'); !strings.Contains(line, "listening on "+loopbackSCTP) {
		t.Fatalf("the listener said %q", line)
	}
	go func() {
		text, _ := io.ReadAll(lines)
		rest <- text
	}()
	return func() outcome { return outcome{<-status, stdout.String(), string(<-rest)} }
}

func TestSCTPCopiesLikeNetcat(t *testing.T) {
	link := freeUDPLink(t)
	server := listenSCTP(t.Context(), t, "", link)
	file := strings.Repeat("0123456789", 10_000)
	if status := run(t.Context(), []string{"sctp", "dial", loopbackSCTP, link, "--wait=0"}, strings.NewReader(file), io.Discard, io.Discard); status != 0 {
		t.Fatalf("dial ended with status %d", status)
	}
	if o := server(); o.status != 0 || o.stdout != file || !strings.Contains(o.stderr, "closed; received 7 messages, 100000 bytes") {
		t.Errorf("got status %d, %d bytes and %q", o.status, len(o.stdout), o.stderr)
	}
}

func TestSCTPResultsAgreeAtBothEnds(t *testing.T) {
	link := freeUDPLink(t)
	ctx, interrupt := context.WithCancel(t.Context())
	server := listenSCTP(ctx, t, "", link, "--echo", "--json")
	client := runTNL(t, "sctp", "dial", loopbackSCTP, link, "--size=3000", "--count=100", "--stream=300", "--signalling", "--json")
	interrupt()
	for _, o := range []outcome{client, server()} {
		var got struct {
			Messages, Bytes int
			Seconds         float64
		}
		err := json.Unmarshal([]byte(o.stdout), &got)
		if err != nil || o.status != 0 || got.Messages != 100 || got.Bytes != 300_000 || got.Seconds <= 0 || strings.Contains(o.stderr, "cannot echo") {
			t.Errorf("got %+v, %v", o, err)
		}
	}
}

func TestSCTPFailuresNameCauseAndRemedy(t *testing.T) {
	link := freeUDPLink(t)
	ctx, interrupt := context.WithCancel(t.Context())
	server := listenSCTP(ctx, t, "", link, "--discard", "--streams=2")
	defer server()
	defer interrupt()
	runTNL(t, "sctp", "listen", loopbackSCTP, link).wantError(t, 1, "port is in use", "choose another")
	runTNL(t, "sctp", "dial", "[::1]:1", "--from=127.0.0.1", link).wantError(t, 1, "no route", "IP version")
	runTNL(t, "sctp", "dial", "127.0.0.1:1", link).wantError(t, 1, "refused", "check that the peer listens")
	runTNL(t, "sctp", "dial", loopbackSCTP, link, "--pcap", t.TempDir()).wantError(t, 1, "capture", "may write")
	if o := runTNL(t, "sctp", "dial", loopbackSCTP, link, "--stream=2", "--size=1", "--count=1"); o.status != 1 || !strings.Contains(o.stderr, "use a lower --stream") {
		t.Errorf("got %+v", o)
	}

	silent, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	runTNL(t, "sctp", "dial", loopbackSCTP, "--timeout=10ms", fmt.Sprint("--link=udp:", silent.LocalAddr().(*net.UDPAddr).Port)).
		wantError(t, 1, "does not answer within 10ms", "routes both ways")
}

func TestSCTPWrongUsage(t *testing.T) {
	const listen, dial = "listen 127.0.0.1:1 --link udp ", "dial 127.0.0.1:1 --link udp "
	for args, want := range map[string]string{
		"listen":                                  "missing ADDRS:PORT",
		"listen 203.0.113.1":                      "has no port",
		"listen 2001:db8::1:80":                   "brackets",
		"listen :36422":                           "no address",
		"listen 127.0.0.1:1":                      "--link host",
		listen + "more":                           `unexpected argument "more"`,
		listen + "--link tap":                     "tun:NAME",
		listen + "--echo --discard":               "exclude each other",
		listen + "--echo --ppid 1":                "standard input",
		listen + "--json":                         "add --echo or --discard",
		listen + "--dscp 64":                      "0 to 63",
		"dial 0.0.0.0:1":                          "cannot be dialled",
		"dial 127.0.0.1":                          "an address and a port",
		"dial 127.0.0.1:1":                        "--from",
		dial + "--from localhost":                 "not an IP address",
		dial + "--count 1":                        "add --size",
		dial + "--json":                           "add --size",
		dial + "--size 1":                         "either --count or --duration",
		dial + "--size 1 --count 1 --duration 1s": "either --count or --duration",
		dial + "--size 0 --count 1":               "1 to 1048576",
		dial + "--size 1 --count 0":               "above zero",
		dial + "--stream 65535":                   "at most 65535",
		dial + "--stream 4 --streams 4":           "at most 4",
		dial + "--ppid 4294967296":                "--ppid",
		dial + "--timeout -1s":                    "negative",
	} {
		runTNL(t, strings.Fields("sctp "+args)...).wantError(t, 2, want)
	}
}
