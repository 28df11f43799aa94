"""What can be put behind a port. It runs on the far end's thread, and must not block for long."""

import fcntl
import select
from collections.abc import Callable
from typing import Protocol

from fusetty.far_ends.connection import Command
from fusetty.model.settings import INT
from fusetty.traces.file import Event

READ_SIZE = 8192
PATIENCE = 1.0  # seconds that leaving waits for a peer that takes nothing


class Line(Protocol):
    """The port, as a peer sees it."""

    def give(self, item: bytes | Command | Callable[[], object]) -> None:
        """In its turn. A function is called once all before it has arrived."""

    def give_now(self, command: Command) -> None: ...
    def has_room(self) -> bool: ...
    def discard(self) -> None: ...
    def end(self, complaint: str | None) -> None: ...


class Peer:
    """One that carries only bytes needs no more than wanted(), serve() and the `backlog`."""

    can_wait = True  # its output is kept until a program is ready for it

    def __init__(self, name: str) -> None:
        self.name = name
        self.backlog = bytearray()  # from the program
        self.wake_at: float | None = None  # serve() is wanted by this monotonic time

    def open(self, line: Line) -> None:
        self._line = line
        self.backlog.clear()

    def hear(self, event: Event) -> None:
        if event["event"] == "data":
            self.backlog += bytes.fromhex(event["data"])

    def load(self) -> int:
        """The memory that it holds, roughly in bytes."""
        return len(self.backlog)

    def untaken(self) -> int:
        """How much is left to do for the program, in the kernel's queues too."""
        raise NotImplementedError

    def wanted(self) -> dict[int, int]:
        raise NotImplementedError

    def serve(self, ready: dict[int, int]) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def _events(self, reader: int, writer: int | None) -> dict[int, int]:
        """A descriptor is left out when it is not wanted, or its hangup would spin the loop."""
        events = {reader: select.POLLIN} if self._line.has_room() else {}
        if self.backlog and writer is not None:
            events[writer] = events.get(writer, 0) | select.POLLOUT
        return events


def queued(fd: int, command: int) -> int:
    """The bytes in a kernel's queue, by FIONREAD or TIOCOUTQ."""
    count: int = INT.unpack(fcntl.ioctl(fd, command, bytes(INT.size)))[0]
    return count
