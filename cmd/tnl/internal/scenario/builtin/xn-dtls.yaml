version: 1
title: Xn under DTLS, through a restart, beside a node with the wrong certificate
duration: 4s

nodes: [gnb1, gnb2, stranger]

links:
  - name: backhaul
    nodes: {gnb1: 192.0.2.1/24, gnb2: 192.0.2.2/24, stranger: 192.0.2.3/24}
    delay: 5ms
    jitter: 1ms

traffic:
  - {name: xn, kind: xn, from: gnb1, to: gnb2, dtls: true}
  # Its certificate has the right name, and comes from another operator.
  - {name: rogue, kind: xn, from: stranger, to: gnb1, dtls: true, untrusted: stranger}

actions:
  - {at: 2s, reboot: gnb2}

expect:
  - {result: cleartext, of: xn, is: 0}
  - {result: delivered, of: xn, min: 500}
  - {result: lost, of: xn, is: 0}
  - {event: set_up, of: xn, is: 2, after: 2s}
  - {event: dial_failed, node: stranger, says: unknown authority}
  - {event: up, of: rogue, max: 0}
  - {result: sent, of: rogue, is: 0}
