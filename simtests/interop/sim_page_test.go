//go:build interop && linux

package interop

import (
	"html"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tnlstack/tnl/simtests/internal/lab"
)

// simPage runs a scenario, built in or given as text, and returns its page's path.
func simPage(t *testing.T, scenario string) string {
	dir := lab.Dir(t)
	if strings.Contains(scenario, "\n") {
		file := filepath.Join(dir, "scenario.yaml")
		if err := os.WriteFile(file, []byte(scenario), 0o666); err != nil {
			t.Fatal(err)
		}
		scenario = file
	}
	page := filepath.Join(dir, "page.html")
	lab.Run(t, lab.TNL(t), "sim", scenario, "--html", page)
	return page
}

// renderPage returns the markup that Chromium shows once the script has run.
func renderPage(t *testing.T, page, fragment string) string {
	argv := []string{
		"chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
		"--disable-background-networking", "--disable-component-update", "--user-data-dir=" + lab.Dir(t),
		"--window-size=1400,900", "--dump-dom", "file://" + page + "#" + fragment,
	}
	if os.Geteuid() == 0 {
		argv = append(argv, "--no-sandbox") // Chromium refuses to start as root otherwise
	}
	_, body, _ := strings.Cut(lab.NewNetns(t).Run(t, argv...), "<body>")
	body, _, _ = strings.Cut(body, `<script id="data"`)
	return body
}

func wantOnPage(t *testing.T, body string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(body, part) {
			t.Errorf("the page does not show %q", part)
		}
	}
}

func TestPageShowsTheRun(t *testing.T) {
	t.Parallel()
	page := simPage(t, "failover")
	wantOnPage(t, renderPage(t, page, ""), ">passed<", ">INIT<", ">COOKIE ECHO<", ">G-PDU<", ">enb1<",
		">Path states<", ">Congestion window<", ">Round-trip time<", ">Throughput<")
	failed := renderPage(t, page, "show=failed")
	if wantOnPage(t, failed, "link primary is cut", `class="bad">cut<`); strings.Contains(failed, ">COOKIE ECHO<") {
		t.Error("the filter lets delivered packets through")
	}
}

func TestPageKeepsNamesAsText(t *testing.T) {
	t.Parallel()
	const node, link, flow = `</script><h6>a`, `<img src=x><!--{{data}}`, `&lt;<h6>/*script*/`
	body := renderPage(t, simPage(t, `
version: 1
title: '</title><h6>title'
duration: 1s
nodes: ['`+node+`', b]
links: {name: '`+link+`', nodes: {'`+node+`': 192.0.2.1/24, b: 192.0.2.2/24}}
traffic: {name: '`+flow+`', kind: sctp, from: '`+node+`', to: b}
expect: {result: lost, of: '`+flow+`', is: 0}
`), "")
	wantOnPage(t, body, html.EscapeString(node), html.EscapeString(link), html.EscapeString(flow), "&lt;/title&gt;", ">INIT<")
	if strings.Contains(body, "<h6>") || strings.Contains(body, "<img") {
		t.Error("a name became markup")
	}
}

func TestPageHolds100000Packets(t *testing.T) {
	t.Parallel()
	body := renderPage(t, simPage(t, `
version: 1
duration: 101s
nodes: [a, b]
links: {name: wire, nodes: {a: 192.0.2.1/24, b: 192.0.2.2/24}, delay: 5ms}
traffic: {name: flow, kind: gtpu, from: a, to: b, size: 100, interval: 1ms, stop: 100s}
`), "at=99.5")
	wantOnPage(t, body, "100,000 of 100,000 packets", "<time>99.500000</time>")
	if rows := strings.Count(body, "<time>"); rows < 10 || rows > 100 {
		t.Errorf("the ladder should draw only what is in view, and has %d rows", rows)
	}
}
