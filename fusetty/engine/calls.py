"""What the filesystem asks of a device, with nothing of FUSE in it.

A device answers a Call now or keeps it and answers later. Nothing here ever blocks.
"""

import errno
import os
import select
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from fusetty.errors import refusal

READABLE = select.POLLIN | select.POLLRDNORM
WRITABLE = select.POLLOUT | select.POLLWRNORM
DEAD = READABLE | WRITABLE | select.POLLERR | select.POLLHUP

ERESTARTSYS = 512  # the kernel's own "start this call again after the signal"


def nothing() -> None:
    pass


class Call:
    """One system call by a client. Only its first answer counts."""

    __slots__ = ("done", "nonblocking", "on_interrupt", "pid")

    pid: int  # the calling thread
    nonblocking: bool
    done: bool
    on_interrupt: Callable[[Any], object] | None  # set by whoever keeps the call; gets the call

    def finish(self, result: Any) -> None:
        """Answer with a Handle (open), bytes (read, ioctl) or a count (write)."""
        raise NotImplementedError

    def fail(self, code: int) -> None:
        raise NotImplementedError


class Opening(NamedTuple):
    """What an open call says besides the name."""

    flags: int
    uid: int = 0
    gid: int = 0

    @property
    def reads(self) -> bool:
        return self.flags & os.O_ACCMODE != os.O_WRONLY

    @property
    def writes(self) -> bool:
        return self.flags & os.O_ACCMODE != os.O_RDONLY


class IoctlShape(NamedTuple):
    """How many bytes an ioctl takes from its argument's address, and puts there."""

    takes: int = 0
    gives: int = 0


class Source:
    """The state that all descriptors of one device share."""

    def __init__(self) -> None:
        self.on_change: Callable[[], object] = nothing  # call when poll or FIONREAD may differ
        self.arrivals = 0  # moves when input comes, for edge-triggered epoll

    def readable(self) -> int:
        """FIONREAD."""
        return 0


class Handle:
    """One open file description. Methods may raise OSError in place of failing the call."""

    source: Source
    dead = False  # for good, after a hangup

    def read(self, call: Call, size: int) -> None:
        raise refusal(errno.EINVAL)

    def write(self, call: Call, data: bytes) -> None:
        raise refusal(errno.EINVAL)

    def poll(self) -> int:
        return READABLE | WRITABLE

    def ioctl_shape(self, command: int) -> IoctlShape:
        raise refusal(errno.ENOTTY)

    def ioctl(self, call: Call, command: int, value: int, data: bytes) -> None:
        raise refusal(errno.ENOTTY)

    def close(self) -> None:
        pass

    def close_time(self) -> float:
        """After close(): the seconds for which a real device's close would go on waiting."""
        return 0


class Device(Protocol):
    def open(self, call: Call, opening: Opening) -> None: ...
