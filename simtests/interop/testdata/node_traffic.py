"""node_traffic.py SOCKET LEDGER NEIGHBOUR...

Sends numbered messages to each neighbour, and receives, through tnl_client.
Events go to standard output and each message's fate to LEDGER. It outlives
the node, and connects again."""
import itertools
import sys
import threading
import time

from tnl_client import Node, Refused

path, ledger, neighbours = sys.argv[1], open(sys.argv[2], "ab", buffering=0), sys.argv[3:]
numbers = itertools.count(1)


def note(fate, neighbour, data):
    number, padding = data.split(b" ")
    if padding != b"x" * (int(number) * 37 % 3000):
        fate = "corrupt"
    ledger.write(f"{fate} {neighbour} {int(number)}\n".encode())


def send(node):
    number = next(numbers)
    data = b"%d " % number + b"x" * (number * 37 % 3000)
    for neighbour in neighbours:
        try:
            node.send(neighbour, data, ue=number % 16)
            note("sent", neighbour, data)
        except Refused as e:
            if e.args[0] != "down":
                raise
    time.sleep(0.01)


def receive(node):
    header, data = node.receive()
    if data:
        note(header["type"], header["neighbour"], data)
    else:
        words = [header["neighbour"], header["type"], header.get("state"), header.get("restarted") and "restarted"]
        print(*filter(None, words), flush=True)


def forever(step):
    while True:
        try:
            node = Node(path)
            while True:
                step(node)
        except (OSError, Refused):
            time.sleep(0.05)


threading.Thread(target=forever, args=[send], daemon=True).start()
forever(receive)
