"""Unread input and the line boundaries in it."""

import bisect
from collections import deque
from collections.abc import Callable

_LINUX_RING = 4096  # when its ring is exactly full, Linux's FIONREAD counts EOF as a byte


class ReadBuffer:
    """Positions count bytes since the last flush, so that reading moves none of them.

    EOF is stored as a NUL that ends a line.
    """

    size: int

    def __init__(self) -> None:
        self._data = bytearray()
        self.on_discard: Callable[[str, int], object] = lambda cause, count: None
        self.clear()

    def clear(self, cause: str | None = None) -> None:
        """With a cause, `on_discard` is told how much was lost."""
        if cause:
            self.on_discard(cause, self.size)
        self._data.clear()
        self.size = 0
        self.start = 0  # position of the oldest byte
        self.line_start = 0  # position of the line being typed
        self.line_ends: deque[int] = deque()
        self.suspends: deque[int] = deque()  # positions of DSUSP characters
        self._eofs: deque[int] = deque()  # the line ends that are EOFs

    @property
    def end(self) -> int:
        return self.start + self.size

    def add(self, run: bytes) -> None:
        self._data += run
        self.size += len(run)

    def replace_newest(self, byte: int) -> None:
        self._data[-1] = byte

    def finished_lines(self) -> bytes:
        """Without their EOFs."""
        lines = self._data[: max(0, self.line_start - self.start)]
        for end in reversed(self._eofs):
            del lines[end - self.start - 1]
        return bytes(lines)

    def at_line_start(self) -> bool:
        return self.line_start == self.start + self.size

    def typed_line(self) -> bytes:
        return bytes(self._data[max(0, self.line_start - self.start) :])

    def in_lines(self) -> int:
        """How many bytes canonical reads would return."""
        count = self.line_start - self.start
        return count if count == _LINUX_RING else count - len(self._eofs)

    def end_line(self, eof: bool = False) -> None:
        """Make the newest byte the last of a line."""
        self.line_start = self.start + self.size
        self.line_ends.append(self.line_start)
        if eof:
            self._eofs.append(self.line_start)

    def change_mode(self, canonical: bool, eof_is_nul: bool) -> None:
        """What is unread becomes plain bytes, or one line."""
        if self._eofs and not eof_is_nul:
            self._data = bytearray(self.finished_lines() + self.typed_line())
            self.size = len(self._data)
            self.suspends = deque(at - bisect.bisect(self._eofs, at) for at in self.suspends)
        self.line_ends.clear()
        self._eofs.clear()
        self.line_start = self.start
        if canonical and self.size:
            self.end_line(eof=eof_is_nul and not self._data[-1])

    def drop_newest(self, count: int) -> None:
        del self._data[self.size - count :]
        self.size = len(self._data)
        while self.suspends and self.suspends[-1] >= self.end:
            self.suspends.pop()

    def take(self, size: int) -> bytes:
        taken = bytes(self._data[:size])
        del self._data[:size]
        self.start += len(taken)
        self.size -= len(taken)
        return taken

    def take_line(self, size: int) -> bytes:
        """Up to `size` bytes of the oldest line. An EOF goes with the byte before it."""
        length = self.line_ends[0] - self.start
        is_eof = bool(self._eofs) and self._eofs[0] == self.line_ends[0]
        if size < length - is_eof:
            return self.take(size)
        self.line_ends.popleft()
        if is_eof:
            self._eofs.popleft()
        return self.take(length)[: length - is_eof]

    def put_back(self, taken: bytes) -> None:
        self._data[:0] = taken
        self.start -= len(taken)
        self.size += len(taken)
