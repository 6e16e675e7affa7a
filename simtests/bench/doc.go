// Package bench measures tnl beside usrsctp, pion/sctp, osmo-ggsn and a plain
// relay loop, between network namespaces. Start it with the script "run";
// docs/performance.md has the method and the results.
package bench
