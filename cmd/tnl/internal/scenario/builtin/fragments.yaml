version: 1
title: A GTP-U flow that needs outer fragmentation, on a link that loses and reorders
duration: 10s

nodes: [sgw, enb]

links:
  - name: s1
    nodes: {sgw: 192.0.2.1/24, enb: 192.0.2.2/24}
    delay: 5ms
    rate: 100Mbit/s

traffic:
  # 1,500 bytes and the tunnel's headers do not fit the link's MTU.
  - {name: downlink, kind: gtpu, from: sgw, to: enb, size: 1500, interval: 5ms}

actions:
  - {at: 3s, change: s1, loss: 2%, reorder: 10%, duplicate: 1%}
  - {at: 6s, change: s1, loss: 0, reorder: 0, duplicate: 0}

expect:
  - {result: corrupted, of: downlink, is: 0}
  - {result: lost, of: downlink, min: 1, max: 60}
