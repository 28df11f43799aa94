"""What a process can ask about the simulated clock of a `fusetty run` above it.

A question is a system call that Linux refuses and that the launcher's filter picks out. So there
is no name at which another user could listen or connect, and only the launcher's tree can ask.
"""

import contextlib
import ctypes
import enum
import math
import mmap
import os
import socket
import struct
import time
import zlib
from collections.abc import Callable, Iterator

from fusetty.host.syscalls import NUMBERS

# The number of no clock. As a spare argument, or an int's upper half, it asks for true time.
MARK = 0x66757365
SECOND = 10**9
# The words of the page that the launcher shares. The time is the sum of the first two. The launcher
# writes BASE, doubled; if it is odd, the true time counts in place of LOOKS. Programs add to LOOKS,
# up to MOST_LOOKS. From ORIGINS on, each clock has the time at which it started.
BASE, LOOKS, MOST_LOOKS, ORIGINS = range(4)
MESSAGE = struct.Struct("qq")  # from a server: what it tells, and a number
DEADLINE, CALLER, MOUNT = range(3)
NEVER = -1  # in place of a deadline

_Pair = ctypes.c_long * 2


class Question(enum.IntEnum):
    """Each is answered with a number, or with a descriptor."""

    RATE = 1  # 1 if the clock is held to the true rate, and else 0
    HOLD = 2  # a socket: the clock keeps the true rate until it is shut down
    JOIN = 3  # a server's channel
    PAGE = 4  # the page, to be mapped
    QUICK_RUN = 5  # a run of a search begins, in which loops may oversleep; it takes a topic
    EXACT_RUN = 6  # the same, but the loops are only watched
    END_RUN = 7  # 1 if the run went astray, and else 0
    SIBLING = 8  # a socket on which to ask for another launcher; see run/siblings.py


_syscall = ctypes.CDLL(None).syscall
_syscall.argtypes = [ctypes.c_long] * 4


def _ask(question: Question, argument: int = 0) -> int:
    """Negative if the clock is not simulated."""
    return int(_syscall(NUMBERS["clock_getres"], MARK, question, argument)) if NUMBERS else -1


def is_simulated() -> bool:
    """Whether this process is on a simulated clock, even one that is held to the true rate."""
    return _ask(Question.RATE) >= 0


def jumps() -> bool:
    """Whether the clock is simulated, and nothing holds it to the true rate just now."""
    return _ask(Question.RATE) == 0


@contextlib.contextmanager
def true_rate() -> Iterator[None]:
    """Have a simulated clock run at the true rate meanwhile. A real one does anyway."""
    if (fd := _ask(Question.HOLD)) < 0:
        yield
        return
    with socket.socket(fileno=fd) as hold:
        hold.setblocking(True)
        holder = os.getpid()
        try:
            yield
        finally:
            if os.getpid() == holder:  # closing is not enough, since a fork may have a copy
                hold.shutdown(socket.SHUT_WR)
                hold.recv(1)


class Run:
    """One run of a search, as `oversleeping` saw it."""

    went_astray = False  # it may have gone otherwise than in exact time, so make it again


@contextlib.contextmanager
def oversleeping(topic: str, exact: bool = False) -> Iterator[Run]:
    """Let loops that poll in vain sleep through their turns meanwhile, on a simulated clock.

    The clock learns when they give up from earlier runs with the same topic. With `exact` it only
    learns. The result is filled in when the block ends.
    """
    run = Run()
    _ask(Question.EXACT_RUN if exact else Question.QUICK_RUN, zlib.crc32(ascii(topic).encode()))
    try:
        yield run
    finally:
        run.went_astray = _ask(Question.END_RUN) > 0


def sibling_socket() -> socket.socket | None:
    """For asking the launcher to start another beside it. None if the clock is real."""
    return socket.socket(fileno=fd) if (fd := _ask(Question.SIBLING)) >= 0 else None


def real_nanoseconds(clock: int = time.CLOCK_MONOTONIC) -> int:
    """time.clock_gettime_ns() as it would be without the simulation."""
    if not NUMBERS:
        return time.clock_gettime_ns(clock)
    now = _Pair()
    _syscall(NUMBERS["clock_gettime"], clock, ctypes.addressof(now), MARK)
    return int(now[0] * SECOND + now[1])


def real_monotonic() -> float:
    """time.monotonic() as it would be without the simulation."""
    return real_nanoseconds() / SECOND


def real_time() -> float:
    """time.time() as it would be without the simulation."""
    return real_nanoseconds(time.CLOCK_REALTIME) / SECOND


def set_real_alarm(seconds: float) -> None:
    """Under a simulated clock, have SIGALRM come after a true time. 0 cancels it."""
    setting = (ctypes.c_long * 4)(0, 0, *divmod(math.ceil(seconds * 1e6), 10**6))
    _syscall(NUMBERS["setitimer"], MARK << 32, ctypes.addressof(setting), 0)


def real_timer() -> int:
    """Under a simulated clock, a descriptor for `set_real_timer`. Close it after use."""
    if (fd := int(_syscall(NUMBERS["timerfd_create"], time.CLOCK_MONOTONIC, os.O_CLOEXEC, 0))) < 0:
        raise OSError("cannot make a timerfd; too many files may be open")
    return fd


def set_real_timer(fd: int, seconds: float) -> None:
    """It is readable after this true time, and not before."""
    setting = (ctypes.c_long * 4)(0, 0, *divmod(math.ceil(seconds * SECOND), SECOND))
    _syscall(NUMBERS["timerfd_settime"], MARK << 32 | fd, 0, ctypes.addressof(setting), None)


def readable_within_real(fd: int, seconds: float) -> bool:
    """Under a simulated clock, wait for a descriptor for a true time at most."""
    wanted, end = (ctypes.c_int * 2)(fd, 1), real_monotonic() + seconds
    while (left := end - real_monotonic()) > 0:
        limit = _Pair(*divmod(math.ceil(min(left, 3600) * SECOND), SECOND))
        arguments = ctypes.addressof(wanted), MARK << 32 | 1, ctypes.addressof(limit), None
        if _syscall(NUMBERS["ppoll"], *arguments) > 0:
            return True
    return False


def time_on(page: "memoryview[int]", true_time: Callable[[], int]) -> int:
    """The nanoseconds since the launcher began."""
    base = page[BASE]
    return (base >> 1) + (true_time() if base & 1 else page[LOOKS])


class Membership:
    """A server's share in the clock. It reads the time from a page, and says when to wake it.

    `fileno()` polls readable when that time has come.
    """

    def __init__(self, fd: int) -> None:
        self._channel = socket.socket(fileno=fd)
        self._channel.setblocking(True)
        self._channel.set_inheritable(False)
        self.fileno = self._channel.fileno
        _, (page,), _, _ = socket.recv_fds(self._channel, 1, 1)
        with open(page, "rb"):
            self._page = memoryview(mmap.mmap(page, 0, prot=mmap.PROT_READ)).cast("q")
        self._deadline = NEVER

    @classmethod
    def join(cls, fd: int | None) -> "Membership | None":
        """By this channel, or else by one from the launcher above us. None if time is real."""
        fd = _ask(Question.JOIN) if fd is None else fd
        return cls(fd) if fd >= 0 else None

    def now(self) -> int:
        """In nanoseconds since the launcher began."""
        return time_on(self._page, real_nanoseconds)

    def is_held(self) -> bool:
        """Whether the clock runs at the true rate just now."""
        return bool(self._page[BASE] & 1)

    def wake_at(self, deadline: int) -> None:
        """In place of the last deadline. It may be NEVER."""
        if deadline != self._deadline:
            self._deadline = deadline
            self._send(DEADLINE, deadline)

    def name_caller(self, thread: int) -> None:
        """A caller from outside the launcher's tree holds the clock to the true rate."""
        self._send(CALLER, thread)

    def name_mount(self, device: int) -> None:
        """The nodes of any other mount hold the clock to the true rate while they are open."""
        self._send(MOUNT, device)

    def woken(self) -> bool:
        """Call it when `fileno()` is readable. False if the launcher has gone."""
        self._deadline = NEVER
        with contextlib.suppress(ConnectionError):
            return bool(self._channel.recv(1))
        return False

    def _send(self, kind: int, number: int) -> None:
        try:  # noqa: SIM105 (suppress is slow)
            self._channel.send(MESSAGE.pack(kind, number))
        except ConnectionError:
            pass
