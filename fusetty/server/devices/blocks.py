"""The file that $FUSETTY_BLOCK names, and the stream on which `fusetty explore` serves it.

A test writes "begin" or "end" to ctl/NAME/.block. Each comes as a line out of .block-keeper, and
the test's write returns when the keeper has written a byte there. With no keeper it does not wait.
"""

import errno
from collections import deque

from fusetty.engine.calls import WRITABLE, Call, Handle, Opening
from fusetty.errors import refusal
from fusetty.model.text import unknown
from fusetty.server.devices.nodes import ControlFile, Node, Release, StreamNode
from fusetty.server.devices.pipe import Pipe

_WORDS = ("begin", "end")


class Blocks(Handle):
    """One keeper may have the stream open at a time."""

    source: Pipe

    def __init__(self) -> None:
        self.source = Pipe()
        self._has_keeper = False
        self._writers: deque[Release] = deque()

    def nodes(self) -> dict[str, Node]:
        """For the port's directory."""
        block = ControlFile(write=self._take_word)
        block.after_write = self._hold
        return {".block": block, ".block-keeper": StreamNode(self, 0o600)}

    def open(self, call: Call, opening: Opening) -> None:
        if self._has_keeper:
            raise refusal(errno.EBUSY)
        self._has_keeper = True
        call.finish(self)

    def read(self, call: Call, size: int) -> None:
        self.source.read(call, size)

    def write(self, call: Call, data: bytes) -> None:
        if self._writers:
            self._writers.popleft()()
        call.finish(len(data))

    def poll(self) -> int:
        return self.source.poll() | WRITABLE

    def close(self) -> None:
        self._has_keeper = False
        self.source.data.clear()
        while self._writers:
            self._writers.popleft()()

    def _take_word(self, text: str) -> None:
        if (word := text.strip().lower()) not in _WORDS:
            raise unknown("word", word, _WORDS)
        if self._has_keeper:
            self.source.put(f"{word}\n".encode())

    def _hold(self, release: Release) -> None:
        if self._has_keeper:
            self._writers.append(release)
        else:
            release()
