"""What is explored, and how one run of it is made quickly."""

import os
from typing import Protocol

from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome
from fusetty.host.clock import oversleeping


class Subject(Protocol):
    """A test or a command."""

    @property
    def name(self) -> str:
        """The test's ID, or the command."""

    def run(self, case: Case | None, is_check: bool = False) -> Outcome:
        """Run it afresh. A check of a failure takes more care, and more time."""


def run(subject: Subject, case: Case | None, is_check: bool = False) -> Outcome:
    """A check is made in exact time. In other runs, a loop that polls in vain may oversleep."""
    if not (is_check or os.environ.get("FUSETTY_EXPLORE_EXACT")):
        with oversleeping(subject.name) as quick:
            outcome = subject.run(case)
        if not quick.went_astray:
            return outcome
    with oversleeping(subject.name, exact=True):
        return subject.run(case, is_check)
