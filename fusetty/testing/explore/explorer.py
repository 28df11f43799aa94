"""Runs a test many times behind pytest's back, and then once as usual, to carry the verdict.

So every other plugin sees one test, with one set of reports.
"""

import bdb
import contextlib
import shlex
import sys
import threading
from collections.abc import Generator, Iterator
from typing import Any

import pytest
from _pytest.runner import CallInfo

from fusetty.errors import Error
from fusetty.explore import plan, report
from fusetty.explore.plan import Case, Plan
from fusetty.explore.progress import Progress
from fusetty.explore.search import Finding, Outcome, Result, search
from fusetty.far_ends import strictness
from fusetty.far_ends.alarm import FarEndFailed
from fusetty.host.clock import real_monotonic
from fusetty.model.disturbances import KINDS
from fusetty.testing.explore import PROPERTY, stacks
from fusetty.testing.explore.case_run import CaseRun
from fusetty.testing.explore.clean_run import CleanRun
from fusetty.testing.explore.run import Baseline, Run
from fusetty.testing.reporter import Reporter

_ENDS_THE_SESSION = (pytest.exit.Exception, KeyboardInterrupt, bdb.BdbQuit)
_SLOW = 10  # seconds of real time, from which on the simulated clock is worth a mention


class Explorer:
    """The plugin. `run` is the run in progress."""

    def __init__(self, reporter: Reporter, items: set[pytest.Item]) -> None:
        self._reporter, self.items = reporter, items
        self.run: Run | None = None
        self._exploration: _Exploration | None = None  # during the run that pytest sees

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, Any, None]:
        if self.run or item not in self.items:
            yield
            return
        exploration = _Exploration(self, item)
        last = exploration.explore()
        with self.running(last, is_seen=True):
            self._exploration = exploration
            yield
            self._exploration = None
            last.finish()

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, call: Any) -> Generator[None, Any, None]:
        made = yield
        if self._exploration and self.run:
            self._exploration.amend(made.get_result(), call, self.run)

    def pytest_enter_pdb(self) -> None:
        if self.run:
            self.run.stop_watching()

    @contextlib.contextmanager
    def running(self, run: Run, is_seen: bool = False) -> Iterator[None]:
        """Give the fixture this value, and tell it of the test's ports."""
        self.run, self._reporter.listener = run, run.note
        self._reporter.is_reported = is_seen
        hook = threading.excepthook
        if run.is_disturbed or not is_seen:
            threading.excepthook = run.note_thread_error
        try:
            with strictness.suspended() if run.is_disturbed else contextlib.nullcontext():
                yield
        finally:
            run.stop_watching()
            self.run = self._reporter.listener = None
            self._reporter.is_reported = True
            threading.excepthook = hook


class _Exploration:
    """Of one test."""

    def __init__(self, explorer: Explorer, item: Any) -> None:
        self._explorer, self._item, self._config = explorer, item, item.config
        self._baseline = Baseline()
        self._result: Result | None = None
        self._failure = self._skip = ""  # of a test that could not be explored
        self._case: Case | None = None  # of the run that pytest sees
        self._is_alone = False
        self._seconds = 0.0

    def explore(self) -> Run:
        """Returns the run that pytest is to see."""
        if self._config.getoption("setuponly"):
            return Run(self._baseline)
        started, clean = real_monotonic(), CleanRun(self._baseline)
        try:
            self._run_unseen(clean)
            if clean.outcome:  # it is run again, to fail or be skipped in the usual way
                failed = "\n".join(clean.outcome.details)
                self._failure = f"Nothing was explored: the first clean run failed.\n\n{failed}"
                return CleanRun(Baseline())
            if not self._baseline.targets:
                raise Error("the test has the explore fixture, but no `with explore():` block")
            if wanted := self._config.getoption("fusetty_case"):
                self._choose(wanted)
            else:
                self._search()
        except Error as error:
            self._failure = f"fusetty.Error: {error}"
        self._seconds = real_monotonic() - started
        return CaseRun(self._baseline, self._case, is_check=bool(self._case))

    def run(self, case: Case | None, is_check: bool = False) -> Outcome | None:
        """See Subject."""
        run = CaseRun(self._baseline, case, is_check)
        self._run_unseen(run)
        return run.outcome

    def amend(self, made: Any, call: Any, run: Run) -> None:
        """Put the verdict in a report of the run that pytest sees."""
        if made.skipped and not hasattr(made, "wasxfail"):
            return
        if self._case and call.when != "setup":
            self._judge_last_run(made, call, run, self._case)
        if call.when != "call":
            return
        made.duration += self._seconds
        result = self._result
        if result and result.ran and call.excinfo and not (self._case or result.unrepeatable):
            _note_phase(run, call.when, call.excinfo.value)
            if run.outcome:
                result.unrepeatable = result.plan.cases[result.ran - 1], run.outcome
        if result and result.has_failed():
            self._fail(made, self._report(result))
        elif made.failed or call.excinfo:
            pass
        elif self._failure:
            self._fail(made, self._failure)
        elif self._skip:
            made.outcome, made.longrepr = "skipped", (*self._item.location[:2], self._skip)
        elif result:
            summary = " ".join((report.headline(result), *self._remarks(result)))
            for properties in (made.user_properties, self._item.user_properties):
                properties.append((PROPERTY, summary))
            if result.findings:
                made.outcome, made.wasxfail = "skipped", next(report.remarks(result))

    def _search(self) -> None:
        item, targets = self._item, self._baseline.targets
        options = [target.options for target in targets]
        expected = {id for each in options for id in each.expected}
        cases = self._cases()
        chosen = plan.within_budget(
            cases, max(o.budget for o in options), options[0].seed, expected
        )
        self._result = result = Result(chosen)
        is_worker = hasattr(self._config, "workerinput")
        file = sys.stderr if is_worker else sys.stdout  # only that of a worker reaches the user
        in_place = file.isatty() and not is_worker and self._config.getoption("capture") != "no"
        with contextlib.closing(Progress(item.name, file, in_place, real_monotonic)) as progress:
            try:
                search(
                    self, result, expected, self._config.getoption("maxfail") == 1, progress.show
                )
            except KeyboardInterrupt:
                print(f"\n{self._report(result)}", file=file)
                raise
        if self._config.getoption("usepdb") and result.new_findings() and not result.unrepeatable:
            self._case = result.new_findings()[0].cases[0]

    def _choose(self, wanted: str) -> None:
        self._is_alone = True
        try:
            (self._case,) = plan.with_ids(self._cases(of_every_kind=True), [wanted], "case")
        except Error:
            if len(self._explorer.items) == 1:
                raise
            self._skip = f"it has no case {wanted}"

    def _cases(self, of_every_kind: bool = False) -> list[Case]:
        return [
            case
            for block, target in enumerate(self._baseline.targets)
            for case in plan.cases_in(
                target.conversation, KINDS if of_every_kind else target.options.kinds, block
            )
        ]

    def _judge_last_run(self, made: Any, call: Any, run: Run, case: Case) -> None:
        had_failed = bool(run.outcome)
        _note_phase(run, call.when, call.excinfo and call.excinfo.value)
        if call.when == "teardown":
            run.finish()
        outcome = None if had_failed or (run.outcome and run.outcome.doubt) else run.outcome
        if call.when == "teardown" and self._result:
            outcome = None  # the whole report has been given
        if not outcome and made.failed and not (run.outcome and run.outcome.doubt):
            made.outcome, made.longrepr, call.excinfo = "passed", None, None
        elif outcome and self._is_alone:
            self._fail(made, self._report(Result(Plan([case]), 1, [Finding(outcome, [case])])))

    def _fail(self, made: Any, text: str) -> None:
        made.sections[:] = [
            each for each in made.sections if not each[0].startswith("fusetty trace")
        ]
        if not self._case:  # what a run that passed has printed would mislead
            made.sections.clear()
        if self._item.get_closest_marker("xfail") and _is_expected_to_fail(self._item):
            made.outcome, made.wasxfail = "skipped", text.partition("\n")[0]
        else:
            made.outcome = "failed"
        made.longrepr = _failure(text, *self._item.location[:2])

    def _report(self, result: Result) -> str:
        test = shlex.quote(self._config.cwd_relative_nodeid(self._item.nodeid))
        clock = self._config.getoption("fusetty_clock", None)
        flags = f" --fusetty-clock={clock}" * bool(clock)
        flags += " --fusetty-dev" * self._config.getoption("fusetty_dev")
        text = report.report(result, lambda case: f"pytest {test}{flags} --fusetty-case {case.id}")
        return "\n\n".join((text, *self._own_remarks()))

    def _remarks(self, result: Result) -> Iterator[str]:
        yield from report.remarks(result)
        yield from self._own_remarks()

    def _own_remarks(self) -> Iterator[str]:
        if any(target.has_rivals for target in self._baseline.targets):
            yield "Only the first port that spoke was disturbed; port= chooses another."
        if self._seconds > _SLOW and not self._baseline.is_simulated:
            took = report.duration(self._seconds)
            yield f"This took {took}. With --fusetty-clock=simulated, timeouts take no time."

    def _run_unseen(self, run: Run) -> None:
        """The wrappers of pytest's protocol are called for each run: time limits, for one."""
        item = self._item

        def pytest_runtest_protocol() -> bool:
            if not item._request:
                item._initrequest()
            try:
                if self._phase(run, "setup"):
                    self._phase(run, "call")
                self._phase(run, "teardown", nextitem=item.parent)
            finally:
                item._request, item.funcargs = False, None
                for name in ("last_type", "last_value", "last_traceback", "last_exc"):
                    vars(sys).pop(name, None)  # pytest keeps them, and they keep ports open
            return True

        properties = list(item.user_properties)
        with self._explorer.running(run):
            arguments = {"item": item, "nextitem": item.parent}
            called = item.ihook.pytest_runtest_protocol
            called.call_extra([pytest.hookimpl(tryfirst=True)(pytest_runtest_protocol)], arguments)
        run.finish()
        item._report_sections.clear()
        item.user_properties[:] = properties

    def _phase(self, run: Run, when: Any, **arguments: object) -> bool:
        item = self._item
        hook = getattr(item.ihook, f"pytest_runtest_{when}")
        call = CallInfo.from_call(lambda: hook(item=item, **arguments), when, _ENDS_THE_SESSION)
        # Fixtures count on this hook. It is not shown the error, which would take long to format.
        error, call.excinfo = call.excinfo and call.excinfo.value, None
        item.ihook.pytest_runtest_makereport(item=item, call=call)
        far_ends = getattr(call.excinfo, "value", None)
        _note_phase(run, when, far_ends or error)
        return not (far_ends or error)


def _note_phase(run: Run, when: str, error: BaseException | None) -> None:
    error = error.__cause__ if isinstance(error, FarEndFailed) else error
    modules = (
        str(frame.f_globals.get("__name__"))
        for frame, _ in (stacks.of_error(error) if error else ())
    )
    run.note_phase(when, error, any(name.startswith("fusetty.far_ends") for name in modules))


def _is_expected_to_fail(item: pytest.Item) -> bool:
    from _pytest.skipping import evaluate_xfail_marks

    return not item.config.getoption("runxfail") and bool(evaluate_xfail_marks(item))


def _failure(text: str, path: str, line: int) -> Any:
    """With a `reprcrash`, its first line stands in pytest's short summary, and in JUnit XML."""
    from _pytest._code.code import (
        ExceptionChainRepr,
        ReprEntryNative,
        ReprFileLocation,
        ReprTraceback,
    )

    crash = ReprFileLocation(path, line + 1, text.partition("\n")[0])
    traceback = ReprTraceback([ReprEntryNative([f"{text}\n"])], None, "native")
    return ExceptionChainRepr([(traceback, crash, None)])
