"""The hooks that explore a test in place of running it once.

The clean run and the cases are run out of pytest's sight, in `pytest_runtest_protocol`. pytest then
runs the test in its usual way, and the verdict is put in the reports of that last run. So they are
the only reports that other plugins log, although their set-up and call hooks see every run.
"""

import contextlib
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from fusetty.far_ends import strictness
from fusetty.testing.explore import background
from fusetty.testing.explore.copies import Copies
from fusetty.testing.explore.exploration import Exploration
from fusetty.testing.explore.run import Run
from fusetty.testing.explore.unseen import plain_subtests, run_unseen
from fusetty.testing.explore.verdict import Verdict
from fusetty.testing.reporter import Reporter


class Explorer:
    """The plugin. `items` are the tests that have the fixture, and `run` is the run in progress."""

    def __init__(self, config: pytest.Config, reporter: Reporter, items: set[pytest.Item]) -> None:
        self._copies = Copies(config, items)
        self._reporter, self.items = reporter, items
        self.run: Run | None = None
        self._verdict: Verdict | None = None  # during the run that pytest sees
        self._is_calling = False  # a report that is made meanwhile is a subtest's

    def exploration(self, item: pytest.Item) -> Exploration:
        """Use it inside background.threads()."""

        def make(run: Run) -> None:
            with self._running(run, is_seen=False):
                run_unseen(item, run)
            run.finish()

        return Exploration(item, make, self._copies)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, Any, None]:
        if self.run or item not in self.items:
            yield
            return
        with background.threads():
            verdict = self.exploration(item).explore(has_company=len(self.items) > 1)
            with self._running(verdict.last_run, is_seen=True):
                self._verdict = verdict
                yield
                self._verdict = None
            verdict.last_run.finish()

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_teardown(self) -> None:
        if self.run:
            self.run.deaths.take_thread_hook()

    @pytest.hookimpl(hookwrapper=True, trylast=True)
    def pytest_runtest_call(self) -> Generator[None, Any, None]:
        if self.run:
            self.run.deaths.take_thread_hook()
        self._is_calling = True
        yield
        self._is_calling = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self) -> bool | None:
        """A test that was refused is not called again, since that may be what takes too long."""
        return True if self._verdict and self._verdict.is_refusal else None

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, call: Any) -> Generator[None, Any, None]:
        made = yield
        if self._verdict and not self._is_calling:
            self._verdict.amend(made.get_result(), call)

    def pytest_assertrepr_compare(self, left: object, right: object) -> None:
        if self.run and self.run.is_disturbed:
            self.run.returns.note(left, right)

    def pytest_enter_pdb(self) -> None:
        if self.run:
            self.run.stop_watching()

    @contextlib.contextmanager
    def _running(self, run: Run, is_seen: bool) -> Iterator[None]:
        """Give the fixture this value, and tell it of the test's ports."""
        self.run, self._reporter.listener = run, run.note
        self._reporter.is_reported = is_seen
        try:
            with contextlib.ExitStack() as stack:
                if run.is_disturbed or not is_seen:
                    stack.enter_context(run.deaths.watching())
                    stack.enter_context(plain_subtests())
                if run.is_disturbed:
                    stack.enter_context(strictness.suspended())
                run.start_watching()
                yield
        finally:
            run.stop_watching()
            self.run = self._reporter.listener = None
            self._reporter.is_reported = True
