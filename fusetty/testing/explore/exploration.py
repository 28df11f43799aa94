"""One test as the subject of a search."""

import contextlib
import shlex
import sys
from collections.abc import Callable
from typing import Any

from fusetty.errors import Error
from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.reports import text
from fusetty.explore.reports.progress import Progress
from fusetty.explore.reports.wording import duration
from fusetty.explore.result import Finding
from fusetty.explore.searching import Search
from fusetty.explore.target import Target
from fusetty.host.clock import real_monotonic
from fusetty.testing.explore.case_run import CaseRun
from fusetty.testing.explore.clean_run import CleanRun, refuse_hypothesis
from fusetty.testing.explore.copies import Copies, name_of
from fusetty.testing.explore.options import Defaults
from fusetty.testing.explore.run import Baseline, Run
from fusetty.testing.explore.verdict import Verdict
from fusetty.testing.pytest_internals import as_argument

_SLOW = 10  # seconds of real time, from which on the simulated clock is worth a mention
_RESTS = (1, 5, 30)  # seconds; the values of recover_within that the report may suggest
_LONGEST_REAL_REST = 5
_NEEDS_RECONNECTING = {"unplug", "reboot"}


class Exploration:
    """`make` runs the test once, out of pytest's sight."""

    def __init__(self, item: Any, make: Callable[[Run], None], copies: Copies) -> None:
        self._item, self._config, self._make = item, item.config, make
        self.name, self._copies = name_of(item), copies
        option = self._config.getoption
        thorough = option("fusetty_thorough") or self._config.getini("fusetty_thorough")
        self.baseline = Baseline(Defaults(thorough, option("assertmode") != "plain"))

    def explore(self, has_company: bool) -> Verdict:
        """`has_company` is whether other tests explore too, so that one may lack a chosen case."""
        verdict = Verdict(self._item, Run(self.baseline), self._how_to_run)
        option, started = self._config.getoption, real_monotonic()
        if option("setuponly") or option("fusetty_record", None):  # that is a real device
            return verdict
        try:
            with contextlib.closing(self._progress()) as progress:
                if failure := self.run_clean(progress.show_clean_run):
                    # It is run again, to fail or be skipped in the usual way.
                    details = "\n".join(failure.details)
                    verdict.failure = (
                        f"Nothing was explored: the first clean run failed.\n\n{details}"
                    )
                    verdict.last_run = CleanRun(Baseline(self.baseline.defaults), lambda: None)
                    return verdict
                if wanted := option("fusetty_case"):
                    self._choose(verdict, wanted, has_company)
                else:
                    self._search(verdict, progress)
            verdict.last_run = self._case_run(verdict.case, is_check=bool(verdict.case))
        except Error as error:
            verdict.failure, verdict.is_refusal = f"fusetty.Error: {error}", True
        verdict.seconds = real_monotonic() - started
        if any(block.has_rivals for block in self.baseline.blocks):
            verdict.remarks += [
                "Only the first port that spoke was disturbed; port= chooses another."
            ]
        if verdict.seconds > _SLOW and not self.baseline.is_simulated:
            took = f"This took {duration(verdict.seconds)}."
            verdict.remarks += [f"{took} With --fusetty-clock=simulated, timeouts take no time."]
        return verdict

    def run_clean(self, on_progress: Callable[[], object] = lambda: None) -> Outcome | None:
        """Fill the baseline in, or return how the test failed. Error if it cannot be explored."""
        if getattr(self._item.obj, "is_hypothesis_test", False):
            refuse_hypothesis()
        self._make(clean := CleanRun(self.baseline, on_progress))
        if clean.refusal:
            raise clean.refusal
        if not (clean.failure or self.baseline.blocks):
            raise Error("the test has the explore fixture, but no `with explore():` block")
        return clean.failure

    def targets(self) -> list[Target]:
        """One for each block, once the clean run has been made."""
        return [block.target for block in self.baseline.blocks]

    def run(self, case: Case | None, is_check: bool = False) -> Outcome:
        """See Subject. Most cases need none of recover_within, so they are tried without first."""
        if case and not is_check and self._rest(case):
            outcome = self._outcome(CaseRun(self.baseline, case))
            if not outcome.problem:
                return outcome
        return self._outcome(self._case_run(case, is_check))

    def _outcome(self, run: CaseRun) -> Outcome:
        self._make(run)
        return run.outcome()

    def _case_run(self, case: Case | None, is_check: bool) -> CaseRun:
        return CaseRun(self.baseline, case, is_check, self._rest(case) if case else 0)

    def _rest(self, case: Case) -> float:
        return self.baseline.blocks[case.block].options.recover_within

    def _new_search(self) -> Search:
        options = [block.options for block in self.baseline.blocks]
        return Search(
            self,
            self.targets(),
            pool=self._copies.pool_for(self._item, any(each.is_thorough for each in options)),
            stops_at_first=self._config.getoption("maxfail") == 1,
            must_judge=any(each.must_judge for each in options),
        )

    def _search(self, verdict: Verdict, progress: Progress) -> None:
        search = self._new_search()
        try:
            search.run(progress.show)
            for finding in search.result.new_findings():
                self._suggest_a_rest(finding)
        except KeyboardInterrupt:
            print(f"\n{text.report(search.result, self._how_to_run)}", file=self._terminal())
            raise
        verdict.search, findings = search, search.result.new_findings()
        if self._config.getoption("usepdb") and findings and not search.result.unrepeatable:
            verdict.case = findings[0].case

    def _choose(self, verdict: Verdict, wanted: str, has_company: bool) -> None:
        try:
            search = self._new_search()
            verdict.case = search.find(wanted)
        except Error:
            if not has_company:
                raise
            verdict.skip = f"it has no case {wanted}"
        else:
            verdict.search, verdict.is_alone = search, True

    def _suggest_a_rest(self, finding: Finding) -> None:
        """If the driver only needs time to recover, say how much was enough."""
        case, outcome, is_simulated = finding.case, finding.outcome, self.baseline.is_simulated
        reconnects = bool(_NEEDS_RECONNECTING & set(case.kinds))
        if outcome.problem is not Problem.NO_RECOVERY or not (reconnects or is_simulated):
            return
        longest = _RESTS[-1] if reconnects and is_simulated else _LONGEST_REAL_REST
        for rest in (each for each in _RESTS if self._rest(case) < each <= longest):
            if not self._outcome(CaseRun(self.baseline, case, rest=rest)).problem:
                outcome.advice = (
                    f"It does recover if it is left alone for {rest} s. If that is as meant, "
                    f"give explore() recover_within={rest}."
                )
                return
        if reconnects and not outcome.advice:
            outcome.advice = (
                f"If it needs more than {duration(max(longest, self._rest(case)))} to reconnect, "
                "say how long with recover_within=."
            )

    def _how_to_run(self, case: Case) -> str:
        config = self._config
        words = ["pytest", as_argument(self._item)]
        if clock := config.getoption("fusetty_clock", None):
            words.append(f"--fusetty-clock={clock}")
        words += (f"--fusetty-{x}" for x in ("dev", "thorough") if config.getoption(f"fusetty_{x}"))
        return shlex.join([*words, "--fusetty-case", case.id])

    def _terminal(self) -> Any:
        """Of an xdist worker's output, only its standard error reaches the user."""
        return sys.stderr if hasattr(self._config, "workerinput") else sys.stdout

    def _progress(self) -> Progress:
        file = self._terminal()
        in_place = (
            file is sys.stdout and file.isatty() and self._config.getoption("capture") != "no"
        )
        return Progress(self._item.name, file, in_place, real_monotonic)
