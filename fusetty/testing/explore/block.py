"""The `with explore():` block, in ordinary and in async tests."""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Protocol

from fusetty.errors import Error
from fusetty.host.monotonic import pause
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.tasks import Task, current_task

__tracebackhide__ = True


class Host(Protocol):
    """The run that a block is in. Each method yields the times for which to sleep."""

    def enter(self, block: "Block") -> Iterator[float]: ...
    def leave(self, block: "Block", error: BaseException | None) -> Iterator[float]: ...


class Block:
    """In it, something goes wrong. When it has ended, the line is well and quiet."""

    frame: FrameType  # in which it was entered,
    line: int  # and where

    def __init__(self, host: Host, options: Options) -> None:
        self._host, self.options = host, options
        self.task: Task | None = None
        self.stops_the_loop = False  # other tasks cannot run while it waits
        self.swallows = False

    def __enter__(self) -> None:
        self._locate(sys._getframe(1))
        self.stops_the_loop = bool(self.task and not self.task.can_wait)
        for seconds in self._host.enter(self):
            self._wait(seconds)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            self._wait(seconds)
        return self.swallows

    async def __aenter__(self) -> None:
        self._locate(sys._getframe(1))
        if not self.task:
            raise Error("`async with explore()` needs asyncio or trio; use a plain `with`")
        self._sleep = self.task.sleep
        for seconds in self._host.enter(self):
            await self._sleep(seconds)

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            await self._sleep(seconds)
        return self.swallows

    def _locate(self, frame: FrameType) -> None:
        self.frame, self.line, self.task = frame, frame.f_lineno, current_task()

    def _wait(self, seconds: float) -> None:
        (self.task.wait if self.task and self.task.can_wait else pause)(seconds)
