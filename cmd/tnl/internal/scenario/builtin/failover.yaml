version: 1
title: Two multi-homed base stations ride out a path cut and a restart
duration: 12s

nodes: [enb1, enb2]

links:
  - name: primary
    nodes: {enb1: 192.0.2.1/24, enb2: 192.0.2.2/24}
    delay: 4ms
    jitter: 1ms
    rate: 100Mbit/s
  - name: backup
    nodes: {enb1: 198.51.100.1/24, enb2: 198.51.100.2/24}
    delay: 12ms
    jitter: 2ms
    rate: 10Mbit/s

traffic:
  - name: signalling
    kind: sctp
    from: enb1
    to: enb2
    both_dial: true
    size: 300
    interval: 20ms
    streams: 4
  # A tunnel has one path, so it loses what SCTP sends again on the other.
  - name: user-data
    kind: gtpu
    from: enb1
    to: enb2
    size: 1200
    interval: 25ms

actions:
  - {at: 2s, cut: primary}
  - {at: 5s, restore: primary}
  - {at: 9s, reboot: enb2}

expect:
  - {event: path_down, node: enb1, after: 2s, before: 3s}
  - {event: path_up, node: enb1, after: 5s, before: 9s}
  - {event: restart, node: enb1, is: 1}
  - {result: longest_gap, of: signalling, max: 1s}
  - {result: lost, of: signalling, is: 0}
  - {result: duplicated, of: signalling, is: 0}
  - {result: reordered, of: signalling, is: 0}
  - {event: resumed, of: user-data, after: 5s, before: 5.1s}
