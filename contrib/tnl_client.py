"""A client for the signalling socket of tnl node: see docs/node.md."""
import json
import socket
import struct


class Refused(Exception):
    """The node did not carry out a request. args are the code and the text."""


class Node:
    """One connection, for one thread: open two to send and receive at once."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path)
        self.file = self.socket.makefile("rb")
        self.version = self._answer()[0]["version"]

    def send(self, neighbour, data, **fields):
        """Queue data, and wait if the queue is full. fields may have ue and last."""
        self.request(data, type="send", neighbour=neighbour, **fields)

    def receive(self):
        """Acknowledge the last delivery, and wait for the next (header, data)."""
        return self.request(type="receive")

    def request(self, data=b"", **header):
        text = json.dumps(header).encode()
        self.socket.sendall(struct.pack(">II", len(text), len(data)) + text + data)
        return self._answer()

    def _answer(self):
        header, data = map(self._read, struct.unpack(">II", self._read(8)))
        if (header := json.loads(header))["type"] == "error":
            raise Refused(header["code"], header["error"])
        return header, data

    def _read(self, size):
        if len(data := self.file.read(size)) < size:
            raise ConnectionError("the node closed the connection")
        return data
