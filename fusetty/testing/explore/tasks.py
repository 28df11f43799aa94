"""The asyncio or trio task in which an async test runs."""

import asyncio
import contextlib
import contextvars
import sys
from collections.abc import Awaitable, Callable
from typing import Any

from fusetty.testing.explore import asyncio_internals, background

__tracebackhide__ = True

CANCELLED = "explore cancelled this call"


class Task:
    """Its waits keep true time, even if the test has frozen the event loop's clock."""

    coroutine: Any
    can_wait = False  # whether `wait` lets other tasks run

    def call_soon(self, function: Callable[[], object]) -> None:
        """From any thread, have the event loop call it, unless that has ended."""
        with contextlib.suppress(RuntimeError):
            self._call_soon(function)

    async def sleep(self, seconds: float) -> None:
        """Let the other tasks run for so long."""
        event = self._new_event()
        timer = background.later(seconds, lambda: self.call_soon(event.set))
        try:
            await event.wait()
        finally:
            timer.stop()

    def wait(self, seconds: float) -> None:
        """The same, for code that cannot await. Only if `can_wait`."""
        raise NotImplementedError

    def abort(self) -> None:
        """Cancel the whole test. Like the rest, call it in the event loop's thread."""
        raise NotImplementedError

    def spawn(self, function: Callable[[], Awaitable[object]]) -> None:
        """Start another task."""
        raise NotImplementedError

    def begin_scope(self) -> None:
        """From here to end_scope(), cancel_scope() cancels what the task waits for."""

    def cancel_scope(self) -> None:
        """See begin_scope()."""
        raise NotImplementedError

    def end_scope(self, error: BaseException | None) -> bool:
        """Whether the error is that cancellation."""
        raise NotImplementedError

    def _call_soon(self, function: Callable[[], object]) -> None:
        raise NotImplementedError

    def _new_event(self) -> Any:
        raise NotImplementedError


class _AsyncioTask(Task):
    def __init__(self, task: asyncio.Task[Any]) -> None:
        self._task, self._loop, self.coroutine = task, task.get_loop(), task.get_coro()
        self.can_wait = isinstance(self._loop, asyncio.BaseEventLoop)  # uvloop's is not
        self._is_cancelled = False
        self._spawned: list[object] = []  # the loop does not keep its tasks alive

    def wait(self, seconds: float) -> None:
        event = asyncio.Event()
        timer = background.later(seconds, lambda: self.call_soon(event.set))
        try:
            asyncio_internals.run_the_loop(self._task, event.is_set)
        finally:
            timer.stop()

    def abort(self) -> None:
        self._task.cancel()

    def spawn(self, function: Callable[[], Awaitable[object]]) -> None:
        self._spawned.append(asyncio.ensure_future(function(), loop=self._loop))

    def cancel_scope(self) -> None:
        self._is_cancelled = self._task.cancel(CANCELLED)

    def end_scope(self, error: BaseException | None) -> bool:
        if self._is_cancelled:
            self._task.uncancel()
        return self._is_cancelled and isinstance(error, asyncio.CancelledError)

    def _call_soon(self, function: Callable[[], object]) -> None:
        self._loop.call_soon_threadsafe(function)

    def _new_event(self) -> Any:
        return asyncio.Event()


class _TrioTask(Task):
    def __init__(self, trio: Any) -> None:
        self._trio, self._task = trio, trio.lowlevel.current_task()
        self._token, self.coroutine = trio.lowlevel.current_trio_token(), self._task.coro
        self._context = contextvars.copy_context()

    def abort(self) -> None:
        self._task.parent_nursery.cancel_scope.cancel()

    def spawn(self, function: Callable[[], Awaitable[object]]) -> None:
        self._trio.lowlevel.spawn_system_task(function, context=self._context)

    def begin_scope(self) -> None:
        self._scope = self._trio.CancelScope().__enter__()

    def cancel_scope(self) -> None:
        self._scope.cancel()

    def end_scope(self, error: BaseException | None) -> bool:
        try:
            return bool(self._scope.__exit__(error and type(error), error, None))
        except BaseExceptionGroup:  # the cancellation came with other errors
            return False

    def _call_soon(self, function: Callable[[], object]) -> None:
        self._token.run_sync_soon(function)

    def _new_event(self) -> Any:
        return self._trio.Event()


def current_task() -> Task | None:
    """None outside an event loop. If trio is not imported yet, it is not running."""
    with contextlib.suppress(RuntimeError):
        if task := asyncio.current_task():
            return _AsyncioTask(task)
    with contextlib.suppress(KeyError, RuntimeError):
        return _TrioTask(sys.modules["trio"])
    return None
