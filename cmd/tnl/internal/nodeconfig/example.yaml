# A node for "tnl node --config FILE". As it stands it needs no privilege and
# stays on loopback. "tnl node --config FILE --check" shows every default.
# Paths that are not absolute start from this file's directory.
version: 1

# How packets leave: tun:NAME, fd:N, host or udp[:PORT]. "tnl doctor" tells
# which work here. On tun and fd the addresses are unused ones, which the node
# takes for itself. On host and udp they are the machine's.
link: udp
addresses: [127.0.0.1]
# routes: [203.0.113.0/24]     # tun and fd: further prefixes to route to the device
# pcap: node.pcap

sockets:
  control: control.sock        # HTTP and JSON; "tnl node status" reads it
  signalling: signalling.sock  # messages and events, for applications
  access: owner                # or group

# One for each kind of signalling: x2, en-dc, xn, s1, ng, f1 or e1.
interfaces:
  - profile: xn
    dscp: 40
    # accept_unknown: true     # also take nodes that are not listed below
    # dtls: {cert: node.crt, key: node.key, ca: ca.crt}

# A reload (SIGHUP) applies changes to neighbours, tunnels and dscp_map.
neighbours:
  - name: gnb2
    addresses: [127.0.0.2]     # several, if it is multi-homed
    # passive: true            # wait for it to dial
    # peer_name: gnb2.example  # dtls: the name that its certificate must have

# gtpu:
#   echo_interval: 60s         # supervise the paths that have tunnels

tunnels:
  # What arrives with this TEID goes on to the peer.
  - name: forward1
    teid: 0x101
    peer: 127.0.0.2
    peer_teid: 0x201
    relay: true
  # This one carries the packets of a TUN device, and needs CAP_NET_ADMIN.
  # - name: ue1
  #   teid: 0x102
  #   peer: 127.0.0.2
  #   peer_teid: 0x202
  #   qci: 9                   # or the 5QI
  #   qfi: 1                   # 5G only
  #   inner: {device: gtp0, addresses: [10.45.0.2/24]}

# The first rule that matches a tunnel marks it. The built-in ones come last.
dscp_map:
  - {qci: 1, dscp: 46}

# metrics:
#   listen: 127.0.0.1:9132     # /metrics and /healthz

log:
  level: info                  # debug, info, warn or error
  format: text                 # or json
