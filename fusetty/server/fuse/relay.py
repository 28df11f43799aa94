"""The socket that pyfuse3 takes for /dev/fuse."""

import mmap
import socket
from collections import deque
from functools import partial

from fusetty.server.devices.nodes import Release
from fusetty.server.fuse import protocol
from fusetty.server.fuse.channel import Channel


class _HeldReply:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.message, self._code = b"", 0
        self.holders: set[object] = set()

    def release(self, holder: object = None, code: int = 0) -> None:
        self._code = self._code or code
        self.holders.discard(holder)
        if self.message and not self.holders:
            if self._code:
                _, _, unique = protocol.OUT.unpack_from(self.message)
                self.message = protocol.OUT.pack(protocol.OUT.size, -self._code, unique)
            self._channel.outbox.append(self.message)
            self.message = b""


class Relay:
    """One request at a time. pyfuse3 shares our thread, so its writes must never find us full."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.socket, self.inner = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.socket.setblocking(False)
        self.queue: deque[bytes] = deque()  # the first is with pyfuse3
        self._reply = _HeldReply(channel)

    def hold_reply(self) -> Release:
        """Keep back the reply that pyfuse3 is making, until the result has been called."""
        self._reply.holders.add(holder := object())
        return partial(self._reply.release, holder)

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
        held, self._reply = self._reply, _HeldReply(self._channel)
        held.message = bytes(reply)
        held.release()
        self.queue.popleft()
        if self.queue:
            self.socket.send(self.queue[0])
