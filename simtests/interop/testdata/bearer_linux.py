"""An eNB on the kernel's SCTP, for the bearer tests.

It dials its argument from port 36422 with three streams, and answers each
message on the same stream, saying which stream and PPID that had.
"""

import socket
import struct
import sys

SCTP_INITMSG, SCTP_RECVRCVINFO = 2, 32
SCTP_SNDINFO, SCTP_RCVINFO = 2, 3

s = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP)
s.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("2i", 1, 0))
s.setsockopt(socket.IPPROTO_SCTP, SCTP_INITMSG, struct.pack("4H", 3, 3, 0, 0))
s.setsockopt(socket.IPPROTO_SCTP, SCTP_RECVRCVINFO, 1)
s.bind(("0.0.0.0", 36422))
s.connect((sys.argv[1], 36422))
while True:
    data, control, _, _ = s.recvmsg(4096, 256)
    if not data:
        break
    info = next(d for _, kind, d in control if kind == SCTP_RCVINFO)
    (stream,), ppid = struct.unpack_from("H", info), info[8:12]
    reply = b"%s on %d with %d" % (data, stream, int.from_bytes(ppid, "big"))
    s.sendmsg([reply], [(socket.IPPROTO_SCTP, SCTP_SNDINFO, struct.pack("2H4s2I", stream, 0, ppid, 0, 0))])
print("shut down")
