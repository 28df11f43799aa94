"""Ends a run of a test that hangs or spins, and says where it was."""

import contextlib
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from types import FrameType

from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.patience import SPIN, Patience, Stuck
from fusetty.explore.reports.wording import duration
from fusetty.far_ends.worker import Worker
from fusetty.testing.explore import background, stacks
from fusetty.testing.explore.stopper import Stopper

_TIMEOUT_ADVICE = "If the driver's own timeouts add up to more, give explore() a longer timeout=."


class Watchdog:
    """It watches the main thread, and every thread that is not among `old_threads`."""

    def __init__(
        self,
        patience: Patience,
        known_hangs: Collection[str],
        old_threads: Collection[threading.Thread],
    ) -> None:
        self._patience, self._known_hangs = patience, known_hangs
        self._old_threads = old_threads
        self._first_seen: dict[FrameType, float] = {}
        self.stopper = Stopper()
        self.awaited: Callable[[], stacks.Stack] | None = None  # what the test is waiting for
        self.cause = ""  # of what it finds from now on, where the place would not tell
        self.outcome: Outcome | None = None
        self._job = background.Job(self._watch)

    def stop(self) -> None:
        """It may be called again."""
        self._job.stop()
        self.stopper.close()

    def sees_a_thread(self) -> bool:
        """Whether the program has started one of its own."""
        new = (thread for thread in threading.enumerate() if thread not in self._old_threads)
        return not all(map(_is_a_far_end, new))

    def _watch(self, stop: int) -> None:
        with contextlib.closing(self._patience.looks(stop)) as looks:
            self.outcome = next(filter(None, map(self._look, looks)), None)
        self._first_seen.clear()  # frames keep their ports open
        if self.outcome:
            self.stopper.insist(stop)

    def _look(self, waited: float) -> Outcome | None:
        patience, main = self._patience, threading.main_thread()
        new = (thread for thread in threading.enumerate() if thread not in self._old_threads)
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
        if thread is not threading.main_thread():
            return stack
        task, awaited = self.stopper.task, self.awaited
        if task and not stacks.is_in_an_event_loop(stack):  # something keeps the loop from running
            return stack
        return (awaited and awaited()) or (task and stacks.of_coroutine(task.coroutine)) or stack

    def _outcome(self, stuck: Stuck | None, place: str, stack: stacks.Stack) -> Outcome:
        if stuck is Stuck.SPIN:
            effect = "the driver went into a busy loop, and did not come out"
            return Outcome(Problem.SPIN, place, effect, stacks.show(stack), cause=self.cause)
        effect = f"the driver was still waiting {duration(self._patience.waited)} later"
        advice = _TIMEOUT_ADVICE if self._patience.waited < 1800 else ""
        return Outcome(Problem.HANG, place, effect, stacks.show(stack), advice, self.cause)


def _is_a_far_end(thread: threading.Thread) -> bool:
    return isinstance(getattr(getattr(thread, "_target", None), "__self__", None), Worker)
