version: 1
link: tun:tnl7
addresses:
- 203.0.113.1
- 203.0.113.2
- 2001:db8::1
routes:
- 203.0.113.0/28
mtu: 1400
pcap: /var/tmp/node.pcap
sockets:
  control: /run/a/c.sock
  signalling: /run/a/s.sock
  access: group
interfaces:
- name: x2
  profile: x2
  addresses:
  - 203.0.113.1
  - 203.0.113.2
  port: 36422
  dscp: 40
  accept_unknown: false
  sctp:
    streams: 64
    rto_initial: 500ms
    rto_min: 300ms
    rto_max: 700ms
    heartbeat_interval: 1s
    max_retransmits: 10
    path_max_retransmits: 5
- name: amf
  profile: ng
  addresses:
  - 203.0.113.1
  - 203.0.113.2
  - 2001:db8::1
  port: 5000
  dscp: 0
  accept_unknown: true
  sctp:
    streams: 8
    rto_initial: 1s
    rto_min: 500ms
    rto_max: 3s
    heartbeat_interval: 5s
    max_retransmits: 4
    path_max_retransmits: 2
neighbours:
- name: enb2
  interface: x2
  addresses:
  - 192.0.2.2
  - 198.51.100.2
  port: 36422
  passive: true
- name: core
  interface: amf
  addresses:
  - 2001:db8:1::1
  port: 38413
  passive: false
gtpu:
  enabled: true
  addresses:
  - 203.0.113.2
  - 2001:db8::1
  port: 2153
  echo_interval: 1m30s
tunnels:
- name: ue1
  local: 2001:db8::1
  teid: 42
  peer: 2001:db8:1::2
  peer_teid: 0
  allow:
  - 2001:db8:1::/64
  - 192.0.2.9/32
  qci: 1
  arp: 3
  qfi: 0
  direction: downlink
  inner:
    device: gtp0
    mtu: 1300
    addresses:
    - 10.45.0.1/16
    routes:
    - 10.46.0.0/16
- name: forward
  local: 203.0.113.2
  teid: 4294967295
  peer: 192.0.2.2
  peer_teid: 10
  relay: true
dscp_map:
- qci: 9
  min_arp: 1
  max_arp: 4
  dscp: 10
metrics:
  listen: "[::1]:9132"
log:
  level: warn
  format: json
shutdown_timeout: 2s
