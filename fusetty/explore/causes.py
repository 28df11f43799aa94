"""Which failures have one cause, and so are one finding."""

from collections.abc import Collection, Hashable, Iterable

from fusetty.explore.case import Case
from fusetty.explore.outcome import WRONG_RESULTS, Outcome, Problem
from fusetty.explore.result import Finding
from fusetty.model.disturbances.disturbance import Family

# After any of these, a later call fails because bytes were left over or a state was left behind.
_LEAVE_SOMETHING = (
    *(Family.DAMAGE, Family.PART, Family.ABSENCE, Family.OLD_REPLY),
    *(Family.ECHO, Family.STALL, Family.UNSOLICITED, Family.CANCEL),
)


def symptom(outcome: Outcome) -> Hashable:
    """Equal when a run has failed in the same way. A busy machine can make a spin seem a hang."""
    problem = Problem.HANG if outcome.problem is Problem.SPIN else outcome.problem
    if problem in (Problem.EXCEPTION, Problem.CRASH) and not outcome.cause:
        return problem, outcome.place, outcome.effect  # which names the exception or the signal
    if problem is Problem.NO_RECOVERY and outcome.cause:  # a later call met the same bug
        problem = Problem.EXCEPTION
    return problem, outcome.cause or outcome.place


class Causes:
    """The findings so far. Those that the user expects never take in a case of another cause."""

    def __init__(self, expected_kinds: Collection[str], expected: Iterable[Case]) -> None:
        self._expected_kinds = expected_kinds
        self._expected_ids = {case.id for case in expected}
        self._excused = {_family(case) for case in expected if case.disturbances[-1].advice}
        self._findings: dict[tuple[Hashable, bool, Family | None], Finding] = {}

    def find(self, case: Case, outcome: Outcome) -> Finding | None:
        """The finding that this failure belongs to, if that is known already."""
        return self._findings.get(self._key(case, outcome))

    def add(self, case: Case, outcome: Outcome) -> Finding:
        """Begin a new finding, which has no cases yet."""
        is_expected = case.id in self._expected_ids or self._is_of_expected_kind(case)
        finding = self._findings[self._key(case, outcome)] = Finding(outcome, case, [], is_expected)
        return finding

    def _key(self, case: Case, outcome: Outcome) -> tuple[Hashable, bool, Family | None]:
        """A check that fails says nothing of the bug behind it, so the fault has to tell."""
        family = _family(case)
        if outcome.problem is Problem.NO_RECOVERY and not outcome.cause:
            is_telling = family not in _LEAVE_SOMETHING or family in self._excused
        else:
            is_telling = outcome.problem in WRONG_RESULTS
        return symptom(outcome), self._is_of_expected_kind(case), family if is_telling else None

    def _is_of_expected_kind(self, case: Case) -> bool:
        is_of_it = any(kind in self._expected_kinds for kind in (case.kinds[-1], case.kind))
        return is_of_it and case.id not in self._expected_ids


def _family(case: Case) -> Family:
    """The program has survived a pair's first fault, so the second is the one that tells."""
    return case.disturbances[-1].family
