"""What an RFC 2217 client has for the port's transmitter, and that must keep its order.

The client cannot wait for the port to drain, so its changes of format and its breaks wait here.
"""

import contextlib
import fcntl
import math
import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from fusetty.client.tty_control import TtyControl
from fusetty.host.monotonic import monotonic
from fusetty.model import abi

_ITEM_COST = 100  # bytes, towards the limit on what is held


@dataclass
class Break:
    seconds: float = math.inf  # until the client ends it
    began: float | None = None


class OutputQueue:
    def __init__(self, tty: TtyControl) -> None:
        self._tty = tty
        self._items: deque[bytearray | Break | Callable[[], object]] = deque()
        self._data_size = 0
        self.written = 0
        self._progress, self._moved_at = (-1, -1), 0.0

    def size(self) -> int:
        return self._data_size + _ITEM_COST * len(self._items)

    def waits_for_room(self) -> bool:
        return bool(self._items) and isinstance(self._items[0], bytearray)

    def is_drained(self) -> bool:
        return not self._items and self.port_is_empty()

    def port_is_empty(self) -> bool:
        return self._tty.has_sent(self.written)

    def stalled_for(self) -> float:
        """Seconds since a call of this last found that the line had moved."""
        if (progress := (self.written, self._tty.unsent())) != self._progress:
            self._progress, self._moved_at = progress, monotonic()
        return monotonic() - self._moved_at

    def until_break_ends(self) -> float:
        first = self._items[0] if self._items else None
        if isinstance(first, Break) and first.began is not None:
            return first.began + first.seconds - monotonic()
        return math.inf

    def add(self, item: bytes | Break | Callable[[], object]) -> None:
        if not isinstance(item, bytes):
            self._items.append(item)
        elif item:
            self._data_size += len(item)
            if self._items and isinstance(last := self._items[-1], bytearray):
                last += item
            else:
                self._items.append(bytearray(item))
        self.advance()

    def purge(self) -> None:
        """Lose the data, but no change."""
        self._items = deque(item for item in self._items if not isinstance(item, bytearray))
        self._data_size = 0
        fcntl.ioctl(self._tty.fd, abi.TCFLSH, abi.TCOFLUSH)

    def advance(self) -> None:
        while self._items and self._is_done(self._items[0]):
            self._items.popleft()

    def _is_done(self, item: bytearray | Break | Callable[[], object]) -> bool:
        if isinstance(item, bytearray):
            with contextlib.suppress(BlockingIOError):
                count = os.write(self._tty.fd, item[:65536])
                del item[:count]
                self._data_size, self.written = self._data_size - count, self.written + count
            return not item
        if not self.port_is_empty():
            return False
        if not isinstance(item, Break):
            item()
            return True
        if item.began is None:
            self._tty.set_break(True)
            item.began = monotonic()
        if self.until_break_ends() > 0:
            return False
        self._tty.set_break(False)
        return True
