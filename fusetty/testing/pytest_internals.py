"""All that we need of pytest's private names. A new release of pytest is checked against this file.

It is loaded in every project, so each function imports what it needs.
"""

from __future__ import annotations

import contextlib
import inspect
import os
import sys
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any

import pytest


def definitions_of(item: pytest.Item, fixture: str) -> Sequence[Any]:
    """The fixtures of that name that the test can see, the nearest last."""
    by_name = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    return tuple(by_name.get(fixture, ()))


def fixture_name(name: str, value: object) -> str | None:
    """The fixture that a plugin's attribute defines, if it defines one."""
    for attribute in ("_fixture_function_marker", "_pytestfixturefunction"):
        if marker := inspect.getattr_static(value, attribute, None):
            return getattr(marker, "name", None) or name
    return None


def wraps_a_setup_method(definition: Any) -> bool:
    """Whether pytest made this fixture, for such as setup_module or setUpClass."""
    return bool(definition.argname.startswith(("_xunit_", "_unittest_")))


def tear_down_for(session: pytest.Session, item: pytest.Item | None) -> None:
    """End the scopes that the next test is not in. With None, end them all."""
    session._setupstate.teardown_exact(item)


def as_argument(item: pytest.Item) -> str:
    """The argument that selects this test, in the directory in which pytest was started."""
    file = os.path.relpath(item.path, item.config.invocation_params.dir)
    return f"{file}::{item.nodeid.partition('::')[2]}"


def has_rewritten_asserts(frame: FrameType) -> bool:
    """Whether its module is one of tests, or a conftest.py."""
    return "@pytest_ar" in frame.f_globals


@contextlib.contextmanager
def afresh(item: Any) -> Iterator[None]:
    """For one run of a test's phases, after which it is as if the test had not been run."""
    properties = list(item.user_properties)
    if not item._request:
        item._initrequest()
    try:
        yield
    finally:
        item._request, item.funcargs = False, None
        if item.cls:  # so that the next run has a new `self`
            item._obj = None
            vars(item).pop("_instance", None)
        item._report_sections.clear()
        item.user_properties[:] = properties
        forget_last_error()


def forget_last_error() -> None:
    """pytest keeps it for a debugger, and its traceback keeps ports open."""
    for name in ("last_type", "last_value", "last_traceback", "last_exc"):
        vars(sys).pop(name, None)


def is_expected_to_fail(item: pytest.Item) -> bool:
    """Whether an xfail marker applies."""
    from _pytest.skipping import evaluate_xfail_marks

    return not item.config.getoption("runxfail") and bool(evaluate_xfail_marks(item))


def failure(text: str, path: str, line: int) -> Any:
    """A report's `longrepr`. Its first line stands in pytest's short summary, and in JUnit XML."""
    from _pytest._code.code import (
        ExceptionChainRepr,
        ReprEntryNative,
        ReprFileLocation,
        ReprTraceback,
    )

    crash = ReprFileLocation(path, line + 1, text.partition("\n")[0])
    traceback = ReprTraceback([ReprEntryNative([f"{text}\n"])], None, "native")
    return ExceptionChainRepr([(traceback, crash, None)])
