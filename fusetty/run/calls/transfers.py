"""What is left of a blocking write, or of a read that waits for all, when a signal has cut it."""

import os
import socket
import stat
import struct
from collections.abc import Callable
from typing import NamedTuple

from fusetty.run.calls import files
from fusetty.run.calls.socket_options import socket_option
from fusetty.run.calls.watches import Caller

_IOVEC, _MSGHDR = struct.Struct("QQ"), struct.Struct("16xQQ8xQ")  # iov, iovlen, controllen
_ENDLESS = {os.makedev(1, minor) for minor in (5, 8, 9)}  # zero, random and urandom
_LARGEST = 0x7FFFF000  # Linux moves no more in one call
_ONE_BUFFER = {"writev": "write", "readv": "read", "sendmsg": "sendto", "recvmsg": "recvfrom"}
_CALLS = {"getrandom", *_ONE_BUFFER, *_ONE_BUFFER.values()}


class Transfer(NamedTuple):
    """The buffers of a call, and how to move one of them."""

    name: str  # of a call that moves one buffer
    arguments: Callable[[int, int], tuple[int, ...]]  # its arguments, given an address and size
    buffers: list[tuple[int, int]]

    def rest(self, done: int) -> tuple[int, int] | None:
        """What is left of the buffer in which `done` bytes end."""
        room = _LARGEST - done
        for address, size in self.buffers if room > 0 else ():
            if done < size:
                return address + done, min(size - done, room)
            done -= size
        return None


def cut_short(name: str, caller: Caller, result: int) -> Transfer | None:
    """The transfer, if only a signal or an error could have made it return so little."""
    if name not in _CALLS or result <= 0:
        return None
    first, second, third, fourth, _, _ = caller.arguments
    if name == "getrandom":
        transfer = Transfer(name, lambda *buffer: (*buffer, third), [(first, second)])
        return transfer if transfer.rest(result) else None
    flags = fourth if name in ("sendto", "recvfrom") else 0
    if name in ("sendmsg", "recvmsg"):
        flags = third
        second, third, control = _MSGHDR.unpack(caller.read(second, _MSGHDR.size))
        if control and name == "recvmsg":
            return None  # a read ends where descriptors were passed
    buffers = [(second, third)]
    if name in _ONE_BUFFER:
        name, buffers = (
            _ONE_BUFFER[name],
            list(_IOVEC.iter_unpack(caller.read(second, third * _IOVEC.size))),
        )
    transfer = Transfer(name, lambda *buffer: (first, *buffer, flags, 0, 0), buffers)
    return transfer if transfer.rest(result) and _waits_for_all(name, caller, flags) else None


def _waits_for_all(name: str, caller: Caller, flags: int) -> bool:
    fd = caller.integer(0)
    file = files.behind(caller.thread, fd)
    if name == "read":
        return stat.S_ISCHR(file.mode) and file.rdev in _ENDLESS
    if flags & (socket.MSG_DONTWAIT | socket.MSG_PEEK | socket.MSG_OOB):
        return False
    if files.open_flags(caller.thread, fd) & os.O_NONBLOCK:
        return False
    if name == "recvfrom":
        stream = struct.pack("i", socket.SOCK_STREAM)
        return (
            bool(flags & socket.MSG_WAITALL)
            and socket_option(caller, fd, socket.SO_TYPE, 4) == stream
        )
    return stat.S_IFMT(file.mode) in (stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR)
