version: 1
title: 1,000 UEs signal over Xn while an association is added, one fails and a node restarts
duration: 22s

nodes: [gnb1, gnb2]

links:
  - name: first
    nodes: {gnb1: 192.0.2.1/24, gnb2: 192.0.2.2/24}
    delay: 3ms
    jitter: 1ms
  - name: second
    nodes: {gnb1: 198.51.100.1/24, gnb2: 198.51.100.2/24}
    delay: 8ms
    jitter: 2ms

traffic:
  # Each UE has a message every two seconds, and an answer.
  - {name: xn, kind: xn, from: gnb1, to: gnb2, links: first, ues: 1000, interval: 2ms}

actions:
  # The UEs that have signalled by now stay where they are. The rest get the new association.
  - {at: 1s, add_association: xn, links: second}
  - {at: 4s, cut: first}
  - {at: 12s, restore: first}
  - {at: 17s, reboot: gnb2}

expect:
  - {event: association_up, is: 2, before: 1.2s}
  - {event: association_down, node: gnb1, says: does not answer, after: 4s, before: 12s}
  - {event: down, max: 0, before: 17s}
  - {event: down, node: gnb1, says: "UEs affected: 1000", is: 1}
  - {event: set_up, is: 2, after: 17s}
  - {result: delivered, of: xn, min: 15000}
  - {result: handed_back, of: xn, min: 1}
  - {result: lost, of: xn, is: 0}
  - {result: duplicated, of: xn, is: 0}
  - {result: reordered, of: xn, is: 0}
  - {result: moved, of: xn, min: 1000}
  - {result: moved_without_cause, of: xn, is: 0}
