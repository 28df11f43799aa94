"""The asyncio or trio task in which an async test runs."""

import contextlib
import sys
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple


class Task(NamedTuple):
    """Any thread may call `cancel`. `wait` is for code that cannot await, and lets others run."""

    coroutine: Any
    sleep: Callable[[float], Awaitable[object]]
    cancel: Callable[[], object]
    wait: Callable[[float], object] | None = None


def current_task() -> Task | None:
    """None outside an event loop. A library that is not imported yet is not running."""
    with contextlib.suppress(KeyError, RuntimeError):
        asyncio = sys.modules["asyncio"]
        if task := asyncio.current_task():
            cancel = partial(task.get_loop().call_soon_threadsafe, task.cancel)
            can_nest = isinstance(task.get_loop(), asyncio.BaseEventLoop)
            wait = partial(_run_the_loop, asyncio, task) if can_nest else None
            return Task(task.get_coro(), asyncio.sleep, cancel, wait)
    with contextlib.suppress(KeyError, RuntimeError):
        trio = sys.modules["trio"]
        task, token = trio.lowlevel.current_task(), trio.lowlevel.current_trio_token()
        cancel = partial(token.run_sync_soon, task.parent_nursery.cancel_scope.cancel)
        return Task(task.coro, trio.sleep, cancel)
    return None


def _run_the_loop(asyncio: Any, task: Any, seconds: float) -> None:
    """From inside one of its tasks. A driver that listens could not otherwise see what arrives."""
    loop, over = task.get_loop(), list[None]()
    due = list(loop._ready)  # the turn that is in progress has counted these
    loop._ready.clear()
    asyncio._leave_task(loop, task)
    try:
        loop.call_later(seconds, over.append, None)
        while not over:
            loop._run_once()
    finally:
        asyncio._enter_task(loop, task)
        loop._ready.extendleft(reversed(due))
