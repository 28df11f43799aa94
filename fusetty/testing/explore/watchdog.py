"""Ends a run of a test that hangs or spins, and says where it was."""

import contextlib
import os
import select
import signal
import sys
import threading
from collections.abc import Collection
from pathlib import Path
from types import FrameType
from typing import Any

from fusetty.client.streams import wait_for
from fusetty.explore.patience import SPIN, Patience, Stuck
from fusetty.explore.report import duration
from fusetty.explore.search import Outcome, Problem
from fusetty.far_ends.worker import Worker
from fusetty.testing.explore import stacks
from fusetty.testing.explore.tasks import Task

_SIGNAL = signal.SIGRTMAX - 1
_GRACE = 1.0  # seconds for an interruption to end the test, before the next
_GENTLE = 2  # interruptions, before one that no `except` can swallow
_NOT_INTERRUPTED = (*stacks.RUNNERS, "fusetty.testing", "fusetty.far_ends.worker")
_TIMEOUT_ADVICE = "If the driver's own timeouts add up to more, give explore() a longer timeout=."


class Interrupted(SystemExit):
    """Gets past `except Exception` in a driver, and out of an event loop."""


class Watchdog:
    """It watches the main thread, and every thread that is not among `old_threads`."""

    def __init__(
        self,
        patience: Patience,
        known_hangs: Collection[str],
        old_threads: Collection[threading.Thread],
        task: Task | None,
    ) -> None:
        self._patience, self._known_hangs = patience, known_hangs
        self._old_threads, self._task = old_threads, task
        self._stop, self._is_stopped = os.eventfd(0, os.EFD_CLOEXEC), False
        self._first_seen: dict[FrameType, float] = {}
        self._interruptions = 0
        self._tracer = sys.gettrace()
        self.outcome: Outcome | None = None
        self._handler = signal.signal(_SIGNAL, self._interrupt)
        self._thread = threading.Thread(target=self._watch, name="fusetty watchdog", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """It may be called again."""
        if not self._is_stopped:
            self._is_stopped = True
            os.eventfd_write(self._stop, 1)
            self._thread.join()
            os.close(self._stop)
            self._task = None
            signal.signal(_SIGNAL, self._handler)
            if self._interruptions > _GENTLE:
                sys.settrace(self._tracer)

    def _watch(self) -> None:
        with contextlib.closing(self._patience.looks(self._stop)) as looks:
            self.outcome = next(filter(None, map(self._look, looks)), None)
        self._first_seen.clear()  # frames keep their ports open
        if self.outcome and self._task:  # an event loop may not survive an interruption
            with contextlib.suppress(RuntimeError):  # it has ended
                self._task.cancel()
            wait_for(self._stop, select.POLLIN, _GRACE)
        while self.outcome and not self._is_stopped:
            signal.pthread_kill(threading.main_thread().ident or 0, _SIGNAL)
            wait_for(self._stop, select.POLLIN, _GRACE)

    def _look(self, waited: float) -> Outcome | None:
        patience, main = self._patience, threading.main_thread()
        new = (t for t in threading.enumerate() if t not in (*self._old_threads, self._thread))
        threads = {Path(f"/proc/self/task/{t.native_id}"): t for t in (main, *new)}
        far_ends = {path for path, thread in threads.items() if _is_a_far_end(thread)}
        stuck = patience.look(waited, threads.keys() - far_ends, far_ends)
        now = {thread: self._stack(thread) for thread in threads.values()}
        frames = (frame for stack in now.values() for frame, _ in stack)
        seen = self._first_seen = {frame: self._first_seen.get(frame, waited) for frame in frames}
        stack = now[threads[patience.spinner] if patience.spinner else main] or now[main]
        # The loop is in the deepest call that has not returned for a good while.
        since = waited - SPIN / 2 if patience.spinner else waited / 2
        lasting = [each for each in stack if seen[each[0]] <= since]
        place = stacks.function_of(stacks.users_part(lasting or stack)[-1][0])
        if stuck or (place in self._known_hangs and patience.is_wearing_thin()):
            return self._outcome(stuck, place, stack)
        return None

    def _stack(self, thread: threading.Thread) -> stacks.Stack:
        stack = stacks.below_the_runner(stacks.of_thread(thread.ident))
        if thread is threading.main_thread() and self._task and _is_in_an_event_loop(stack):
            return stacks.of_coroutine(self._task.coroutine) or stack
        return stack

    def _outcome(self, stuck: Stuck | None, place: str, stack: stacks.Stack) -> Outcome:
        if stuck is Stuck.SPIN:
            effect = "the driver went into a busy loop, and did not come out"
            return Outcome(Problem.SPIN, place, effect, stacks.show(stack))
        effect = f"the driver was still waiting {duration(self._patience.waited)} later"
        advice = _TIMEOUT_ADVICE if self._patience.waited < 1800 else ""
        return Outcome(Problem.HANG, place, effect, stacks.show(stack), advice)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        stack = stacks.of_thread(threading.get_ident())[:-2]
        modules = (str(each.f_globals.get("__name__")) for each, _ in reversed(stack))
        module = next((m for m in modules if m.split(".")[0] not in sys.stdlib_module_names), "")
        if self._is_stopped or (
            module.startswith(_NOT_INTERRUPTED) and not _is_in_an_event_loop(stack)
        ):
            return
        self._interruptions += 1
        if self._interruptions > _GENTLE:  # raise again from the line of a bare `except`
            sys.settrace(lambda *_: None)
            for each, _ in stacks.users_part(stacks.below_the_runner(stack)):
                each.f_trace = _raise_at_next_line
        raise Interrupted("explore ended this run, because it was stuck")


def _is_in_an_event_loop(stack: stacks.Stack) -> bool:
    """Whether it is in the loop itself, and not in a task or callback of the user's."""
    for frame, _ in reversed(stack):
        if stacks.package_of(frame) in ("asyncio", "trio", "anyio"):
            return True
        if stacks.package_of(frame) not in sys.stdlib_module_names:
            break
    return False


def _is_a_far_end(thread: threading.Thread) -> bool:
    return isinstance(getattr(getattr(thread, "_target", None), "__self__", None), Worker)


def _raise_at_next_line(frame: FrameType, event: str, argument: object) -> Any:
    if event == "line":
        raise Interrupted("explore ended this run, because it was stuck")
    return _raise_at_next_line
