"""The socket that pyfuse3 takes for /dev/fuse."""

import mmap
import socket
from collections import deque

from fusetty.server.fuse import protocol
from fusetty.server.fuse.channel import Channel


class Relay:
    """One request at a time. pyfuse3 shares our thread, so its writes must never find us full."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.socket, self.inner = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.socket.setblocking(False)
        self.queue: deque[bytes] = deque()  # the first is with pyfuse3

    def submit(self, request: bytes) -> None:
        if protocol.HEADER.unpack_from(request)[0] == protocol.INIT:
            changed = bytearray(request)
            protocol.limit_init_request(changed)
            request = bytes(changed)
        self.queue.append(request)
        if len(self.queue) == 1:
            self.socket.send(request)

    def pass_reply_back(self) -> None:
        reply = bytearray(self.socket.recv(protocol.MAX_WRITE + 8192))
        opcode = protocol.HEADER.unpack_from(self.queue[0])[0]
        if opcode == protocol.INIT:
            protocol.limit_init_reply(reply, mmap.PAGESIZE)
        elif opcode == protocol.READDIRPLUS:
            protocol.list_names_only(reply)
        self._channel.outbox.append(bytes(reply))
        self.queue.popleft()
        if self.queue:
            self.socket.send(self.queue[0])
