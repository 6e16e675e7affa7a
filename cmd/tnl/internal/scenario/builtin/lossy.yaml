version: 1
title: A bulk SCTP transfer through a NAT, a bottleneck and a spell of bad weather
duration: 30s

nodes: [client, server]

links:
  - name: lan
    nodes: {client: 10.0.0.2/24}
  - name: radio
    nodes: {server: 192.0.2.2/24}
    delay: 20ms
    rate: 5Mbit/s
    queue: 32KiB

nats:
  - {name: router, inside: lan, outside: radio, public: 192.0.2.1, random_ports: true}

traffic:
  # With no interval, it sends as fast as the association takes it.
  - {name: upload, kind: sctp, from: client, to: server, size: 8KiB, count: 500, interval: 0}

actions:
  - {at: 3s, change: radio, loss: 1%, burst_loss: 0.2%, duplicate: 1%, reorder: 1%}
  - {at: 7s, change: radio, loss: 0, burst_loss: 0, duplicate: 0, reorder: 0}

expect:
  - {result: delivered, of: upload, is: 500}
  - {result: duplicated, of: upload, is: 0}
  - {result: reordered, of: upload, is: 0}
  - {result: corrupted, of: upload, is: 0}
  - {event: down, is: 0}
