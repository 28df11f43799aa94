"""The options of a caller's socket, also where pidfd_getfd is forbidden and we cannot ask it."""

import errno
import itertools
import os
import socket
import stat

from fusetty.host.log import ignoring
from fusetty.host.syscalls import CALLS, Form
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.timeouts import MICROSECOND, SOCKET_FORMS, TIME, Limit, unpacked
from fusetty.run.calls.watches import Caller

TIMEOUT_OPTIONS = socket.SO_RCVTIMEO, socket.SO_SNDTIMEO
_MOST_TIMEOUTS = 65536
_timeouts: dict[tuple[bytes, int], bytes] = {}  # by the socket's name in /proc, and the option


def note_timeout(setsockopt: Caller) -> bytes:
    """Remember the timeval that this call is about to set, and return it."""
    timeval = setsockopt.read(setsockopt.arguments[3], TIME.size)
    name = os.readlink(files.link_to(setsockopt.thread, setsockopt.integer(0)))
    _timeouts[name, setsockopt.integer(2)] = timeval
    if len(_timeouts) > _MOST_TIMEOUTS:
        del _timeouts[next(iter(_timeouts))]
    return timeval


def has_timeouts(pid: int) -> bool:
    """Whether a process with one thread holds a socket on which we have seen one being set."""
    with ignoring(OSError):
        fds = map(int, os.listdir(f"/proc/{pid}/fd") if _timeouts else ())
        keys = itertools.product(
            (os.readlink(files.link_to(pid, fd)) for fd in fds), TIMEOUT_OPTIONS
        )
        return any(any(_timeouts.get(key, b"")) for key in keys)
    return False


def socket_limit(name: str, caller: Caller) -> Limit | None:
    """The timeout of a call on a socket. None if it has none, or if the call is on no socket."""
    timeout, fd = CALLS[name].timeout if name in CALLS else None, caller.integer(0)
    if not (timeout and timeout.form in SOCKET_FORMS):
        return None
    if not stat.S_ISSOCK(files.behind(caller.thread, fd).mode):
        return None
    option = socket.SO_RCVTIMEO if timeout.form is Form.SO_RCVTIMEO else socket.SO_SNDTIMEO
    if not (nanoseconds := unpacked(socket_option(caller, fd, option, TIME.size), MICROSECOND)):
        return None
    if name == "connect":
        family = socket_option(caller, fd, socket.SO_DOMAIN, INT.size)
        if family != INT.pack(socket.AF_UNIX):
            return Limit(nanoseconds, -errno.EINPROGRESS)
    return Limit(nanoseconds, -timeout.expired)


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
