version: 1
title: A UE is handed between two eNBs, through a cut of their signalling path and a restart
duration: 7s

nodes: [sgw, enb1, enb2]

links:
  - name: s1
    nodes: {sgw: 192.0.2.1/24, enb1: 192.0.2.2/24, enb2: 192.0.2.3/24}
    delay: 5ms
    jitter: 1ms
  # X2 is slower, so fresh packets reach the target before the last forwarded ones.
  - name: x2
    nodes: {enb1: 198.51.100.2/24, enb2: 198.51.100.3/24}
    delay: 15ms
    jitter: 1ms
  - name: control
    nodes: {enb1: 203.0.113.2/24, enb2: 203.0.113.3/24}
    delay: 4ms
    jitter: 1ms

traffic:
  - {name: downlink, kind: erab, from: sgw, to: enb1, interval: 2ms}
  # One association with two paths: "control" is the primary.
  - {name: x2ap, kind: x2, from: enb1, to: enb2, links: [control, x2]}

actions:
  - {at: 1s, handover: downlink, to: enb2, over: x2ap}
  - {at: 2s, cut: control}
  - {at: 2s, handover: downlink, to: enb1, over: x2ap}
  - {at: 4s, restore: control}
  - {at: 5s, reboot: enb2}
  - {at: 6s, handover: downlink, to: enb2, over: x2ap}

expect:
  - {event: path_down, node: enb2, after: 2s, before: 2.5s}
  - {event: restart, node: enb1, is: 1}
  - {event: set_up, is: 2, after: 5s}
  - {result: handovers, of: downlink, is: 3}
  - {event: end_marker, is: 3}
  - {result: held, of: downlink, min: 15}
  - {result: lost, of: downlink, is: 0}
  - {result: duplicated, of: downlink, is: 0}
  - {result: reordered, of: downlink, is: 0}
