"""The `with explore():` block, in ordinary and in async tests."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, Protocol

from fusetty.testing.explore.options import Options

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
        self.coroutine: Any = None  # of the task, in an async test
        self.stops_the_loop = False
        self.swallows = False

    def __enter__(self) -> None:
        self.frame, self.coroutine = sys._getframe(1), _running_task()[1]
        self.stops_the_loop = bool(self.coroutine)
        for seconds in self._host.enter(self):
            threading.Event().wait(seconds)  # tests often patch time.sleep

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            threading.Event().wait(seconds)
        return self.swallows

    async def __aenter__(self) -> None:
        self.frame, (self._library, self.coroutine) = sys._getframe(1), _running_task()
        for seconds in self._host.enter(self):
            await self._library.sleep(seconds)

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        for seconds in self._host.leave(self, error):
            await self._library.sleep(seconds)
        return self.swallows


def _running_task() -> tuple[Any, Any]:
    """asyncio or trio, and the coroutine of its current task."""
    with contextlib.suppress(KeyError, RuntimeError):
        if task := sys.modules["asyncio"].current_task():
            return sys.modules["asyncio"], task.get_coro()
    with contextlib.suppress(KeyError, RuntimeError):
        return sys.modules["trio"], sys.modules["trio"].lowlevel.current_task().coro
    return None, None
