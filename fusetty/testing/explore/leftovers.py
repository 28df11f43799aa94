"""The ports and threads that a run of a test leaves behind."""

import ast
import contextlib
import ctypes
import gc
import linecache
import os
import threading
from collections.abc import Collection
from types import FrameType

from fusetty.explore.search import Outcome, Problem
from fusetty.testing.explore import stacks

_DESCRIPTORS = "/proc/self/fd"


class Leftovers:
    """Made before the run. Only more than a clean run leaves is a problem."""

    def __init__(self) -> None:
        self.old_threads = set(threading.enumerate())
        listed = os.listdir(_DESCRIPTORS)
        os.close(lowest_free := os.open("/", os.O_PATH))  # the listing itself had that number
        self._old_descriptors = set(listed) - {str(lowest_free)}

    def threads(self, allowed: int, grace: float) -> list[threading.Thread]:
        """The new threads. If there are more than `allowed`, they get time to end."""
        new = [thread for thread in threading.enumerate() if thread not in self.old_threads]
        for thread in new:
            if sum(each.is_alive() for each in new) > allowed:
                with contextlib.suppress(AssertionError, RuntimeError):  # not one of Python's
                    thread.join(grace)
        return [thread for thread in new if thread.is_alive()]

    def ports(self, paths: Collection[str], allowed: int) -> int:
        """How many new descriptors are open on these ports, and are not merely garbage."""

        count = self._count(paths)
        if count > allowed:
            gc.collect()
            count = self._count(paths)
        return count

    def end_threads(self) -> None:
        """Ask the new threads to exit, so that one which spins does not slow all later runs."""
        for thread in set(threading.enumerate()) - self.old_threads:
            vars(thread)["_invoke_excepthook"] = lambda _: None  # or pytest would warn of it
            ident, error = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, error)

    def _count(self, paths: Collection[str]) -> int:
        count = 0
        for fd in set(os.listdir(_DESCRIPTORS)) - self._old_descriptors:
            with contextlib.suppress(OSError):
                path = os.readlink(f"{_DESCRIPTORS}/{fd}").removesuffix(" (deleted)")
                count += path in paths or path.startswith("/dev/tty")
        return count


def thread_left(thread: threading.Thread) -> Outcome | None:
    """None if it has ended after all."""
    if not (stack := stacks.of_thread(thread.ident)):
        return None
    place = stacks.function_of(stacks.users_part(stack)[0][0])
    effect = "a thread was still running when the test had ended, though none is after a clean run"
    return Outcome(Problem.THREAD_LEFT, place, effect, stacks.show(stack))


def port_left() -> Outcome:
    """There is no telling which line opened it."""
    effect = (
        "the port was still open when the test had ended, though it is closed after a clean run"
    )
    return Outcome(Problem.PORT_LEFT, "", effect)


def skips_cleanup(frame: FrameType, line: int) -> bool:
    """Whether an exception at this line of a test skips more than assertions, such as close()."""
    code = frame.f_code
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
    except SyntaxError:
        return True
    last = max(number or 0 for *_, number in code.co_lines())
    tries = (node for node in ast.walk(tree) if isinstance(node, ast.Try))
    final = {node for each in tries for part in each.finalbody for node in ast.walk(part)}
    statements = (node for node in ast.walk(tree) if isinstance(node, ast.Expr | ast.Delete))
    return any(line < node.lineno <= last and node not in final for node in statements)
