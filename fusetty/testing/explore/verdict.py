"""Puts what a search found in the reports of the run that pytest sees."""

import warnings
from collections.abc import Callable
from typing import Any

import pytest

from fusetty.explore.case import Case
from fusetty.explore.reports import text
from fusetty.explore.result import Result
from fusetty.explore.searching import Search
from fusetty.testing import pytest_internals
from fusetty.testing.explore import PROPERTY
from fusetty.testing.explore.case_run import CaseRun
from fusetty.testing.explore.run import Run
from fusetty.testing.explore.unseen import note_phase


class Verdict:
    """Of one test. The exploration fills it in."""

    def __init__(self, item: Any, last_run: Run, how_to_run: Callable[[Case], str]) -> None:
        self._item, self._how_to_run = item, how_to_run
        self.last_run = last_run  # the one that pytest sees
        self.case: Case | None = None  # of that run, for --fusetty-case and --pdb
        self.is_alone = False  # no other case was run
        self.search: Search | None = None
        self.failure = self.skip = ""  # why there was no search
        self.is_refusal = False
        self.remarks: list[str] = []
        self.seconds = 0.0
        self._has_told = False

    def amend(self, made: Any, call: Any) -> None:
        """Call it with the report of each phase."""
        if made.skipped and not hasattr(made, "wasxfail"):
            return
        if call.when == "call":
            made.duration += self.seconds
        if self.case and self.search and isinstance(self.last_run, CaseRun):
            self._judge_case(made, call, self.last_run, self.case, self.search)
        elif call.when == "call" and self.search:
            self._conclude(made, call, self.search.result)
        elif call.when != "call" or (call.excinfo and not self.is_refusal):
            pass
        elif self.failure:
            self._fail(made, self.failure)
        elif self.skip:
            made.outcome, made.longrepr = "skipped", (*self._item.location[:2], self.skip)

    def _conclude(self, made: Any, call: Any, result: Result) -> None:
        if call.excinfo and result.last_case and not result.unrepeatable:
            note_phase(self._item, self.last_run, call.when, call.excinfo.value)
            if failure := self.last_run.failure:
                result.unrepeatable = result.last_case, failure
        if result.has_failed():
            self._fail(made, self._report(result))
        elif not (made.failed or call.excinfo):
            self._sum_up(made, result)

    def _judge_case(self, made: Any, call: Any, run: CaseRun, case: Case, search: Search) -> None:
        """It is told in the first phase that fails. A port that is left open shows in the last."""
        note_phase(self._item, run, call.when, call.excinfo and call.excinfo.value)
        if is_last := call.when == "teardown":
            self._item.funcargs.clear()  # the run has kept them, and lets them go
            pytest_internals.forget_last_error()
            run.finish()
        is_due = run.failure or is_last or (call.when == "call" and not self.is_alone)
        if is_due and not self._has_told:
            self._has_told = True
            if self.is_alone:
                search.note(case, run.outcome())
            if search.result.has_failed():
                self._fail(made, self._report(search.result))
                return
            for warning in text.warnings(search.result):
                self._warn(warning)
        if call.excinfo and call.when != "setup":  # it is excused, or has been told
            made.outcome, made.longrepr, call.excinfo = "passed", None, None

    def _sum_up(self, made: Any, result: Result) -> None:
        remarks = list(text.remarks(result))
        summary = " ".join((text.headline(result), *remarks, *self.remarks))
        for properties in (made.user_properties, self._item.user_properties):
            properties.append((PROPERTY, summary))
        for warning in text.warnings(result):
            self._warn(warning)
        if result.findings:
            made.outcome, made.wasxfail = "skipped", remarks[0]

    def _warn(self, sentence: str) -> None:
        """It bypasses the filters, so that only must_judge=True makes it a failure."""
        path, line = str(self._item.path), self._item.location[1] + 1
        warning = pytest.PytestWarning(sentence)
        message = warnings.WarningMessage(warning, type(warning), path, line)
        about = {"when": "runtest", "nodeid": self._item.nodeid, "location": None}
        self._item.ihook.pytest_warning_recorded.call_historic(
            kwargs={"warning_message": message, **about}
        )

    def _report(self, result: Result) -> str:
        return "\n\n".join((text.report(result, self._how_to_run), *self.remarks))

    def _fail(self, made: Any, report: str) -> None:
        item = self._item
        # What a run that passed has printed would mislead.
        sections = made.sections if self.case else ()
        made.sections = [each for each in sections if not each[0].startswith("fusetty trace")]
        if item.get_closest_marker("xfail") and pytest_internals.is_expected_to_fail(item):
            made.outcome, made.wasxfail = "skipped", report.partition("\n")[0]
        else:
            made.outcome = "failed"
        made.longrepr = pytest_internals.failure(report, *item.location[:2])
