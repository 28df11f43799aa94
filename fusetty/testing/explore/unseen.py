"""Runs a pytest item in such a way that pytest reports nothing of it."""

import bdb
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import pytest

from fusetty.far_ends.alarm import FarEndFailed
from fusetty.testing import pytest_internals
from fusetty.testing.explore.intrusions import Cancelled
from fusetty.testing.explore.run import Run

_ENDS_THE_SESSION = (pytest.exit.Exception, bdb.BdbQuit)
_SUBTESTS = (
    ("pytest", "Subtests", "test"),
    ("pytest_subtests", "SubTests", "test"),
    ("unittest", "TestCase", "subTest"),
)


def run_unseen(item: Any, run: Run) -> None:
    """The wrappers of pytest's protocol are called too: time limits, for one."""

    def pytest_runtest_protocol() -> bool:
        with pytest_internals.afresh(item):
            if _phase(item, run, "setup"):
                _phase(item, run, "call")
            _phase(item, run, "teardown", nextitem=item.parent)
        return True

    protocol = pytest.hookimpl(tryfirst=True)(pytest_runtest_protocol)
    item.ihook.pytest_runtest_protocol.call_extra(
        [protocol], {"item": item, "nextitem": item.parent}
    )


def note_phase(item: Any, run: Run, when: str, error: BaseException | None) -> None:
    """Tell the run how a phase has ended."""
    if when == "call":
        run.leftovers.kept.append(dict(item.funcargs or {}))
    run.note_phase(when, error.__cause__ if isinstance(error, FarEndFailed) else error)


@contextlib.contextmanager
def plain_subtests() -> Iterator[None]:
    """A subtest would report its failure by itself, and hide it from the case."""
    with pytest.MonkeyPatch.context() as patches:
        for module, kind, method in _SUBTESTS:
            if found := getattr(sys.modules.get(module), kind, None):
                patches.setattr(found, method, _plain_subtest)
        yield


@contextlib.contextmanager
def _plain_subtest(*_: object, **__: object) -> Iterator[None]:
    __tracebackhide__ = True
    with contextlib.suppress(pytest.skip.Exception, pytest.xfail.Exception):
        yield


def _phase(item: Any, run: Run, when: Any, **arguments: object) -> bool:
    hook = getattr(item.ihook, f"pytest_runtest_{when}")
    call = pytest.CallInfo.from_call(lambda: hook(item=item, **arguments), when, _ENDS_THE_SESSION)
    error, call.excinfo = call.excinfo and call.excinfo.value, None
    if isinstance(error, KeyboardInterrupt) and not isinstance(error, Cancelled):
        raise error
    # Fixtures count on this hook. It is not shown the error, which would take long to format.
    item.ihook.pytest_runtest_makereport(item=item, call=call)
    error = getattr(call.excinfo, "value", error)  # that of a far end, or of unittest
    note_phase(item, run, when, error)
    return not error
