"""All that a search has learnt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome
from fusetty.explore.target import Target


@dataclass
class Finding:
    """The cases that fail from one cause. `outcome` is that of `case`, the smallest form found."""

    outcome: Outcome
    case: Case
    cases: list[Case]
    is_expected: bool = False


class Verdict(NamedTuple):
    """What came of one case. With none of the rest, it gave the right value."""

    case: Case
    finding: Finding | None = None
    doubt: str = ""  # why its failure does not count
    excuse: str = ""  # its permitted error
    is_unreached: bool = False  # the run passed, but never came to the fault's place


@dataclass
class Result:
    """It is valid at any moment of the search."""

    name: str
    targets: Sequence[Target]
    must_judge: bool = False
    planned: int = 0  # so far; some cases follow from the runs of others
    verdicts: list[Verdict] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # by the budget
    fixed: list[str] = field(default_factory=list)  # what was expected to fail, and passed
    unrepeatable: tuple[Case, Outcome] | None = None  # a clean run that failed, after that case
    slowest_recovery: float | None = None
    is_out_of_time: bool = False
    is_complete: bool = False  # it was a whole search, and ran to its end
    seconds: float = 0

    @property
    def ran(self) -> int:
        """How many cases have been judged."""
        return len(self.verdicts)

    @property
    def last_case(self) -> Case | None:
        """The latest of them."""
        return self.verdicts[-1].case if self.verdicts else None

    @property
    def right(self) -> int:
        """How many gave the right value."""
        return sum(verdict == Verdict(verdict.case) for verdict in self.verdicts)

    @property
    def permitted(self) -> Counter[str]:
        """How many gave each permitted error."""
        return Counter(verdict.excuse for verdict in self.verdicts if verdict.excuse)

    @property
    def unreached(self) -> int:
        """How many passed without their fault having happened."""
        return sum(verdict.is_unreached for verdict in self.verdicts)

    @property
    def doubts(self) -> dict[str, list[Case]]:
        """The failures that do not count, by the reason."""
        found: dict[str, list[Case]] = {}
        for verdict in self.verdicts:
            if verdict.doubt:
                found.setdefault(verdict.doubt, []).append(verdict.case)
        return found

    def new_findings(self) -> list[Finding]:
        """Those that were not expected."""
        return [finding for finding in self.findings if not finding.is_expected]

    def has_failed(self) -> bool:
        """Whether the user has something to see to."""
        is_unjudged = self.must_judge and bool(self.doubts)
        return bool(self.new_findings() or self.fixed or self.unrepeatable or is_unjudged)
