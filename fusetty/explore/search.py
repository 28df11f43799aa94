"""Running the cases, and keeping only the failures that are real."""

import enum
import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from fusetty.explore.plan import Case, Plan
from fusetty.model.disturbances.conversation import Exchange
from fusetty.traces.event import Event


class Problem(enum.Enum):
    """The kinds of outcome."""

    WRONG_VALUE = "wrong value"
    WRONG_OUTPUT = "wrong output"
    NO_RECOVERY = "no recovery"
    HANG = "hang"
    SPIN = "spin"
    CRASH = "crash"
    EXCEPTION = "unexpected exception"
    PORT_LEFT = "port left open"
    THREAD_LEFT = "thread left running"


_TOLD_APART_BY_EFFECT = (Problem.EXCEPTION, Problem.CRASH)  # it names the exception or the signal


@dataclass
class Outcome:
    """How one run went wrong."""

    problem: Problem
    place: str  # in the code, such as "at sensor.py:12"
    effect: str  # the end of a sentence that begins with the disturbance
    details: Sequence[str] = ()  # a traceback, or the output
    advice: str = ""
    events: Sequence[Event] = ()
    doubt: str = ""  # why the program may not be to blame

    @property
    def key(self) -> tuple[Problem, str, str]:
        """Equal for the outcomes of one finding. A busy machine can make a spin seem a hang."""
        problem = Problem.HANG if self.problem is Problem.SPIN else self.problem
        return problem, self.place, self.effect if problem in _TOLD_APART_BY_EFFECT else ""


@dataclass
class Finding:
    """The cases with one outcome, of which the first is shown."""

    outcome: Outcome
    cases: list[Case]
    is_expected: bool = False


@dataclass
class Result:
    """All that a search learnt."""

    plan: Plan
    ran: int = 0
    findings: list[Finding] = field(default_factory=list)
    doubts: dict[str, list[Case]] = field(default_factory=dict)  # failures that do not count
    fixed: list[str] = field(default_factory=list)  # the IDs that were expected to fail, and passed
    unrepeatable: tuple[Case, Outcome] | None = None  # a clean run that failed, after that case

    def new_findings(self) -> list[Finding]:
        """Those that were not expected."""
        return [finding for finding in self.findings if not finding.is_expected]

    def has_failed(self) -> bool:
        """Whether the user has something to see to."""
        return bool(self.new_findings() or self.fixed or self.unrepeatable)


class Subject(Protocol):
    """A test or a command."""

    def run(self, case: Case | None, is_check: bool = False) -> Outcome | None:
        """Run it afresh. A check of a failure takes more care, and more time."""


UNREPEATED = "it passed, or failed in another way, when it was run again"
OUT_OF_STEP = (
    "the far end answers in turn, as a list of replies or a recording does, and a retry or a "
    "lost request had put it out of step"
)


def search(
    subject: Subject,
    result: Result,
    expected: Collection[str],
    stops_at_first: bool,
    on_progress: Callable[[Result], object],
) -> None:
    """Fill `result` in, so that it holds what was found even if this is interrupted."""
    by_key: dict[object, Finding] = {}
    for case in result.plan.cases:
        outcome = subject.run(case)
        if outcome and not outcome.doubt and outcome.key not in by_key:
            if control := subject.run(None):
                result.unrepeatable = case, control
                return
            again = subject.run(case, is_check=True)
            if not again or again.key != outcome.key:
                outcome.doubt = UNREPEATED
            else:
                by_key[again.key] = Finding(again, [case], case.id in expected)
                result.findings.append(by_key[again.key])
        if outcome and outcome.doubt:
            result.doubts.setdefault(outcome.doubt, []).append(case)
        elif outcome and by_key[outcome.key].cases[0] is not case:
            by_key[outcome.key].cases.append(case)
        elif not outcome and case.id in expected:
            result.fixed.append(case.id)
        result.ran += 1
        on_progress(result)
        if stops_at_first and result.new_findings():
            return


def is_out_of_step(clean: Sequence[Exchange], disturbed: Sequence[Exchange]) -> bool:
    """Whether a retry got an answer that the far end had meant for a later request."""
    for index, (earlier, retry) in enumerate(itertools.pairwise(disturbed), 1):
        if retry.request == earlier.request and retry.reply != earlier.reply:
            return len(disturbed) > len(clean) or retry != clean[index]
    return False
