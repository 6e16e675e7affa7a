"""Prints GTP-U messages that scapy encodes: a name and the bytes in hex, a line each."""

from scapy.contrib import gtp
from scapy.packet import Raw

DATA = Raw(b"data")


def header(kind, **fields):
    return gtp.GTP_U_Header(gtp_type=kind, **fields)


def signal(kind, **fields):
    return gtp.GTPHeader(gtp_type=kind, S=1, **fields)


def session(**fields):
    return header(255, teid=1, E=1, next_ex=0x85) / gtp.GTPPDUSessionContainer(**fields) / DATA


MESSAGES = {
    "plain": header(255, teid=0xDEADBEEF) / DATA,
    "numbered": header(255, teid=1, S=1, PN=1, seq=513, npdu=7) / DATA,
    "chain": header(255, teid=1, E=1, next_ex=0xC0)
    / gtp.GTP_PDCP_PDU_ExtensionHeader(length=1, pdcp_pdu=0x1234, next_ex=0x40)
    / gtp.GTP_UDPPort_ExtensionHeader(length=1, udp_port=4000, next_ex=0)
    / DATA,
    "marker": header(254, teid=1),
    # No Private Extension: scapy 2.5 gives its identifier one octet, not two.
    "request": signal(1, seq=9),
    "response": signal(2, seq=9) / gtp.IE_Recovery(restart_counter=5),
    "error4": signal(26) / gtp.IE_TEIDI(TEIDI=77) / gtp.IE_GSNAddress(length=4, ipv4_address="192.0.2.1"),
    "error6": signal(26) / gtp.IE_TEIDI(TEIDI=77) / gtp.IE_GSNAddress(length=16, ipv6_address="2001:db8::1"),
    "downlink": session(type=0, QFI=9, RQI=1, PPP=1, PPI=5, QMP=1, dlSendTime=1 << 40, SNP=1, dlQFISeqNum=70000),
    "uplink": session(
        type=1, QFI=63, QMP=1, dlSendTimeRpt=1, dlRecvTime=2, ulSendTime=3,
        dlDelayInd=1, dlDelayRslt=4, ulDelayInd=1, ulDelayRslt=5,
        SNP=1, UlQFISeqNum=6, N3N9DelayInd=1, N3N9DelayRslt=7,
    ),
}

for name, message in MESSAGES.items():
    print(name, bytes(message).hex())
