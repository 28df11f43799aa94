"""Ends a run of a test from another thread, whatever the test is doing."""

import select
import sys
from types import FrameType
from typing import Any

from fusetty.client.streams import wait_for
from fusetty.host import main_thread
from fusetty.testing.explore import stacks
from fusetty.testing.explore.tasks import Task

_GRACE = 1.0  # seconds for an interruption to end the test, before the next
_GENTLE = 2  # interruptions, before one that no `except` can swallow
_NOT_INTERRUPTED = (*stacks.RUNNERS, "fusetty.testing", "fusetty.far_ends.worker")


class Interrupted(SystemExit):
    """Gets past `except Exception` in a driver, and out of an event loop."""

    def __init__(self) -> None:
        super().__init__("explore ended this run")


class Stopper:
    """Make it and close it in the main thread. `task` is the test's, if that is async."""

    def __init__(self) -> None:
        self.task: Task | None = None
        self._interruptions, self._tracer = 0, sys.gettrace()
        main_thread.prepare()

    def insist(self, ended: int) -> None:
        """Try ever harder, until the descriptor `ended` is readable."""
        if task := self.task:  # an event loop may not survive an interruption
            task.call_soon(task.abort)
        while not wait_for(ended, select.POLLIN, _GRACE if task else 0):
            main_thread.interrupt(self._interrupt)
            if not task:
                wait_for(ended, select.POLLIN, _GRACE)

    def close(self) -> None:
        """Call it once insist() has returned, or if that was never called."""
        main_thread.withdraw(self._interrupt)
        self.task = None
        if self._interruptions > _GENTLE:
            self._interruptions = 0
            sys.settrace(self._tracer)

    def _interrupt(self, frame: FrameType | None) -> None:
        stack = stacks.from_frame(frame)
        modules = (str(each.f_globals.get("__name__")) for each, _ in reversed(stack))
        outer = (m for m in modules if m.partition(".")[0] not in sys.stdlib_module_names)
        module = next((m for m in outer if not m.startswith("fusetty.host")), "")
        if module.startswith(_NOT_INTERRUPTED) and not stacks.is_in_an_event_loop(stack):
            return
        self._interruptions += 1
        if self._interruptions > _GENTLE:  # raise again from the line of a bare `except`
            sys.settrace(lambda *_: None)
            for each, _ in stacks.users_part(stacks.below_the_runner(stack)):
                each.f_trace = _raise_at_next_line
        raise Interrupted


def _raise_at_next_line(frame: FrameType, event: str, argument: object) -> Any:
    if event == "line":
        raise Interrupted
    return _raise_at_next_line
