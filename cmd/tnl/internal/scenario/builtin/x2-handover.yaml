version: 1
title: A downlink flow follows a UE to another eNB and back, with forwarding over X2
duration: 3s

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

traffic:
  - {name: downlink, kind: erab, from: sgw, to: enb1, interval: 1ms}

actions:
  - {at: 1s, handover: downlink, to: enb2}
  - {at: 2s, handover: downlink, to: enb1}

expect:
  - {result: handovers, of: downlink, is: 2}
  - {event: end_marker, is: 2}
  - {result: held, of: downlink, min: 20}
  - {result: lost, of: downlink, is: 0}
  - {result: duplicated, of: downlink, is: 0}
  - {result: reordered, of: downlink, is: 0}
