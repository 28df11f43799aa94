"""The `with explore():` block, in ordinary and in async tests."""

import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Protocol

from fusetty.errors import Error
from fusetty.testing.explore.options import Options
from fusetty.testing.explore.tasks import Task, current_task

__tracebackhide__ = True


class Host(Protocol):
    """The run that a block is in. Each method yields the times for which to sleep."""

    def enter(self, block: "Block") -> Iterator[float]: ...
    def leave(self, block: "Block", error: BaseException | None) -> Iterator[float]: ...


class Block:
    """In it, one thing goes wrong. When it has ended, the line is well and quiet."""

    frame: FrameType  # in which it was entered

    def __init__(self, host: Host, options: Options) -> None:
        self._host, self.options = host, options
        self.task: Task | None = None
        self.stops_the_loop = False
        self.swallows = False

    def __enter__(self) -> None:
        self.frame, self.task = sys._getframe(1), current_task()
        self.stops_the_loop = bool(self.task and not self.task.wait)
        for seconds in self._host.enter(self):
            self._wait(seconds)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            self._wait(seconds)
        return self.swallows

    async def __aenter__(self) -> None:
        self.frame, self.task = sys._getframe(1), current_task()
        if not self.task:
            raise Error("`async with explore()` needs asyncio or trio; use a plain `with`")
        self._sleep = self.task.sleep
        for seconds in self._host.enter(self):
            await self._sleep(seconds)

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            await self._sleep(seconds)
        return self.swallows

    def _wait(self, seconds: float) -> None:
        wait = self.task and self.task.wait
        (wait or threading.Event().wait)(seconds)  # tests often patch time.sleep
