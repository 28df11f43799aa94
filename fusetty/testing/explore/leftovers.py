"""The ports and threads that a run of a test leaves behind."""

import contextlib
import ctypes
import gc
import os
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any

import pytest

from fusetty.explore.outcome import Outcome, Problem
from fusetty.testing.explore import stacks

_DESCRIPTORS = "/proc/self/fd"


class Leftovers:
    """Made before the run. Only more than a clean run leaves is a problem."""

    def __init__(self, paths: Collection[str]) -> None:
        self._paths = paths  # of the test's ports; it grows during the run
        self.old_threads = set(threading.enumerate())
        listed = os.listdir(_DESCRIPTORS)
        os.close(lowest_free := os.open("/", os.O_PATH))  # the listing itself had that number
        self._old_descriptors = set(listed) - {str(lowest_free)}
        self._patches, self._is_watching = pytest.MonkeyPatch(), False
        self.kept: list[object] = []  # the test's frames and fixtures, until let_go()
        self._left = 0  # ports that were open after let_go()
        self.was_collected = False  # whether it was garbage collection that closed a port

    def watch_pyserial(self) -> None:
        """A Serial that a driver merely drops closes itself, and leaves no other sign."""
        base = getattr(sys.modules.get("serial"), "SerialBase", None)
        if not isinstance(base, type) or self._is_watching:
            return
        finalise = getattr(base, "__del__", lambda _: None)

        def note(line: Any) -> None:
            fd = str(getattr(line, "fd", None))
            self.was_collected |= fd not in self._old_descriptors and self._is_a_port(fd)
            finalise(line)

        self._is_watching = True
        self._patches.setattr(base, "__del__", note, raising=False)

    def let_go(self, more: Callable[[], object] = lambda: None) -> None:
        """Drop what is kept, and call a function that drops more."""
        count = self._count()
        self.kept.clear()
        more()
        self._left = count and self._count()
        self.was_collected |= self._left < count

    def threads(self, allowed: int, grace: float) -> list[threading.Thread]:
        """The new threads. If there are more than `allowed`, they get time to end."""
        new = [thread for thread in threading.enumerate() if thread not in self.old_threads]
        for thread in new:
            if sum(each.is_alive() for each in new) > allowed:
                with contextlib.suppress(AssertionError, RuntimeError):  # not one of Python's
                    thread.join(grace)
        return [thread for thread in new if thread.is_alive()]

    def ports(self, allowed: int) -> int:
        """After let_go(): how many new descriptors garbage collection leaves open on a port."""
        if self._left > allowed and self._count() > allowed:
            self.let_go(gc.collect)
            return self._left
        return min(self._left, allowed)

    def end_threads(self) -> None:
        """Ask the new threads to exit, so that one which spins does not slow all later runs."""
        for thread in set(threading.enumerate()) - self.old_threads:
            vars(thread)["_invoke_excepthook"] = lambda _: None  # or pytest would warn of it
            ident, error = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, error)

    def close(self) -> None:
        """Stop watching."""
        self._patches.undo()

    def _count(self) -> int:
        return sum(map(self._is_a_port, set(os.listdir(_DESCRIPTORS)) - self._old_descriptors))

    def _is_a_port(self, fd: str) -> bool:
        try:
            path = os.readlink(f"{_DESCRIPTORS}/{fd}").removesuffix(" (deleted)")
        except OSError:
            return False
        return path in self._paths or path.startswith("/dev/tty")


def thread_left(thread: threading.Thread) -> Outcome | None:
    """None if it has ended after all."""
    if not (stack := stacks.of_thread(thread.ident)):
        return None
    place = stacks.function_of(stacks.users_part(stack)[0][0])
    effect = "a thread was still running when the test had ended, though none is after a clean run"
    return Outcome(Problem.THREAD_LEFT, place, effect, stacks.show(stack))


def port_left(was_collected: bool, details: Collection[str]) -> Outcome:
    """There is no telling which line opened it. `details` are those of the last error."""
    what = "was still open when the test had ended"
    if was_collected:
        what = "was left for garbage collection to close"
    effect = f"the port {what}, though it is closed after a clean run"
    return Outcome(Problem.PORT_LEFT, "", effect, list(details))
