"""Python stacks, as places in the user's code and as short tracebacks."""

import functools
import linecache
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

Stack = Sequence[tuple[FrameType, int]]  # with line numbers, the outermost first

RUNNERS = (
    "_pytest",
    "pluggy",
    "xdist",
    "execnet",
    "pytest_asyncio",
    "pytest_trio",
    "pytest_timeout",
)
_EVENT_LOOPS = ("asyncio", "uvloop", "trio", "anyio")
# A bug shows in these, but lies in their caller.
_LIBRARIES = {*RUNNERS, *_EVENT_LOOPS, *sys.stdlib_module_names, "fusetty", "serial", "outcome"}
_MOST_FRAMES, _MOST_LINES, _LONGEST_LINE = 8, 8, 240
_START = os.getcwd()  # a test may move to a new directory in each run, and a place must not change


def package_of(frame: FrameType) -> str:
    """The top-level package of its code."""
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def of_error(error: BaseException) -> Stack:
    """From where it was caught to where it was raised."""
    return list(traceback.walk_tb(error.__traceback__))


def of_thread(ident: int | None) -> Stack:
    """Where a thread is now."""
    return from_frame(sys._current_frames().get(ident or 0))


def from_frame(frame: FrameType | None) -> Stack:
    """It and its callers."""
    return list(traceback.walk_stack(frame))[::-1] if frame else []


def is_in_an_event_loop(stack: Stack) -> bool:
    """Whether it is in the loop itself, and not in a task or callback of the user's."""
    for frame, _ in reversed(stack):
        if package_of(frame) in _EVENT_LOOPS:
            return True
        if package_of(frame) not in sys.stdlib_module_names:
            break
    return False


def below_the_runner(stack: Stack) -> Stack:
    """Without pytest, and whatever started it."""
    runners = (n for n, (frame, _) in enumerate(stack[:-1], 1) if package_of(frame) in RUNNERS)
    return stack[max(runners, default=0) :]


def of_coroutine(coroutine: Any) -> Stack:
    """Where a suspended coroutine waits."""
    stack = []
    while frame := getattr(coroutine, "cr_frame", None):
        stack.append((frame, frame.f_lineno))
        coroutine = coroutine.cr_await
    return stack


def users_part(stack: Stack) -> Stack:
    """The frames of the test and the driver."""
    return [each for each in stack if package_of(each[0]) not in _LIBRARIES] or stack[-1:]


def line_of(frame: FrameType, line: int) -> str:
    """Such as "at sensor.py:12, in read"."""
    return f"at {_path(frame)}:{line}, in {frame.f_code.co_name}"


def function_of(frame: FrameType) -> str:
    """For a loop, which is at another line each time that one looks."""
    return f"in {frame.f_code.co_name}, at {_path(frame)}:{frame.f_code.co_firstlineno}"


def show(stack: Stack, error: BaseException | None = None) -> list[str]:
    """As pytest's --tb=short, from the user's first frame on."""
    first = next((n for n, (f, _) in enumerate(stack) if package_of(f) not in _LIBRARIES), 0)
    shown = [each for each in stack[first:] if not _is_hidden(each[0])]
    if len(shown) > _MOST_FRAMES:
        del shown[2 : 2 - _MOST_FRAMES]
    lines = []
    for frame, line in shown:
        source = linecache.getline(frame.f_code.co_filename, line, frame.f_globals).strip()
        lines += [f"{_path(frame)}:{line}: in {frame.f_code.co_name}", f"    {source}"]
    return [*lines, *(f"E   {line}" for line in (_message(error) if error else ()))]


def _message(error: BaseException) -> Iterator[str]:
    text = "".join(traceback.format_exception_only(error)).removeprefix("AssertionError: assert")
    lines = ("assert" * text.startswith(" ") + text).splitlines()
    # pytest goes on to explain each part of an assertion, and to say how to see more.
    wanted = [
        line for line in lines if line.strip() and not line.lstrip().startswith(("+  ", "Use -v"))
    ]
    for line in wanted[:_MOST_LINES]:
        yield line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + "..."


def _is_hidden(frame: FrameType) -> bool:
    is_ours = str(frame.f_globals.get("__name__")).startswith(__package__)
    return is_ours or package_of(frame) in RUNNERS or bool(frame.f_globals.get("__tracebackhide__"))


def _path(frame: FrameType) -> str:
    return _shortened(frame.f_code.co_filename)


@functools.cache
def _shortened(path: str) -> str:
    if (
        not (relative := os.path.relpath(path, _START)).startswith("..")
        and "site-packages" not in path
    ):
        return relative
    roots = [root for root in sys.path if root and path.startswith(root + os.sep)]
    return os.path.relpath(path, max(roots, key=len)) if roots else path
