"""When a call that waits would have given up, and what it would then have returned."""

import contextlib
import errno
import socket
import stat
import struct
import time
from collections.abc import Iterator
from typing import NamedTuple

from fusetty.host.clock import MARK
from fusetty.host.ptrace import SystemCall
from fusetty.host.syscalls import NAMES
from fusetty.run.calls import files
from fusetty.run.calls.socket_options import socket_option
from fusetty.run.calls.watches import Argument, Caller
from fusetty.run.loop import Loop
from fusetty.run.tracer.tracee import Tracee

_TIME = struct.Struct("qq")  # a timespec or a timeval
_IORING_GETEVENTS, _IORING_EXT_ARG = 1, 8
_IORING_KIND_OF_TIMEOUT = _IORING_EXT_ARG | 32 | 64  # or absolute, or registered
_AGAIN = 0.01  # seconds, in case an interrupt came before the thread was back in its call

_MILLISECONDS_AT_3 = ("epoll_wait", "epoll_pwait")
_TIMESPEC = {  # which argument points to it, and the result when it has run out
    "epoll_pwait2": (3, 0),
    "io_getevents": (4, 0),
    "io_pgetevents": (4, 0),
    "rt_sigtimedwait": (2, -errno.EAGAIN),
    "semtimedop": (3, -errno.EAGAIN),
}
_RECEIVING = ("read", "readv", "preadv2", "recvfrom", "recvmsg", "recvmmsg", "accept", "accept4")
_SENDING = ("write", "writev", "pwritev2", "sendto", "sendmsg", "sendmmsg", "sendfile", "connect")
_ON_A_SOCKET = {*_RECEIVING, *_SENDING}

# The waits that any wake-up ends with EINTR. We watch them to learn who makes them, and when.
FRAGILE_WAITS: dict[str, tuple[Argument, ...]] = {
    **dict.fromkeys(_MILLISECONDS_AT_3, (Argument(3, 0, equal=False),)),
    **dict.fromkeys([*_TIMESPEC, "semop"], ()),
    "io_uring_enter": (Argument(3, _IORING_GETEVENTS, mask=_IORING_GETEVENTS),),
}
# For each, an argument whose upper half the kernel ignores. With a mark there it is not watched.
SPARE_HALF = {
    **dict.fromkeys(FRAGILE_WAITS.keys() - {"io_pgetevents"}, 0),
    **{"rt_sigtimedwait": 4, "io_getevents": 5},
}


def tests_for_listener(name: str) -> tuple[Argument, ...]:
    """When the listener is to get one of the fragile waits."""
    if name not in SPARE_HALF:
        return FRAGILE_WAITS[name]
    return *FRAGILE_WAITS[name], Argument(SPARE_HALF[name], MARK, equal=False, upper=True)


class Deadline(NamedTuple):
    when: float
    result: int

    def has_passed(self) -> bool:
        return time.monotonic() >= self.when


NEVER = Deadline(float("inf"), 0)


def deadline_of(tracee: Tracee, call: SystemCall) -> Deadline:
    name, caller = NAMES.get(call.number, ""), Caller(tracee.thread, call.arguments)
    began = tracee.wait_began if name in FRAGILE_WAITS else tracee.call_began
    try:
        timeout = _timeout(name, caller)
    except OSError:
        return NEVER
    return Deadline((began or time.monotonic()) + timeout[0], timeout[1]) if timeout else NEVER


@contextlib.contextmanager
def enforced(deadline: Deadline, tracee: Tracee, loop: Loop) -> Iterator[None]:
    """Interrupt the thread when the time has come, since its call began again with all of it."""
    running = True

    def ring() -> None:
        if running:
            tracee.interrupt()
            loop.call_after(_AGAIN, ring)

    if deadline is not NEVER:
        loop.call_at(deadline.when, ring)
    try:
        yield
    finally:
        running = False


def _timeout(name: str, caller: Caller) -> tuple[float, int] | None:
    if name in _ON_A_SOCKET:
        return socket_timeout(name, caller)
    if name in _MILLISECONDS_AT_3:
        return (caller.integer(3) / 1e3, 0) if caller.integer(3) >= 0 else None
    if name in _TIMESPEC:
        position, result = _TIMESPEC[name]
        address = caller.arguments[position]
    elif (
        name == "io_uring_enter"
        and caller.arguments[3] & _IORING_KIND_OF_TIMEOUT == _IORING_EXT_ARG
    ):
        (address,) = struct.unpack("16xQ", caller.read(caller.arguments[4], 24))
        result = -errno.ETIME
    else:
        return None
    if not address:
        return None
    seconds, nanoseconds = _TIME.unpack(caller.read(address, _TIME.size))
    return seconds + nanoseconds / 1e9, result


def socket_timeout(name: str, caller: Caller) -> tuple[float, int] | None:
    """The seconds for which a call on a socket may wait, and its result after them."""
    fd = caller.integer(0)
    if name not in _ON_A_SOCKET or not stat.S_ISSOCK(files.behind(caller.thread, fd).mode):
        return None
    option = socket.SO_RCVTIMEO if name in _RECEIVING else socket.SO_SNDTIMEO
    seconds, microseconds = _TIME.unpack(socket_option(caller, fd, option, _TIME.size))
    (family,) = struct.unpack("i", socket_option(caller, fd, socket.SO_DOMAIN, 4))
    code = errno.EINPROGRESS if name == "connect" and family != socket.AF_UNIX else errno.EAGAIN
    return (seconds + microseconds / 1e6, -code) if seconds or microseconds else None
