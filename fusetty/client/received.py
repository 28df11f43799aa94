"""Reads what a port has sent, and keeps what a call read too much for the next one."""

import contextlib
import json
import os
import select
from pathlib import Path

from fusetty.client.search import Stream
from fusetty.client.servers import server_pid
from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.host.monotonic import monotonic

__tracebackhide__ = True

_MOST = 1 << 20  # bytes in one read
_FIRST_WAIT = 0.1  # seconds; a quick answer is spared the look for a far end

# By each port's control directory, with what tells that port from a later one of the same name.
_kept: dict[Path, tuple[tuple[int, int], Stream]] = {}


class Received:
    """For one call. Whatever is left in `stream` at the end of the block is there for the next."""

    def __init__(self, controls: Path, timeout: float | None) -> None:
        self._controls = controls
        self._deadline = None if timeout is None else monotonic() + timeout
        self._wire = os.open(controls / "wire", os.O_RDONLY | os.O_NONBLOCK)
        self._identity: tuple[int, int] | None = None
        self._is_late = self.is_gone = False
        identity, self.stream = _kept.pop(controls, (None, Stream()))
        if identity and identity != self._identify():
            self.stream = Stream()
        self.stream.searched = 0

    def more(self, most: int | None = None, wait: bool = True) -> bool:
        """Add to `stream`. False if time has run out, or the port is gone."""
        has_looked = False
        while not (self._is_late or self.is_gone):
            left = None if self._deadline is None else self._deadline - monotonic()
            self._is_late = not wait or (left is not None and left <= 0)  # after one last look
            if not has_looked:
                left = _FIRST_WAIT if left is None else min(left, _FIRST_WAIT)
            if wait_for(self._wire, select.POLLIN, left if wait else 0):
                with contextlib.suppress(BlockingIOError):
                    data = os.read(self._wire, min(most or _MOST, _MOST))
                    self.stream.data += data
                    self.is_gone = not data
                    return bool(data)
            elif wait:
                self._refuse_if_diverted()
                has_looked = True
        return False

    def __enter__(self) -> "Received":
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(OSError):  # the port has gone
            if self.stream.data:
                if other := _kept.get(self._controls):  # left by another thread meanwhile
                    self.stream.data[:0] = other[1].data
                _kept[self._controls] = self._identify(), self.stream
        os.close(self._wire)

    def _refuse_if_diverted(self) -> None:
        """Nothing can come then, and a test that expects nothing would pass whatever was sent."""
        with contextlib.suppress(OSError):  # the port has gone
            if json.loads((self._controls / "status").read_bytes())["far_ends"]:
                raise Error(
                    f"{self._controls.name} has nothing to receive: what it sends goes to the far "
                    "end that is running on it; make that strict, or check its requests"
                )

    def _identify(self) -> tuple[int, int]:
        if not self._identity:
            self._identity = server_pid(self._controls.parents[1]), self._controls.stat().st_ino
        return self._identity


def forget(directory: Path) -> None:
    """Free what is kept for the ports at or under this directory."""
    for controls in list(_kept):
        if controls.is_relative_to(directory):
            _kept.pop(controls, None)
