"""ctl/.late: the longest time for which the server has not run since the file was opened.

A line knows that it is late only while it carries data, and a request does not say how long it has
waited. So while this file is open the server wakes at intervals, and sees how far it overslept.
That finds every cause alike: a stop signal, a frozen container, swapping or a crowded machine.
"""

from collections.abc import Callable
from time import monotonic

import trio

from fusetty.engine.calls import Call, Handle, Opening, Source

_INTERVAL = 0.05  # seconds


class Stalls:
    """The device behind ctl/.late. Each read gives the seconds as text."""

    def __init__(self) -> None:
        self._readers: set[_Reader] = set()
        self._opened = trio.Event()
        self._last_seen = 0.0

    def open(self, call: Call, opening: Opening) -> None:
        """Begin to measure for one more reader."""
        self._measure()
        reader = _Reader(self._measure, self._readers.discard)
        self._readers.add(reader)
        self._opened.set()
        call.finish(reader)

    async def watch(self) -> None:
        """Run for as long as the server does. With no reader it costs nothing."""
        while True:
            await self._opened.wait()
            self._opened = trio.Event()
            while self._readers:
                await trio.sleep(_INTERVAL)
                self._measure()

    def _measure(self) -> None:
        before, self._last_seen = self._last_seen, monotonic()
        for reader in self._readers:
            reader.longest = max(reader.longest, self._last_seen - before - _INTERVAL)


class _Reader(Handle):
    def __init__(self, measure: Callable[[], None], on_close: Callable[["_Reader"], None]) -> None:
        self._measure, self._on_close, self.source = measure, on_close, Source()
        self.longest = 0.0

    def read(self, call: Call, size: int) -> None:
        self._measure()  # this read may be the first thing that the server does after a stall
        call.finish(f"{self.longest:.6f}\n".encode()[:size])

    def close(self) -> None:
        self._on_close(self)
