"""The options of a caller's socket, also where pidfd_getfd is forbidden and we cannot ask it."""

import os
import socket

from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller

_TIMEVAL_SIZE, _MOST_TIMEOUTS = 16, 65536
_timeouts: dict[tuple[bytes, int], bytes] = {}  # by the socket's name in /proc, and the option


def note_timeout(setsockopt: Caller) -> bytes:
    """Remember the timeval that this call is about to set, and return it."""
    timeval = setsockopt.read(setsockopt.arguments[3], _TIMEVAL_SIZE)
    name = os.readlink(files.link_to(setsockopt.thread, setsockopt.integer(0)))
    _timeouts[name, setsockopt.integer(2)] = timeval
    if len(_timeouts) > _MOST_TIMEOUTS:
        del _timeouts[next(iter(_timeouts))]
    return timeval


def socket_option(caller: Caller, fd: int, option: int, size: int) -> bytes:
    """A timeout, SO_TYPE or SO_DOMAIN. Without a copy, we tell only stream or not, Unix or not."""
    try:
        copy = caller.copy_descriptor(fd)
    except PermissionError:
        link = files.link_to(caller.thread, fd)
        protocol = os.getxattr(link, "system.sockprotoname")
        if option == socket.SO_TYPE:
            is_stream = protocol.startswith((b"TCP", b"MPTCP", b"UNIX-STREAM"))
            return INT.pack(socket.SOCK_STREAM if is_stream else socket.SOCK_DGRAM)
        if option == socket.SO_DOMAIN:
            return INT.pack(socket.AF_UNIX if protocol.startswith(b"UNIX") else socket.AF_INET)
        return _timeouts.get((os.readlink(link), option), bytes(size))
    with socket.socket(fileno=copy) as theirs:
        return theirs.getsockopt(socket.SOL_SOCKET, option, size)
