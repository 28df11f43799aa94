"""Making uevents come from root, in a user namespace that has no root.

libusb, and libudev before systemd 252, drop any other. So we do their recvmsg for them. To leave
every other recvmsg alone, their sockets are given numbers that programs hardly ever reach.
"""

import os
import resource
import socket
import struct

from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall
from fusetty.run.discovery import uevents

_NUMBERS = range(1016, 1024)  # the last that select() takes
_MSGHDR = struct.Struct("PIPNPNi")  # name, iov and control, each with its length, and flags
_IOVEC, _CMSGHDR = struct.Struct("PN"), struct.Struct("Nii")
_LARGEST = 1 << 16


def watch() -> Watch:
    on_our_numbers = (Argument(0, _NUMBERS[0], mask=0xFFFFFFF8),)
    return Watch("recvmsg", _receive, on_our_numbers, copies=lambda _: True)


def free_number(thread: int) -> int | None:
    limit, _ = resource.prlimit(thread, resource.RLIMIT_NOFILE)
    free = (n for n in _NUMBERS if n < limit and not os.path.lexists(f"/proc/{thread}/fd/{n}"))
    return next(free, None)


def _receive(request: WatchedCall) -> Outcome:
    address = request.arguments[1]
    header = _MSGHDR.unpack(request.read(address, _MSGHDR.size))
    name_at, name_size, vector_at, count, control_at, control_size, _ = header
    fd = request.copy_descriptor(request.integer(0))
    try:
        theirs = socket.socket(fileno=fd)
    except OSError:
        os.close(fd)
        raise
    with theirs:
        if (theirs.family, theirs.proto, count) != (socket.AF_NETLINK, uevents.PROTOCOL, 1):
            return None
        data_at, size = _IOVEC.unpack(request.read(vector_at, _IOVEC.size))
        data, how = bytearray(min(size, _LARGEST)), request.integer(2) | socket.MSG_DONTWAIT
        try:
            length, extras, flags, sender = theirs.recvmsg_into(
                [data], min(control_size, _LARGEST), how
            )
        except OSError as error:
            return None if os.get_blocking(fd) else -(error.errno or 0)
    name = struct.pack("H2x2I", socket.AF_NETLINK, *sender)
    control = b"".join(_from_root(*extra) for extra in extras)[:control_size]
    request.write(data_at, bytes(data[:length]))
    request.write(control_at, control)
    if name_at:
        request.write(name_at, name[:name_size])
        name_size = len(name)
    header = name_at, name_size, vector_at, count, control_at, len(control), flags
    request.write(address, _MSGHDR.pack(*header))
    return length


def _from_root(level: int, kind: int, data: bytes) -> bytes:
    if (level, kind) == (socket.SOL_SOCKET, socket.SCM_CREDENTIALS):
        data = data[:4].ljust(len(data), b"\0")  # a pid, then the uid and gid
    message = _CMSGHDR.pack(socket.CMSG_LEN(len(data)), level, kind) + data
    return message.ljust(socket.CMSG_SPACE(len(data)), b"\0")
