//go:build linux

package lab

import (
	"strings"
	"testing"
)

// Tshark returns a line for each packet of a capture that passes a display
// filter: the given fields with tabs between them, or else Wireshark's summary.
// Checksums are verified.
func Tshark(t testing.TB, pcap, filter string, fields ...string) []string {
	t.Helper()
	return tshark(t, pcap, filter, fields, nil)
}

func tshark(t testing.TB, pcap, filter string, fields, opaque []string) []string {
	t.Helper()
	argv := []string{
		"tshark", "-n", "-r", pcap, "-Y", filter,
		"-o", "sctp.checksum:CRC-32C", "-o", "ip.check_checksum:TRUE",
		"-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE",
		// The tests send random bytes by TCP, which now and then look like some protocol.
		"-d", "tcp.port==1-65535,data",
	}
	for _, protocol := range opaque {
		argv = append(argv, "--disable-protocol", protocol)
	}
	if len(fields) > 0 {
		argv = append(argv, "-T", "fields")
	}
	for _, field := range fields {
		argv = append(argv, "-e", field)
	}
	return strings.FieldsFunc(Run(t, argv...), func(r rune) bool { return r == '\n' })
}

// Faulty is a display filter for packets that are malformed or have a wrong
// checksum.
const Faulty = `_ws.malformed || _ws.expert.severity == error || ip.checksum.status == 0 ||
	sctp.checksum.status == 0 || udp.checksum.status == 0 || tcp.checksum.status == 0 ||
	icmp.checksum.status == 0 || icmpv6.checksum.status == 0`

// CheckCapture requires that Wireshark finds no [Faulty] packet in a capture,
// and at least one that passes the display filter want. Opaque names the
// protocols, such as x2ap, whose ports the test uses for payloads of its own.
func CheckCapture(t testing.TB, pcap, want string, opaque ...string) {
	t.Helper()
	if bad := tshark(t, pcap, Faulty, nil, opaque); len(bad) > 0 {
		t.Errorf("%s has %d faulty packets, first:\n%s", pcap, len(bad), bad[0])
	}
	if len(tshark(t, pcap, want, []string{"frame.number"}, opaque)) == 0 {
		t.Errorf("%s has no packet with %s", pcap, want)
	}
}
