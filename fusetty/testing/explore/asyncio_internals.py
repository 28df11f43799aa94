"""All that we need of asyncio's private names. A new Python is checked against this file."""

import asyncio
from collections.abc import Callable
from typing import Any

_private: Any = asyncio


def run_the_loop(task: Any, is_over: Callable[[], bool]) -> None:
    """From inside one of its tasks. A driver that listens could not otherwise see what arrives."""
    loop = task.get_loop()
    due = list(loop._ready)  # the turn that is in progress has counted these
    loop._ready.clear()
    _private._leave_task(loop, task)
    try:
        while not is_over():
            loop._run_once()
    finally:
        _private._enter_task(loop, task)
        loop._ready.extendleft(reversed(due))


def unseen_exception(task: Any) -> BaseException | None:
    """What a task died of, if nobody has asked. Asking in the usual way would count as seeing."""
    error: BaseException | None = task._exception if task._log_traceback else None
    return error
