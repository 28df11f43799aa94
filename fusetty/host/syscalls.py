"""The one table of the system calls that we watch, change, inject or recognise."""

import ctypes
import enum
import os
import struct
from collections.abc import Callable, Sequence
from errno import EAGAIN, ETIME, ETIMEDOUT
from time import CLOCK_MONOTONIC as MONOTONIC
from time import CLOCK_REALTIME as REALTIME
from typing import NamedTuple

from fusetty.errors import Error

libc = ctypes.CDLL(None, use_errno=True)

FUTEX_COMMAND = 0x7F  # the mask for it, in futex's second argument
FUTEX_WAITS = (0, 9)  # FUTEX_WAIT, whose timeout alone is relative, and FUTEX_WAIT_BITSET
FUTEX_LOCKS = (6, 11, 13)  # FUTEX_LOCK_PI, FUTEX_WAIT_REQUEUE_PI and FUTEX_LOCK_PI2
_FUTEX_CLOCK_REALTIME, _TIMER_ABSTIME = 256, 1


class Restart(enum.Enum):
    """When Linux makes a call again that a signal has interrupted. Otherwise it gives EINTR."""

    ALWAYS = enum.auto()
    WITH_SA_RESTART = enum.auto()  # or if no handler ran
    UNLESS_HANDLED = enum.auto()
    AFRESH = enum.auto()  # the same, but its timeout begins again
    NEVER = enum.auto()  # not even after a stop and continue


class Form(enum.Enum):
    """How a call is given its timeout."""

    TIMESPEC = enum.auto()
    TIMEVAL = enum.auto()
    MILLISECONDS = enum.auto()  # an int, and not a pointer
    RING = enum.auto()  # a struct io_uring_getevents_arg, which points to a timespec
    SO_RCVTIMEO = enum.auto()  # by that option of the socket in the argument
    SO_SNDTIMEO = enum.auto()


class Timeout(NamedTuple):
    """Where a call's timeout is. `place` and the `_at`s are positions among its arguments."""

    place: int
    form: Form = Form.TIMESPEC
    expired: int = 0  # the errno when the time has run out; with 0 the call returns 0
    clock: Callable[[Sequence[int]], int | None] = lambda _: None  # None if the time is relative
    left_at: int | None = None  # where the time that is left goes
    mask_at: int | None = None  # a signal mask for the wait


class CallKind(NamedTuple):
    """A row of the table. It begins with the call's number on each architecture that has it."""

    x86_64: int
    aarch64: int | None
    timeout: Timeout | None = None
    restart: Restart = Restart.WITH_SA_RESTART
    spare: int | None = None  # an argument whose upper half the kernel ignores


def as_int(argument: int) -> int:
    """An argument that is a C int."""
    return (argument + 0x80000000 & 0xFFFFFFFF) - 0x80000000


def _clock_at(place: int) -> Callable[[Sequence[int]], int]:
    return lambda arguments: as_int(arguments[place])


def _sleep_clock(arguments: Sequence[int]) -> int | None:
    return as_int(arguments[0]) if arguments[1] & _TIMER_ABSTIME else None


def _futex_clock(arguments: Sequence[int]) -> int | None:
    command = arguments[1] & FUTEX_COMMAND
    is_realtime = command == FUTEX_LOCKS[0] or arguments[1] & _FUTEX_CLOCK_REALTIME
    return None if command == FUTEX_WAITS[0] else REALTIME if is_realtime else MONOTONIC


UNLESS_HANDLED, AFRESH, NEVER = Restart.UNLESS_HANDLED, Restart.AFRESH, Restart.NEVER
_RECEIVING, _SENDING = Timeout(0, Form.SO_RCVTIMEO, EAGAIN), Timeout(0, Form.SO_SNDTIMEO, EAGAIN)

CALLS = {
    # Those that wait.
    "nanosleep": CallKind(35, 101, Timeout(0, left_at=1), UNLESS_HANDLED),
    "clock_nanosleep": CallKind(
        230, 115, Timeout(2, clock=_sleep_clock, left_at=3), UNLESS_HANDLED
    ),
    "select": CallKind(23, None, Timeout(4, Form.TIMEVAL, left_at=4), UNLESS_HANDLED),
    "pselect6": CallKind(270, 72, Timeout(4, left_at=4, mask_at=5), UNLESS_HANDLED),
    "poll": CallKind(7, None, Timeout(2, Form.MILLISECONDS), UNLESS_HANDLED),
    "ppoll": CallKind(271, 73, Timeout(2, left_at=2, mask_at=3), UNLESS_HANDLED),
    "futex": CallKind(202, 98, Timeout(3, expired=ETIMEDOUT, clock=_futex_clock), UNLESS_HANDLED),
    "futex_waitv": CallKind(449, 449, Timeout(3, expired=ETIMEDOUT, clock=_clock_at(4))),
    "futex_wait": CallKind(455, 455, Timeout(4, expired=ETIMEDOUT, clock=_clock_at(5))),
    "mq_timedsend": CallKind(242, 182, Timeout(4, expired=ETIMEDOUT, clock=lambda _: REALTIME)),
    "mq_timedreceive": CallKind(243, 183, Timeout(4, expired=ETIMEDOUT, clock=lambda _: REALTIME)),
    "epoll_wait": CallKind(232, None, Timeout(3, Form.MILLISECONDS), NEVER, spare=0),
    "epoll_pwait": CallKind(281, 22, Timeout(3, Form.MILLISECONDS, mask_at=4), NEVER, spare=0),
    "epoll_pwait2": CallKind(441, 441, Timeout(3, mask_at=4), NEVER, spare=0),
    "rt_sigtimedwait": CallKind(128, 137, Timeout(2, expired=EAGAIN), NEVER, spare=4),
    "semop": CallKind(65, 193, None, NEVER, spare=0),
    "semtimedop": CallKind(220, 192, Timeout(3, expired=EAGAIN), NEVER, spare=0),
    "io_getevents": CallKind(208, 4, Timeout(4), NEVER, spare=5),
    "io_pgetevents": CallKind(333, 292, Timeout(4, mask_at=5), AFRESH),
    "io_uring_enter": CallKind(426, 426, Timeout(4, Form.RING, expired=ETIME), NEVER, spare=0),
    # Those that wait in the way given here only on a socket that has a timeout.
    "read": CallKind(0, 63, _RECEIVING, NEVER),
    "readv": CallKind(19, 65, _RECEIVING, NEVER),
    "preadv2": CallKind(327, 286, _RECEIVING, NEVER),
    "recvfrom": CallKind(45, 207, _RECEIVING, NEVER),
    "recvmsg": CallKind(47, 212, _RECEIVING, NEVER),
    "recvmmsg": CallKind(299, 243, _RECEIVING, NEVER),
    "accept": CallKind(43, 202, _RECEIVING, NEVER),
    "accept4": CallKind(288, 242, _RECEIVING, NEVER),
    "write": CallKind(1, 64, _SENDING, NEVER),
    "writev": CallKind(20, 66, _SENDING, NEVER),
    "pwritev2": CallKind(328, 287, _SENDING, NEVER),
    "sendto": CallKind(44, 206, _SENDING, NEVER),
    "sendmsg": CallKind(46, 211, _SENDING, NEVER),
    "sendmmsg": CallKind(307, 269, _SENDING, NEVER),
    "sendfile": CallKind(40, 71, _SENDING, NEVER),
    "connect": CallKind(42, 203, _SENDING, NEVER),
    # The rest.
    "adjtimex": CallKind(159, 171),
    "alarm": CallKind(37, None),
    "clock_adjtime": CallKind(305, 266),
    "clock_getres": CallKind(229, 114),
    "clock_gettime": CallKind(228, 113),
    "clock_settime": CallKind(227, 112),
    "clone": CallKind(56, 220),
    "close": CallKind(3, 57),
    "close_range": CallKind(436, 436),
    "copy_file_range": CallKind(326, 285),
    "creat": CallKind(85, None),
    "dup2": CallKind(33, None),
    "dup3": CallKind(292, 24),
    "exit_group": CallKind(231, 94),
    "fcntl": CallKind(72, 25),
    "fstat": CallKind(5, 80),
    "fstatfs": CallKind(138, 44),
    "getgroups": CallKind(115, 158),
    "getitimer": CallKind(36, 102),
    "getrandom": CallKind(318, 278),
    "gettimeofday": CallKind(96, 169),
    "io_submit": CallKind(209, 2),
    "io_uring_setup": CallKind(425, 425),
    "ioctl": CallKind(16, 29),
    "lstat": CallKind(6, None),
    "memfd_create": CallKind(319, 279),
    "mmap": CallKind(9, 222),
    "newfstatat": CallKind(262, 79),
    "open": CallKind(2, None),
    "openat": CallKind(257, 56),
    "openat2": CallKind(437, 437),
    "pause": CallKind(34, None),
    "pidfd_getfd": CallKind(438, 438),
    "prctl": CallKind(157, 167),
    "ptrace": CallKind(101, 117),
    "readlink": CallKind(89, None),
    "readlinkat": CallKind(267, 78),
    "rt_sigqueueinfo": CallKind(129, 138),
    "rt_tgsigqueueinfo": CallKind(297, 240),
    "sched_getattr": CallKind(315, 275),
    "sched_setattr": CallKind(314, 274),
    "seccomp": CallKind(317, 277),
    "setitimer": CallKind(38, 103),
    "setsockopt": CallKind(54, 208),
    "settimeofday": CallKind(164, 170),
    "signalfd": CallKind(282, None),
    "signalfd4": CallKind(289, 74),
    "socket": CallKind(41, 198),
    "splice": CallKind(275, 76),
    "stat": CallKind(4, None),
    "statx": CallKind(332, 291),
    "sysinfo": CallKind(99, 179),
    "time": CallKind(201, None),
    "timer_create": CallKind(222, 107),
    "timer_delete": CallKind(226, 111),
    "timer_getoverrun": CallKind(225, 109),
    "timer_gettime": CallKind(224, 108),
    "timer_settime": CallKind(223, 110),
    "timerfd_create": CallKind(283, 85),
    "timerfd_gettime": CallKind(287, 87),
    "timerfd_settime": CallKind(286, 86),
    "times": CallKind(100, 153),
    "truncate": CallKind(76, 45),
    "wait4": CallKind(61, 260),
    "waitid": CallKind(247, 95),
}


class Architecture(NamedTuple):
    """What differs in the calls of one kind of machine. Its registers are in host/registers/."""

    audit: int  # its name to seccomp and ptrace
    numbers: dict[str, int]
    stat_layout: struct.Struct  # struct stat, cut into: _, mode, _, rdev, _
    stat_owner_at: int  # the offset of st_uid


def _numbers(machine: str) -> dict[str, int]:
    numbers = {name: getattr(kind, machine) for name, kind in CALLS.items()}
    return {name: number for name, number in numbers.items() if number is not None}


ARCHITECTURES = {
    "x86_64": Architecture(0xC000003E, _numbers("x86_64"), struct.Struct("=24sI12sQ96s"), 28),
    "aarch64": Architecture(0xC00000B7, _numbers("aarch64"), struct.Struct("=16sI12sQ88s"), 24),
}
MACHINE = os.uname().machine
NUMBERS = ARCHITECTURES[MACHINE].numbers if MACHINE in ARCHITECTURES else {}
NAMES = {number: name for name, number in NUMBERS.items()}


def this_architecture() -> Architecture:
    """Raises Error on a machine that we do not know."""
    if MACHINE not in ARCHITECTURES:
        raise Error(
            f"fusetty run knows x86_64 and aarch64, not {MACHINE}; run the command without it"
        )
    return ARCHITECTURES[MACHINE]


def restart_of(name: str, arguments: Sequence[int]) -> Restart:
    """As the table says, except for the futex commands that take a lock."""
    is_lock = name == "futex" and arguments[1] & FUTEX_COMMAND in FUTEX_LOCKS
    return Restart.ALWAYS if is_lock else CALLS[name].restart
