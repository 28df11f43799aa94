"""The `explore` fixture and its option. This is loaded in every project, so it imports little."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

from fusetty.errors import Error
from fusetty.testing.explore import PROPERTY
from fusetty.testing.pytest_internals import definitions_of

if TYPE_CHECKING:
    from fusetty.testing.reporter import Reporter

EXPLORER = "fusetty explorer"
_MOST_WORKERS = 64


@pytest.fixture
def explore(request: pytest.FixtureRequest) -> Callable[..., Any]:
    """Runs the test again for each way in which the wire could go wrong in `with explore():`.

    explore(may_raise=(), *, may_return=(), thorough=False, meanwhile=None, only=None, skip=(),
    expected=(), must_judge=False, replug=False, recover_within=None, port=None, timeout=None,
    budget=None, seed=0)
    """
    explorer = request.config.pluginmanager.get_plugin(EXPLORER)
    if not explorer or not explorer.run:
        raise Error("explore has to be an argument of the test, or of one of its fixtures")
    run: Callable[..., Any] = explorer.run
    return run


def add_option(parser: pytest.Parser) -> None:
    """For pytest_addoption."""
    group = parser.getgroup("fusetty")
    about = "run only this case of a test that uses the explore fixture"
    group.addoption("--fusetty-case", metavar="ID", help=about)
    about = "explore thoroughly, in every block that is not given thorough=False"
    group.addoption("--fusetty-thorough", action="store_true", help=about)
    parser.addini("fusetty_thorough", about, type="bool", default=False)
    about = "how many processes run one test's cases; by default, a thorough search uses each core"
    group.addoption("--fusetty-workers", metavar="N", type=_count, help=about)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= _MOST_WORKERS):
        raise argparse.ArgumentTypeError(f"use a number from 1 to {_MOST_WORKERS}")
    return int(text)


def _uses_explore(item: pytest.Item) -> bool:
    """A project may have a fixture of its own with that name."""
    for definition in reversed(definitions_of(item, "explore")):
        if definition.func.__module__ == __name__:
            return True
        if "explore" not in definition.argnames:
            break
    return False


class Exploring:
    """Brings the rest in if a test needs it, and sums up the searches that did not fail."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        plugins = session.config.pluginmanager
        items = set(filter(_uses_explore, session.items))
        is_worker = hasattr(session.config, "workerinput")
        if session.config.getoption("fusetty_case") and not (items or is_worker):
            raise pytest.UsageError("--fusetty-case: no chosen test uses the explore fixture")
        if items and not plugins.has_plugin(EXPLORER):
            from fusetty.testing.explore.explorer import Explorer

            plugins.register(Explorer(session.config, self._reporter, items), EXPLORER)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        stats = terminalreporter.stats
        lines = [
            f"{report.nodeid}: {text}"
            for report in (*stats.get("passed", ()), *stats.get("xfailed", ()))
            for name, text in getattr(report, "user_properties", ())
            if name == PROPERTY
        ]
        if lines:
            terminalreporter.section(PROPERTY)
            terminalreporter.line("\n".join(lines))
