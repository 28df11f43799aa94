"""What can be put behind a port. It runs on the far end's thread, and must not block for long."""

import fcntl
import os
import select
from collections.abc import Callable, Sequence

from fusetty.errors import Error
from fusetty.far_ends.attach.line import PortLine
from fusetty.host.monotonic import monotonic, pause
from fusetty.model.config.options import PathLike
from fusetty.model.settings import INT
from fusetty.model.text import quote
from fusetty.traces.file import Event

READ_SIZE = 8192
PATIENCE = 1.0  # seconds that leaving waits for a peer that takes nothing
_RESTART_TIME = 2.0  # seconds that a simulator may need to listen again after a reset


class Peer:
    """One that carries only bytes needs no more than wanted(), serve() and the `backlog`."""

    can_wait = True  # its output is kept until a program is ready for it

    def __init__(self, name: str) -> None:
        self.name = name
        self.backlog = bytearray()  # from the program
        self.wake_at: float | None = None  # serve() is wanted by this monotonic time

    def open(self, line: PortLine) -> None:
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

    def restart(self) -> None:
        """Reset it, when the user has given no way to."""
        raise NotImplementedError

    def recover(self) -> None:
        """The user's own reset has run, and may have replaced the simulator with a new one."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def _events(self, reader: int, writer: int | None) -> dict[int, int]:
        """A descriptor is left out when it is not wanted, or its hangup would spin the loop."""
        events = {reader: select.POLLIN} if self._line.has_room() else {}
        if self.backlog and writer is not None:
            events[writer] = events.get(writer, 0) | select.POLLOUT
        return events


def keep_trying(connect: Callable[[], bool]) -> bool:
    """Wait for a simulator that is starting again. False if it does not come."""
    deadline = monotonic() + _RESTART_TIME
    while not connect():
        if monotonic() > deadline:
            return False
        pause(0.01)
    return True


def as_words(command: Sequence[PathLike]) -> list[str]:
    """Check a command that the user has given."""
    is_list = isinstance(command, list | tuple) and command
    if not is_list or not all(isinstance(word, str | os.PathLike) for word in command):
        raise Error(f"the command is {quote(command)}; use a list such as ['cat', '-u']")
    return [os.fspath(word) for word in command]


def complaint_about(command: str, status: int) -> str | None:
    """What to say of a command that has ended with this status, if anything."""
    how = f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
    return f"{quote(command)} {how}; see its standard error" if status else None


def queued(fd: int, command: int) -> int:
    """The bytes in a kernel's queue, by FIONREAD or TIOCOUTQ."""
    count: int = INT.unpack(fcntl.ioctl(fd, command, bytes(INT.size)))[0]
    return count
