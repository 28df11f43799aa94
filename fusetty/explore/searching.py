"""Running the cases, and keeping only the failures that are real."""

import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

from fusetty.explore import agenda, subject, verdicts
from fusetty.explore.case import Case
from fusetty.explore.causes import Causes, symptom
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.planning import cases_in
from fusetty.explore.result import Finding, Result, Verdict
from fusetty.explore.subject import Subject as Subject
from fusetty.explore.target import Target
from fusetty.explore.workers import Pool
from fusetty.host.clock import real_monotonic
from fusetty.model.disturbances.late import Late

_LONG_WAIT = 10  # seconds
_RACE_TRIES = 8
_CLEARED = "a reply that came after it had discarded old input"


class Search:
    """Of one test or command, whose clean run has given the targets."""

    def __init__(
        self,
        subject: Subject,
        targets: Sequence[Target],
        pool: Pool | None = None,
        max_time: float | None = None,
        stops_at_first: bool = False,
        must_judge: bool = False,
    ) -> None:
        self._subject, self._targets, self._pool = subject, targets, pool or Pool([], 0)
        self._max_time, self._stops_at_first = max_time, stops_at_first
        self._expected_kinds = [kind for each in targets for kind in each.scope.expected_kinds]
        self._expected_ids = [id for each in targets for id in each.scope.expected_ids]
        self._causes = Causes(self._expected_kinds, ())
        self._controls: dict[Case, Outcome] = {}
        self.result = Result(subject.name, targets, must_judge)

    def run(self, on_progress: Callable[[Result], object] = lambda _: None) -> None:
        """Fill `result` in, so that it holds what was found even if this is interrupted."""
        result, started = self.result, real_monotonic()
        to_do = agenda.Agenda(self._targets, best_first=self._max_time is not None)
        if not to_do:
            raise agenda.nothing_applies(self._targets)
        expected = [self.find(id, "expected case") for id in dict.fromkeys(self._expected_ids)]
        # A case that happens at once has its kind's name for an ID.
        expected += (case for case in to_do.singles if case.id in self._expected_kinds)
        self._causes = Causes(self._expected_kinds, expected)
        with contextlib.closing(self._outcomes(to_do, expected)) as outcomes:
            for case, outcome in outcomes:
                if to_do.learn(case, outcome):
                    self._conclude(case, outcome)
                else:
                    result.planned -= not case.is_probe
                result.seconds = real_monotonic() - started
                on_progress(result)
                if result.unrepeatable or (self._stops_at_first and result.new_findings()):
                    return
                if self._max_time is not None and result.seconds >= self._max_time:
                    result.is_out_of_time = True
                    return
        result.is_complete = True
        failed = [v.case for v in result.verdicts if v.finding or v.doubt]
        kinds = {kind for case in failed for kind in (case.kinds[-1], case.kind)}
        tried = {verdict.case.kind for verdict in result.verdicts} - result.left_out.keys()
        result.fixed += [k for k in dict.fromkeys(self._expected_kinds) if k in tried - kinds]

    def find(self, id: str, what: str = "case") -> Case:
        """The case of any kind that has this ID. It may take a few runs to work out."""
        case = agenda.find(id, self._targets, self._run, what)
        if control := verdicts.without_the_fragment(case):
            self._control(control)  # note() may be called where no run can be made
        return case

    def note(self, case: Case, outcome: Outcome) -> Outcome:
        """Judge one run that the caller has made, and put it in `result`."""
        outcome, finding = self._cleared(case, self._judged(case, outcome)), None
        if outcome.problem and not outcome.doubt:
            finding = Finding(outcome, case, [])
            self.result.findings.append(finding)
        self.result.planned += 1
        self._count(case, outcome, finding)
        return outcome

    def _outcomes(
        self, to_do: agenda.Agenda, expected: Sequence[Case]
    ) -> Generator[tuple[Case, Outcome], None, None]:
        for cases in to_do.rounds(expected):
            self.result.planned += sum(not case.is_probe for case in cases)
            self.result.left_out = to_do.left_out
            with contextlib.closing(self._pool.map(self._subject, self._targets, cases)) as done:
                for case, outcome in zip(cases, done, strict=True):
                    yield case, self._alone_if_unsure(case, outcome)

    def _alone_if_unsure(self, case: Case, outcome: Outcome) -> Outcome:
        """Runs side by side may get in each other's way, as over a file or a network port."""
        if self._pool.is_active():
            judged = self._judged(case, replace(outcome))
            is_news = judged.problem and (judged.doubt or not self._causes.find(case, judged))
            if is_news or not outcome.record.has_struck:
                with self._pool.paused():
                    return self._run(case)
        return outcome

    def _conclude(self, case: Case, outcome: Outcome) -> None:
        if outcome.problem is Problem.HANG and case.timeout:
            case, outcome = self._with_more_time(case, outcome)
        outcome, finding = self._cleared(case, self._judged(case, outcome)), None
        if outcome.problem and not outcome.doubt:
            if not (finding := self._causes.find(case, outcome)):
                with self._pool.paused():
                    finding = self._confirm(case, outcome)
            if self.result.unrepeatable:
                return
        if not outcome.problem and case.id in self._expected_ids:
            self.result.fixed.append(case.id)
        self._count(case, outcome, finding)

    def _with_more_time(self, case: Case, outcome: Outcome) -> tuple[Case, Outcome]:
        """A program whose own timeouts are long must have time to sit them out."""
        silence = case.with_disturbance(Late(case.faults[-1].message.at), -1)
        control = self._control(silence)
        if control.problem in (Problem.HANG, Problem.SPIN) or not control.record.strikes:
            return case, outcome
        case = replace(case, usual_wait=control.record.end - control.record.strikes[0])
        return case, self._run(case) if case.usual_wait > _LONG_WAIT else outcome

    def _confirm(self, case: Case, outcome: Outcome) -> Finding | None:
        """A clean run must still pass, and the case must fail again in exact time."""
        if (control := self._run(None)).problem:
            self.result.unrepeatable = case, control
            return None
        again, is_race = self._check(case), "meanwhile" in case.kinds
        for _ in range(_RACE_TRIES * is_race):  # which of two threads loses is up to the scheduler
            again = again if again.problem else self._check(case)
        if again.doubt or not again.problem or not (is_race or symptom(again) == symptom(outcome)):
            outcome.doubt = again.doubt or verdicts.UNREPEATED
            return None
        finding = self._causes.add(case, again)
        self.result.findings.append(finding)
        if not finding.is_expected:
            self._shrink(finding)
        return finding

    def _shrink(self, finding: Finding) -> None:
        """To the fewest faults, and then the smallest, that fail in the same way."""
        for simpler in (self._alone, agenda.smaller):
            for case in simpler(finding.case):
                outcome = self._check(case)
                if not outcome.doubt and symptom(outcome) == symptom(finding.outcome):
                    finding.case, finding.outcome = case, outcome
                    break

    def _alone(self, case: Case) -> Iterator[Case]:
        """A pair's second fault in the like message of a clean run, if that has not been tried."""
        if case.faults[1:]:
            tried, (disturbance, message) = (
                {v.case.id for v in self.result.verdicts},
                case.faults[1],
            )
            for single in cases_in(self._targets[case.block], [disturbance.name], case.block):
                other, its = single.faults[0]
                is_alike = (other.at or 0) - its.at == (disturbance.at or 0) - message.at
                if is_alike and its.data == message.data and single.id not in tried:
                    yield single
                    return

    def _cleared(self, case: Case, outcome: Outcome) -> Outcome:
        control = None if outcome.doubt else verdicts.control_for(case, outcome)
        if control and self._control(control).is_right:
            return replace(outcome, problem=None, excuse=_CLEARED)
        control = (
            verdicts.without_the_fragment(case) if outcome.problem is Problem.GAVE_UP else None
        )
        if control and not verdicts.waits_for_the_next(case, self._control(control)):
            return replace(outcome, problem=None)
        return outcome

    def _control(self, case: Case) -> Outcome:
        if case not in self._controls:
            with self._pool.paused():
                self._controls[case] = self._run(case)
        return self._controls[case]

    def _count(self, case: Case, outcome: Outcome, finding: Finding | None) -> None:
        result, passed = self.result, not outcome.problem
        if finding:
            finding.cases.append(case)
        is_unreached = passed and not (outcome.record.has_struck or case.adapter)
        excuse = outcome.excuse if passed and not is_unreached else ""
        doubt = "" if passed else outcome.doubt
        result.verdicts.append(Verdict(case, finding, doubt, excuse, is_unreached))
        if outcome.recovered_in is not None:
            result.slowest_recovery = max(outcome.recovered_in, result.slowest_recovery or 0)

    def _run(self, case: Case | None) -> Outcome:
        return subject.run(self._subject, case)

    def _check(self, case: Case) -> Outcome:
        return self._judged(case, subject.run(self._subject, case, is_check=True))

    def _judged(self, case: Case, outcome: Outcome) -> Outcome:
        return verdicts.judged(case, outcome, self._targets[case.block])
