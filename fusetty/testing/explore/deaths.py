"""The threads, asyncio tasks and callbacks that an exception ends, out of the test's sight."""

import asyncio
import contextlib
import sys
import threading
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import pytest

from fusetty.testing.explore import stacks
from fusetty.testing.explore.asyncio_internals import unseen_exception


class Death(NamedTuple):
    """`who` is such as "the thread Sensor.listen"."""

    who: str
    error: BaseException


class Deaths:
    """Of one run."""

    def __init__(self) -> None:
        self._seen: list[Death] = []
        self._tasks: weakref.WeakSet[asyncio.Task[Any]] = weakref.WeakSet()
        self._ids: set[int] = set()  # a task has left that set when asyncio tells of its death
        self._is_watching = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """A driver may have a loop of its own in a thread, so all loops are watched."""
        with pytest.MonkeyPatch.context() as patches:
            patches.setattr(threading, "excepthook", self._note_thread)
            uvloop = getattr(sys.modules.get("uvloop"), "Loop", None)
            for loop in filter(None, (asyncio.BaseEventLoop, uvloop)):
                self._watch_loops(loop, patches)
            patches.setattr(self, "_is_watching", True)
            yield

    def take_thread_hook(self) -> None:
        """Call it in each phase, since pytest before 8.4 puts a hook of its own there."""
        if self._is_watching:
            threading.excepthook = self._note_thread

    def mark_tasks(self) -> None:
        """Call it while the driver runs. To cancel a dead task would hide that it had died."""
        for task in self._dead_tasks():
            vars(task)["cancel"] = lambda *_, **__: False

    def so_far(self) -> list[Death]:
        """A task counts only if nobody has looked at its exception."""
        unseen = filter(None, map(unseen_exception, self._dead_tasks()))
        return [*self._seen, *(_death("task", error) for error in unseen)]

    def forget(self) -> None:
        """Their tracebacks keep ports open."""
        for task in self._dead_tasks():
            task.exception()  # or asyncio would tell of it during a later run
        self._seen.clear()

    def _dead_tasks(self) -> list[asyncio.Task[Any]]:
        while True:
            with contextlib.suppress(RuntimeError):  # another thread has just made one
                return [task for task in list(self._tasks) if unseen_exception(task)]

    def _note_thread(self, arguments: threading.ExceptHookArgs) -> None:
        if arguments.exc_value and not isinstance(arguments.exc_value, SystemExit):
            self._seen.append(_death("thread", arguments.exc_value))

    def _note_context(self, context: dict[str, Any]) -> None:
        error, future = context.get("exception"), context.get("future")
        if not isinstance(error, Exception):
            return
        if future is not None:
            # A plain future that nobody awaits has run no code.
            if isinstance(future, asyncio.Task) and id(future) in self._ids:
                self._seen.append(_death("task", error))
        elif not ("transport" in context and isinstance(error, OSError)):  # it tells its protocol
            self._seen.append(_death("callback", error))

    def _watch_loops(self, kind: Any, patches: pytest.MonkeyPatch) -> None:
        handle, create = kind.call_exception_handler, kind.create_task

        def call_exception_handler(loop: object, context: dict[str, Any]) -> None:
            self._note_context(context)
            handle(loop, context)

        def create_task(*arguments: Any, **options: Any) -> Any:
            self._tasks.add(task := create(*arguments, **options))
            self._ids.add(id(task))
            return task

        patches.setattr(kind, "call_exception_handler", call_exception_handler)
        patches.setattr(kind, "create_task", create_task)


def _death(kind: str, error: BaseException) -> Death:
    function = stacks.users_part(stacks.of_error(error))
    name = f" {function[0][0].f_code.co_qualname}" if function else ""
    return Death(f"the {kind}{name}", error)
