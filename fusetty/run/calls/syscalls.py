"""System call numbers, for the machines that `fusetty run` knows."""

import ctypes
import os
import struct
from typing import NamedTuple

from fusetty.errors import Error

libc = ctypes.CDLL(None, use_errno=True)

_NUMBERS = {  # on x86-64, and on aarch64 if it has the call
    "accept": (43, 202),
    "accept4": (288, 242),
    "alarm": (37, None),
    "clock_getres": (229, 114),
    "clock_gettime": (228, 113),
    "clock_nanosleep": (230, 115),
    "clock_settime": (227, 112),
    "clone": (56, 220),
    "close": (3, 57),
    "close_range": (436, 436),
    "connect": (42, 203),
    "dup2": (33, None),
    "dup3": (292, 24),
    "epoll_pwait": (281, 22),
    "epoll_pwait2": (441, 441),
    "epoll_wait": (232, None),
    "execve": (59, 221),
    "execveat": (322, 281),
    "exit_group": (231, 94),
    "fcntl": (72, 25),
    "fstat": (5, 80),
    "fstatfs": (138, 44),
    "futex": (202, 98),
    "futex_wait": (455, 455),
    "futex_waitv": (449, 449),
    "getgroups": (115, 158),
    "getitimer": (36, 102),
    "getrandom": (318, 278),
    "gettimeofday": (96, 169),
    "io_getevents": (208, 4),
    "io_pgetevents": (333, 292),
    "io_uring_enter": (426, 426),
    "io_uring_setup": (425, 425),
    "ioctl": (16, 29),
    "lstat": (6, None),
    "mmap": (9, 222),
    "mq_timedreceive": (243, 183),
    "mq_timedsend": (242, 182),
    "nanosleep": (35, 101),
    "newfstatat": (262, 79),
    "pause": (34, None),
    "poll": (7, None),
    "ppoll": (271, 73),
    "prctl": (157, 167),
    "preadv2": (327, 286),
    "pselect6": (270, 72),
    "ptrace": (101, 117),
    "pwritev2": (328, 287),
    "read": (0, 63),
    "readlink": (89, None),
    "readlinkat": (267, 78),
    "readv": (19, 65),
    "recvfrom": (45, 207),
    "recvmmsg": (299, 243),
    "recvmsg": (47, 212),
    "rt_sigqueueinfo": (129, 138),
    "rt_sigtimedwait": (128, 137),
    "rt_tgsigqueueinfo": (297, 240),
    "seccomp": (317, 277),
    "select": (23, None),
    "semop": (65, 193),
    "semtimedop": (220, 192),
    "sendfile": (40, 71),
    "sendmmsg": (307, 269),
    "sendmsg": (46, 211),
    "sendto": (44, 206),
    "setitimer": (38, 103),
    "setsockopt": (54, 208),
    "settimeofday": (164, 170),
    "socket": (41, 198),
    "splice": (275, 76),
    "stat": (4, None),
    "statx": (332, 291),
    "time": (201, None),
    "timer_delete": (226, 111),
    "timer_getoverrun": (225, 109),
    "timer_gettime": (224, 108),
    "timer_settime": (223, 110),
    "timerfd_gettime": (287, 87),
    "timerfd_settime": (286, 86),
    "times": (100, 153),
    "write": (1, 64),
    "writev": (20, 66),
}


class Architecture(NamedTuple):
    audit: int
    numbers: dict[str, int]
    stat_layout: struct.Struct  # struct stat, cut into: _, mode, _, rdev, _


def _numbers(column: int) -> dict[str, int]:
    return {name: number for name, row in _NUMBERS.items() if (number := row[column]) is not None}


ARCHITECTURES = {
    "x86_64": Architecture(0xC000003E, _numbers(0), struct.Struct("=24sI12sQ96s")),
    "aarch64": Architecture(0xC00000B7, _numbers(1), struct.Struct("=16sI12sQ88s")),
}


def this_architecture() -> Architecture:
    machine = os.uname().machine
    if machine not in ARCHITECTURES:
        raise Error(
            f"fusetty run knows x86_64 and aarch64, not {machine}; run the command without it"
        )
    return ARCHITECTURES[machine]


NUMBERS = ARCHITECTURES.get(os.uname().machine, ARCHITECTURES["x86_64"]).numbers
NAMES = {number: name for name, number in NUMBERS.items()}
