"""Which system calls of the command come to us, and what an answer to one can do."""

import errno
import logging
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from enum import Enum
from typing import NamedTuple

from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.host.log import ignored
from fusetty.host.memory import LARGEST, DirectMemory, copy_descriptor
from fusetty.host.syscalls import NAMES, Architecture, as_int

log = logging.getLogger(__name__)

_PATH_MAX = 4096
_workers = ThreadPoolExecutor(256)


class Argument(NamedTuple):
    """A test on one 32-bit half of an argument: whether `half & mask == value`."""

    position: int
    value: int
    mask: int = 0xFFFFFFFF
    equal: bool = True
    upper: bool = False  # the half that the kernel ignores in an int

    def holds(self, arguments: Sequence[int]) -> bool:
        half = arguments[self.position] >> 32 if self.upper else arguments[self.position]
        return (half & self.mask == self.value) == self.equal


class NewFd(NamedTuple):
    """An answer that gives the caller this descriptor of ours, which is then closed here."""

    fd: int
    close_on_exec: bool
    number: int | None = None  # a free one that it is to have there, in place of the lowest


class Copy:
    """A descriptor that a caller has sent us. It is closed with this object."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        os.set_inheritable(fd, False)

    def __del__(self) -> None:
        os.close(self.fd)


class Later(Enum):
    LATER = "somebody will call WatchedCall.finish"


LATER = Later.LATER
Outcome = int | NewFd | None  # a result or -errno; None lets the kernel run the call after all
Answerer = Callable[["WatchedCall"], Outcome | Later]


class Watch(NamedTuple):
    """`answer` runs in the supervisor's loop, so it must never wait: see `WatchedCall.in_thread`.

    If it raises OSError the kernel runs the call, and any other error fails it with EIO. A watched
    call is always restarted after a signal, so watch none that a program expects a signal to end.
    """

    call: str  # its name in host/syscalls.py
    answer: Answerer
    tests: tuple[Argument, ...] = ()  # all must hold
    copies: Callable[["WatchedCall"], object] | None = None  # whether it copies the first argument


class Watches(dict[int, list[Watch]]):
    """By the number of their call. The first whose tests hold gets it."""

    def __init__(self, architecture: Architecture, watches: Iterable[Watch]) -> None:
        for watch in watches:
            if watch.call in architecture.numbers:
                self.setdefault(architecture.numbers[watch.call], []).append(watch)

    def find(self, number: int, arguments: Sequence[int]) -> Watch | None:
        for watch in self.get(number, ()):
            for test in watch.tests:
                if not test.holds(arguments):
                    break
            else:
                return watch
        return None


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.memory = DirectMemory()


_own = _PerThread()


class Caller:
    """A thread that is in a system call. What reaches into it may raise OSError."""

    __slots__ = ("arguments", "thread")

    def __init__(self, thread: int, arguments: Sequence[int]) -> None:
        self.thread, self.arguments = thread, arguments

    def integer(self, position: int) -> int:
        """An argument that is a C int."""
        return as_int(self.arguments[position])

    def read(self, address: int, size: int) -> bytes:
        if size <= LARGEST:
            return _own.memory.read(self.thread, address, size)
        starts = range(0, size, LARGEST)
        pieces = ((address + start, min(LARGEST, size - start)) for start in starts)
        return b"".join(_own.memory.read(self.thread, *piece) for piece in pieces)

    def read_path(self, address: int) -> bytes:
        """The text there, if it is short enough for the kernel."""
        page = 4096 - address % 4096  # the next may not be there
        path, end, _ = _own.memory.read(self.thread, address, page).partition(b"\0")
        if not end:
            rest, end, _ = self.read(address + page, _PATH_MAX - page).partition(b"\0")
            path += rest
        if not end:
            raise refusal(errno.ENAMETOOLONG)
        return path

    def write(self, address: int, data: bytes) -> None:
        for start in range(0, len(data), LARGEST):
            _own.memory.write(self.thread, address + start, data[start : start + LARGEST])

    def copy_descriptor(self, fd: int) -> int:
        return copy_descriptor(processes.process_of(self.thread), fd)


class WatchedCall(Caller):
    """A watched call that waits for our answer."""

    __slots__ = ("copy", "number")
    number: int
    copy: Copy | None  # of its first argument; set only where pidfd_getfd is forbidden

    def copy_descriptor(self, fd: int) -> int:
        sent = getattr(self, "copy", None)
        self.copy = None  # it must not outlast the answer, and put off a last close
        return os.dup(sent.fd) if sent else super().copy_descriptor(fd)

    def answer_with(self, answerer: Answerer) -> None:
        """Finish the call with the answerer's outcome, unless that is LATER."""
        outcome: Outcome | Later = None
        try:
            outcome = answerer(self)
        except OSError as error:
            ignored(error)  # the kernel gives the right error, or the undisguised truth
        except Exception as error:
            log.exception("a bug of ours has made %s fail with EIO: %r", NAMES[self.number], error)
            outcome = -errno.EIO
        if outcome is not LATER:
            if log.isEnabledFor(logging.DEBUG):
                call = f"{NAMES[self.number]}({', '.join(map(hex, self.arguments[:4]))})"
                fate = "is left to the kernel" if outcome is None else f"gives {outcome}"
                log.debug("thread %d: %s %s", self.thread, call, fate)
            self.finish(outcome)

    def in_thread(self, answerer: Answerer) -> Later:
        """For work that may wait, as on a file of a mount whose server we also supervise."""
        _workers.submit(self.answer_with, answerer)
        return LATER

    def finish(self, outcome: Outcome) -> None:
        """From any thread, once."""
        raise NotImplementedError
