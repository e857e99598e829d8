# A small IPS on NFQUEUE 0: it drops the packets that hold its argument.
import socket
import struct
import sys

link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, 12)


def send(kind, attribute, value):
    body = bytes(4) + struct.pack("=HH", 4 + len(value), attribute) + value + bytes(-len(value) % 4)
    link.send(struct.pack("=IHHII", 16 + len(body), 0x300 | kind, 1, 0, 0) + body)


send(2, 1, struct.pack("!BxH", 1, 0))
send(2, 2, struct.pack("!IB", 0xFFFF, 2))
print("filtering", flush=True)
while True:
    message = link.recv(1 << 17)
    send(1, 2, struct.pack("!I", sys.argv[1].encode() not in message) + message[24:28])
