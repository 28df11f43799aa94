"""may_return: whether a check of the test failed only because the driver gave such a result."""

import ast
import contextlib
import inspect
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import NamedTuple

from fusetty.testing.explore import source, stacks

_LONGEST_NAME = 40


class _Comparison(NamedTuple):
    frame: FrameType
    line: int
    left: object
    right: object


class Returns:
    """Of one run. pytest tells it of the comparisons in each assertion that fails."""

    def __init__(self) -> None:
        self._comparisons: list[_Comparison] = []

    def note(self, left: object, right: object) -> None:
        """Call it from pytest_assertrepr_compare."""
        if stack := stacks.users_part(stacks.from_frame(inspect.currentframe())):
            self._comparisons.append(_Comparison(*stack[-1], left, right))

    def forget(self) -> None:
        """Frames keep ports open."""
        self._comparisons.clear()

    def behind(self, error: BaseException, declared: Sequence[object]) -> str | None:
        """The declared result that made the test's own line raise this error, in short."""
        for value in self._suspects(error, declared) if declared else ():
            if any(_matches(value, each) for each in declared):
                text = repr(value)
                return text if len(text) <= _LONGEST_NAME else type(value).__name__
        return None

    def _suspects(self, error: BaseException, declared: Sequence[object]) -> Iterator[object]:
        stack = stacks.of_error(error)
        if isinstance(error, AssertionError):
            yield from self._compared(*stacks.users_part(stack)[-1])
            for frame, _ in stack:
                if stacks.package_of(frame) == "unittest":
                    names = {"first", "expr", "obj"} & frame.f_locals.keys()
                    yield from (frame.f_locals[name] for name in names)
            lines = str(error).splitlines()  # a bare `assert result` compares nothing
            yield from (each for each in declared if f"assert {each!r}" in lines)
        elif isinstance(error, AttributeError) and error.name:
            yield error.obj
        elif isinstance(error, TypeError | IndexError | KeyError | ValueError):
            # As from result[0] or int(result). Only the message tells what the result was.
            for each in declared:
                named = type(each).__name__ if isinstance(error, TypeError) else f": {each!r}"
                if named in str(error) and not each:
                    yield each

    def _compared(self, frame: FrameType, line: int) -> Iterator[object]:
        if not (statement := source.assertion_at(frame, line)):
            return
        compares = [node for node in ast.walk(statement.test) if isinstance(node, ast.Compare)]
        is_reversed = any(_is_expectation(each.left, each.comparators[0]) for each in compares)
        for each in self._comparisons:
            if each.frame is frame and source.assertion_at(frame, each.line) is statement:
                got, wanted = (each.right, each.left) if is_reversed else (each.left, each.right)
                yield got
                if isinstance(got, list | tuple) and isinstance(wanted, list | tuple):
                    pairs = zip(got, wanted, strict=False)
                    wrong = [one for one, other in pairs if not _is_same(one, other)]
                    if len(got) == len(wanted) and all(_is_same(w, wrong[0]) for w in wrong):
                        yield from wrong[:1]


def _is_expectation(left: ast.expr, right: ast.expr) -> bool:
    """Whether the driver's result is on the right, as in `5 == read()` and `b"OK" in reply`."""

    def rank(node: ast.expr) -> int:
        kinds = {type(each) for each in ast.walk(node)}
        return 0 if ast.Name not in kinds else 2 if ast.Call in kinds else 1

    return rank(left) < rank(right) and "approx" not in ast.unparse(right)


def _matches(value: object, declared: object) -> bool:
    if isinstance(declared, type):
        return isinstance(value, declared)
    if inspect.isroutine(declared):
        with contextlib.suppress(Exception):  # it was written for the driver's results only
            return bool(declared(value))
    return _is_same(value, declared)


def _is_same(one: object, other: object) -> bool:
    """Here 0 is not False, and NaN is NaN."""
    with contextlib.suppress(Exception):
        return type(one) is type(other) and bool(one == other or (one != one and other != other))
    return False
